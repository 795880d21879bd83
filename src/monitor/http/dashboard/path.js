// A contract's components as a graph, coloured by state. A long path folds into bands, which are read like lines of text.
import { amount, excess, html, svg, tail, tones, worstFirst } from "./elements.js";

/**
 * @typedef {import("./elements.js").Contract} Contract
 * @typedef {{column: number, lane: number, x: number, y: number, band: number}} Spot
 */

const ROOMY = { width: 132, height: 44, across: 24, down: 10, between: 22 };
const DENSE = { width: 24, height: 20, across: 8, down: 5, between: 12 };
const MOST = 600;
const NAMED = 3;
/** What fits into a roomy box. */
const LETTERS = 16;

/**
 * A hop's name keeps the beginning of both its ends.
 * @type {(name: string, room: number) => string}
 */
function label(name, room) {
  const ends = name.split(" -> ").map((end) => end.slice(end.lastIndexOf(".") + 1));
  if (ends.length !== 2 || name.length <= room) return tail(name, room);
  const half = Math.floor((room - 1) / 2);
  return ends.map((end) => (end.length > half ? `${end.slice(0, half - 1)}…` : end)).join("→");
}

/**
 * Each component stands one column after the last of those before it. Ways back are left out.
 * @type {(contract: Contract) => Map<number, Spot>}
 */
function arrange({ nodes }) {
  /** @type {Map<number, Spot>} */
  const spots = new Map();
  /** @type {Set<number>[]} */
  const taken = [];
  const isChain = nodes.some((level) => level.after);
  nodes.forEach((level, at) => {
    if (!level.observed || spots.size >= MOST) return;
    const before = (level.after ?? []).flatMap((feeder) => spots.get(feeder) ?? []);
    const column = isChain ? Math.max(-1, ...before.map((spot) => spot.column)) + 1 : spots.size;
    const lanes = (taken[column] = taken[column] ?? new Set());
    let lane = before.length ? Math.min(...before.map((spot) => spot.lane)) : 0;
    while (lanes.has(lane)) lane += 1;
    lanes.add(lane);
    spots.set(at, { column, lane, x: 0, y: 0, band: 0 });
  });
  return spots;
}

/**
 * Gives each spot its place, and returns the height of all.
 * @type {(spots: Spot[], size: typeof ROOMY, width: number) => number}
 */
function fold(spots, size, width) {
  const perBand = Math.max(1, Math.floor((width - size.across) / (size.width + size.across)));
  /** @type {number[]} */
  const lanes = [];
  for (const spot of spots) {
    spot.band = Math.floor(spot.column / perBand);
    lanes[spot.band] = Math.max(lanes[spot.band] ?? 0, spot.lane + 1);
  }
  const tops = [4];
  for (const count of lanes) tops.push(tops[tops.length - 1] + count * (size.height + size.down) - size.down + size.between);
  for (const spot of spots) {
    spot.x = size.across / 2 + 2 + (spot.column % perBand) * (size.width + size.across);
    spot.y = tops[spot.band] + spot.lane * (size.height + size.down);
  }
  return tops[tops.length - 1] - size.between / 2;
}

/** @type {(from: Spot, to: Spot, size: typeof ROOMY) => Element} */
function edge(from, to, size) {
  const [x1, y1, x2, y2] = [from.x + size.width, from.y + size.height / 2, to.x, to.y + size.height / 2];
  const half = size.across / 2;
  if (from.band === to.band && from.column < to.column) {
    return svg("path", { class: "edge", d: `M${x1} ${y1} H${x2 - 2 * half} C${x2 - half} ${y1} ${x2 - half} ${y2} ${x2} ${y2}` });
  }
  const above = to.y - (to.lane ? size.down : size.between) / 2 + (to.band || to.lane ? 0 : size.between / 2 - 3);
  return svg("path", { class: from.column < to.column ? "edge" : "edge back", d: `M${x1} ${y1} h${half} V${above} H${x2 - half} V${y2} H${x2}` });
}

/** @type {(contract: Contract, width: number) => Element[]} */
export function path(contract, width) {
  const { nodes, unit } = contract;
  const spots = arrange(contract);
  // Boxes with names, while they fit into a few bands.
  const size = fold([...spots.values()], ROOMY, width) <= 420 ? ROOMY : DENSE;
  const height = fold([...spots.values()], size, width);
  const tone = tones(contract);
  const [edges, boxes] = [svg("g", {}), svg("g", {})];
  for (const [at, spot] of spots) {
    const { name, state, last, threshold, devices = [], after = [] } = nodes[at];
    for (const feeder of after.flatMap((other) => spots.get(other) ?? [])) edges.append(edge(feeder, spot, size));
    const value = `${amount(last, "", 3)} of ${amount(threshold, unit, 3)}`;
    const box = svg(
      "g",
      { class: `box ${tone(nodes[at])}${devices.length > 1 ? " hop" : ""}`, transform: `translate(${spot.x} ${spot.y})` },
      svg("title", {}, `${name}: ${state}, ${value}\n${devices.join(" → ")}`),
      svg("rect", { width: size.width, height: size.height, rx: devices.length > 1 ? size.height / 3 : 4 }),
    );
    const mark = { over: "!", silent: "?", unknown: "?" }[state] ?? "";
    if (size === DENSE) box.append(svg("text", { x: size.width / 2, y: 15, class: "name" }, mark));
    else box.append(svg("text", { x: size.width / 2, y: 18, class: "name" }, `${mark} ${label(name, mark ? LETTERS - 2 : LETTERS)}`), svg("text", { x: size.width / 2, y: 35 }, value));
    boxes.append(box);
  }
  const graph = svg("svg", { class: "path", role: "img", "aria-label": "The path", viewBox: `0 0 ${width} ${height}` }, edges, boxes);
  // Small boxes have no room for a name.
  const red = size === DENSE ? nodes.filter((level) => level.observed && tone(level) === "over").sort(worstFirst) : [];
  const legend = red.slice(0, NAMED).map((level) => html("p", "told over", `! ${level.name}: ${amount(excess(level), unit, 3)} over its threshold`));
  return [...legend, graph];
}
