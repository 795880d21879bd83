// One contract: its line in the overview, and its panel.
import { amount, chip, excess, html, share, svg, tail, tones, worstFirst } from "./elements.js";
import { path } from "./path.js";

/**
 * @typedef {import("./elements.js").Contract} Contract
 * @typedef {import("./elements.js").Level} Level
 */

/** With more levels than this, a panel shows only the worst. */
const ROWS_SHOWN = 8;
const PINS_SHOWN = 60;

/** @type {(contract: Contract) => string} */
function stateOf({ suspended, nodes, last_verdict: verdict }) {
  const isBlind = nodes.some((level) => level.state === "silent");
  return suspended ? "suspended" : isBlind && verdict !== "violated" ? "unknown" : (verdict ?? "waiting");
}

/** @type {(contract: Contract) => number} */
const gravity = (contract) => ["met", "waiting", "suspended", "absorbed", "unknown", "violated"].indexOf(stateOf(contract));

/** @type {(a: Contract, b: Contract) => number} */
export const worstContractFirst = (a, b) => gravity(b) - gravity(a) || b.verdicts.violated - a.verdicts.violated;

/**
 * The recent values over time, and their histogram on the same scale.
 * @type {(level: Level) => Element[]}
 */
function charts({ recent, threshold }) {
  const [least, most] = [Math.min(threshold, ...recent), Math.max(threshold, ...recent)];
  const margin = (most - least || Math.abs(most) || 1) * 0.1;
  /** @type {(value: number) => number} */
  const down = (value) => (100 * (most + margin - value)) / (most - least + 2 * margin);
  /** @type {(at: number) => string} */
  const across = (at) => `${100 - (100 * (recent.length - 1 - at)) / Math.max(recent.length - 1, 15)}%`;
  const bound = () => svg("line", { class: "bound", x1: 0, x2: "100%", y1: `${down(threshold)}%`, y2: `${down(threshold)}%` });
  const trace = recent.flatMap((value, at) => {
    const [x, y] = [across(at), `${down(value)}%`];
    const dot = svg("circle", { class: value > threshold ? "beyond" : "within", cx: x, cy: y, r: value > threshold ? 3 : 1.5 });
    return at === 0 ? [dot] : [svg("line", { class: "trace", x1: across(at - 1), y1: `${down(recent[at - 1])}%`, x2: x, y2: y }), dot];
  });
  // Bins begin at the threshold, so that none lies on both sides of it.
  const width = (most - least + 2 * margin) / 16;
  /** @type {Map<number, number>} */
  const bins = new Map();
  for (const bin of recent.map((value) => Math.ceil((value - threshold) / width))) bins.set(bin, (bins.get(bin) ?? 0) + 1);
  const tallest = Math.max(...bins.values());
  const bars = [...bins].map(([bin, count]) =>
    svg("rect", { class: bin > 0 ? "beyond" : "within", x: 0, y: `${down(threshold + bin * width)}%`, width: `${(100 * count) / tallest}%`, height: "5.4%" }),
  );
  const labels = recent.length ? [svg("text", { x: 0, y: 4 }, amount(most)), svg("text", { x: 0, y: 88 }, amount(least))] : [];
  return [svg("svg", {}, bound(), ...trace, ...labels), svg("svg", {}, ...bars, bound())];
}

/** @type {(contract: Contract, level: Level, isInOrder: boolean) => HTMLElement} */
function row(contract, level, isInOrder) {
  const { nodes, unit } = contract;
  const tone = tones(contract)(level);
  let depth = 0;
  for (let above = level.parent; above !== null; above = nodes[above].parent) depth += 1;
  const who = html("div", `who ${tone}`, html("b", "", level.name), chip(tone, level.state), " ", level.drifted ? chip("warn", "drifted") : "");
  who.append(html("div", "", amount(level.last, unit)), html("small", "", `${depth ? "threshold" : "limit"} ${amount(level.threshold, unit)}`));
  if (isInOrder) who.style.marginLeft = `${Math.min(depth, 6) * 14}px`;
  const rate = html("div", "rate", html("div", "", share(level.violations, level.cycles)), html("small", "", `expected ${share(level.expected_false_alarm_rate, 1)}`));
  return html("div", "row", who, ...(level.recent.length ? charts(level) : [html("div", ""), html("div", "")]), rate);
}

/**
 * How the last cycle spent the limit.
 * @type {(contract: Contract) => HTMLElement[]}
 */
function budget(contract) {
  const { nodes, unit, gaps } = contract;
  const tone = tones(contract);
  const between = Object.entries(gaps).map(([name, last]) => ({ name, last: Math.max(last, 0), state: "gap" }));
  const top = nodes.filter((level) => level.parent === 0 && level.last !== null);
  const parts = [...top.map((level) => ({ ...level, state: tone(level) })), ...between];
  const spent = parts.reduce((sum, level) => sum + (level.last ?? 0), 0);
  const whole = Math.max(spent, nodes[0].threshold) * 1.02;
  const mark = html("span", "", `limit ${amount(nodes[0].threshold, unit)}`);
  mark.style.left = `${(100 * nodes[0].threshold) / whole}%`;
  const segments = parts.slice(0, 600).map(({ name, last, state }) => {
    const segment = html("div", state, (last ?? 0) > 0.06 * whole ? name : "");
    segment.style.width = `${(100 * (last ?? 0)) / whole}%`;
    segment.title = `${name} ${amount(last, unit)}`;
    return segment;
  });
  return [html("h2", "", "Last cycle's budget"), html("div", "budget", ...segments, mark)];
}

/**
 * How often each pin has fired. Those that have not come first.
 * @type {(contract: Contract) => HTMLElement[]}
 */
function counts({ pins }) {
  const shown = [...pins].sort((a, b) => Number(a.count > 0) - Number(b.count > 0)).slice(0, PINS_SHOWN);
  const each = shown.map(({ name, count }) => html("span", count ? "plain" : "warn", `${name.split("/").pop()} `, html("b", "", String(count))));
  return [html("h2", "", "Events at each pin"), html("div", "pins", ...each, pins.length > shown.length ? `and ${pins.length - shown.length} more` : "")];
}

/**
 * Its line in the overview.
 * @type {(contract: Contract, isChosen: boolean) => HTMLElement}
 */
export function glance(contract, isChosen) {
  const { nodes, verdicts, unit } = contract;
  const [root, state] = [nodes[0], stateOf(contract)];
  const [worst] = nodes.filter((level) => level.observed && level.state === "over").sort(worstFirst);
  const used = html("div", "");
  used.style.width = `${Math.min(100, (100 * (root.last ?? 0)) / root.threshold)}%`;
  const gauge = html("div", "use", html("small", "", `${amount(root.last, "", 4)} of ${amount(root.threshold, unit)}`), html("div", "gauge", used));
  const tally = ["violated", "unknown", "absorbed", "met"].filter((verdict) => verdicts[verdict]).map((verdict) => `${verdicts[verdict]} ${verdict}`);
  const cause = worst ? html("b", "", `${tail(worst.name, 40)} +${amount(excess(worst), unit, 3)}`) : "";
  const line = html("button", `glance ${state}`, chip(state), html("b", "", contract.name), gauge, html("div", "cause", cause, html("small", "", tally.join(" · "))));
  line.dataset.contract = contract.name;
  line.setAttribute("aria-pressed", String(isChosen));
  return line;
}

/** @type {(contract: Contract, width: number, isLearning: boolean) => HTMLElement[]} */
export function panel(contract, width, isLearning) {
  const { nodes, verdicts } = contract;
  const state = stateOf(contract);
  const alarms = nodes.filter((level) => level.observed).reduce((sum, level) => sum + level.violations, 0);
  /** @type {(label: string, value: string, tone: string) => HTMLElement} */
  const figure = (label, value, tone) => html("div", `figure ${tone}`, html("b", "", value), html("small", "", label));
  const facts = `${contract.property} ≤ ${amount(nodes[0].threshold, contract.unit)} · cycle ${contract.last_cycle ?? "–"} `;
  const change = contract.mode_change;
  const chooser = change ? ` by recovery${change === "confirmed" ? "" : `, change ${change}`}` : "";
  const mode = contract.mode === "normal" && !change ? "" : chip(change === "failed" ? "bad" : "warn", `mode ${contract.mode}${chooser}`);
  const title = html("div", "title", html("h3", "", contract.name), html("small", "", facts), mode);
  const figures = Object.entries(verdicts).map(([verdict, count]) => figure(verdict, String(count), count ? verdict : ""));
  if (contract.left) figures.push(figure("left", String(contract.left), ""));
  const flexibility = figure("flexibility rate", alarms ? (verdicts.violated / alarms).toFixed(2) : "–", "");
  const head = html("div", "head", html("div", `verdict ${state}`, state), title, ...figures, flexibility);
  const isInOrder = nodes.length <= ROWS_SHOWN;
  const shown = isInOrder ? nodes : [nodes[0], ...nodes.filter((level) => level.observed).sort(worstFirst).slice(0, ROWS_SHOWN - 1)];
  const labels = [isInOrder ? "Hierarchy" : "The worst", `Recent ${contract.property}`, "Histogram", "Alarm rate"].map((text, at) => html("h2", at === 3 ? "rate" : "", text));
  const showsCounts = contract.pins.length > 0 && (isLearning || state === "waiting" || contract.pins.some((pin) => !pin.count));
  return [
    head,
    html("h2", "", "The path"),
    html("div", "", ...path(contract, width)),
    ...(showsCounts ? counts(contract) : []),
    ...budget(contract),
    html("div", "row labels", ...labels),
    ...shown.map((level) => row(contract, level, isInOrder)),
  ];
}
