// Polls the state route and draws it. Names from the plant file only ever become text nodes.
"use strict";

/**
 * @typedef {{name: string, parent: ?number, observed: boolean, threshold: number, state: string, last: ?number,
 *   expected_false_alarm_rate: number, cycles: number, violations: number, drifted: boolean, recent: number[]}} Level
 * @typedef {{name: string, property: string, unit: string, mode: string, suspended: boolean, last_cycle: ?number,
 *   last_verdict: ?string, verdicts: Record<string, number>, left: number, gaps: Record<string, number>, nodes: Level[]}} Contract
 * @typedef {{name: string, address: string, state: string, lost: number, clock_uncertainty?: number}} Device
 * @typedef {{name: string, ready: boolean, contracts: Contract[], devices: Device[], reports: Record<string, number>,
 *   shed: number, journal_ok: ?boolean, broker_ok: ?boolean, alarms: Record<string, any>[]}} Board
 */

const POLL_MS = 500;
const STALE_MS = 2500;
const ROWS_SHOWN = 40;
const CONTRACTS_SHOWN = 20;

/** @type {(tag: string, classes: string, ...children: (Node | string)[]) => HTMLElement} */
const html = (tag, classes, ...children) => {
  const element = document.createElement(tag);
  element.className = classes;
  element.append(...children);
  return element;
};

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: (Node | string)[]) => Element} */
const svg = (tag, attributes, ...children) => {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
};

/** @type {(id: string) => HTMLElement} */
const byId = (id) => document.getElementById(id) ?? document.body;
/** @type {(value: ?number, unit?: string) => string} */
const amount = (value, unit = "") => (value === null ? "–" : `${Number(value.toPrecision(5))} ${unit}`.trim());
/** @type {(part: number, whole: number) => string} */
const share = (part, whole) => (whole > 0 ? `${((100 * part) / whole).toFixed(1)} %` : "–");
/** @type {(tone: string, text?: string) => HTMLElement} */
const chip = (tone, text = tone) => html("span", `chip ${tone}`, text);
/** @type {(time: Date) => string} */
const clock = (time) => time.toLocaleTimeString([], { hourCycle: "h23" });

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

/** @type {(contract: Contract, level: Level) => HTMLElement} */
function row({ nodes, unit }, level) {
  let depth = 0;
  for (let above = level.parent; above !== null; above = nodes[above].parent) depth += 1;
  const who = html("div", `who ${level.state}`, html("b", "", level.name), chip(level.state), " ", level.drifted ? chip("warn", "drifted") : "");
  who.append(html("div", "", amount(level.last, unit)), html("small", "", `${depth ? "threshold" : "limit"} ${amount(level.threshold, unit)}`));
  who.style.marginLeft = `${Math.min(depth, 6) * 14}px`;
  const rate = html("div", "rate", html("div", "", share(level.violations, level.cycles)), html("small", "", `expected ${share(level.expected_false_alarm_rate, 1)}`));
  return html("div", "row", who, ...(level.recent.length ? charts(level) : [html("div", ""), html("div", "")]), rate);
}

/**
 * How the last cycle spent the limit.
 * @type {(contract: Contract) => HTMLElement[]}
 */
function budget({ nodes, unit, gaps }) {
  const between = Object.entries(gaps).map(([name, last]) => ({ name, last: Math.max(last, 0), state: "gap" }));
  const parts = [...nodes.filter((level) => level.parent === 0 && level.last !== null), ...between];
  const spent = parts.reduce((sum, level) => sum + (level.last ?? 0), 0);
  const whole = Math.max(spent, nodes[0].threshold) * 1.02;
  const mark = html("span", "", `limit ${amount(nodes[0].threshold, unit)}`);
  mark.style.left = `${(100 * nodes[0].threshold) / whole}%`;
  const shown = parts.slice(0, ROWS_SHOWN);
  const segments = shown.map((level) => {
    const segment = html("div", level.state, (level.last ?? 0) > 0.04 * whole ? level.name : "");
    segment.style.width = `${(100 * (level.last ?? 0)) / whole}%`;
    return segment;
  });
  const words = shown.map((level) => `${level.name} ${amount(level.last, unit)}`).join("  ·  ");
  return [html("h2", "", "Last cycle's budget"), html("div", "budget", ...segments, mark), html("small", "", words || "No values yet")];
}

/** @type {(contract: Contract) => HTMLElement} */
function contractPanel(contract) {
  const { nodes, verdicts } = contract;
  const isBlind = nodes.some((level) => level.state === "silent");
  const state = contract.suspended ? "suspended" : isBlind ? "unknown" : (contract.last_verdict ?? "waiting");
  const alarms = nodes.filter((level) => level.observed).reduce((sum, level) => sum + level.violations, 0);
  /** @type {(label: string, value: string, tone: string) => HTMLElement} */
  const figure = (label, value, tone) => html("div", `figure ${tone}`, html("b", "", value), html("small", "", label));
  const facts = `${contract.property} ≤ ${amount(nodes[0].threshold, contract.unit)} · cycle ${contract.last_cycle ?? "–"} `;
  const title = html("div", "title", html("h3", "", contract.name), html("small", "", facts), contract.mode === "normal" ? "" : chip("warn", `mode ${contract.mode}`));
  const counts = Object.entries(verdicts).map(([verdict, count]) => figure(verdict, String(count), count ? verdict : ""));
  if (contract.left) counts.push(figure("left", String(contract.left), ""));
  const flexibility = figure("flexibility rate", alarms ? (verdicts.violated / alarms).toFixed(2) : "–", "");
  const isCrowded = nodes.length > ROWS_SHOWN;
  const shown = nodes.filter((level) => !isCrowded || level.parent === null || level.state !== "ok").slice(0, ROWS_SHOWN);
  const labels = ["Hierarchy", `Recent ${contract.property}`, "Histogram", "False alarms"].map((text, at) => html("h2", at === 3 ? "rate" : "", text));
  const rest = isCrowded ? html("small", "", `${nodes.length - shown.length} more components; those that are not ok come first`) : "";
  const head = html("div", "head", html("div", `verdict ${state}`, state), title, ...counts, flexibility);
  return html("section", "", head, ...budget(contract), html("div", "row labels", ...labels), ...shown.map((level) => row(contract, level)), rest);
}

/** @type {(event: Record<string, any>, unit: string) => [string, string]} */
function describe(event, unit) {
  switch (event.event) {
    case "verdict": {
      const total = "total" in event ? amount(event.total, unit) : "at_least" in event ? `at least ${amount(event.at_least, unit)}` : "";
      const blame = event.culprits.length ? ` · ${event.verdict === "violated" ? "culprit" : "over"}: ${event.culprits.join(", ")}` : "";
      const more = [event.last_seen && ` · last seen at ${event.last_seen}`, event.reason && ` · ${event.reason}`].filter(Boolean).join("");
      return [event.verdict, `Cycle ${event.cycle} ${event.verdict}${total && `, ${total}`}${blame}${more}`];
    }
    case "action":
      return [{ done: "ok", failed: "bad", capped: "bad" }[String(event.outcome)] ?? "plain", `${event.level}: ${event.action} · ${event.outcome}`];
    case "device":
      return [event.state === "restarted" ? "warn" : event.state, `Device ${event.device} ${event.state}`];
    case "assumption":
      return ["warn", `${event.state === "mode" ? `Mode ${event.mode}` : `Contract ${event.state}`}: ${event.detail}`];
    case "lost":
      return ["unknown", `${event.count} reports of ${event.component} lost`];
    case "unpaired":
      return ["unknown", `${event.component} not paired: ${event.reason}`];
    case "drift":
      return [event.drifted ? "warn" : "ok", `${event.component} ${event.drifted ? "has drifted" : "is back on plan"}: mean ${amount(event.mean, unit)}`];
    default:
      return [event.kind === "reloaded" ? "plain" : "bad", event.message];
  }
}

/** @type {(board: Board) => void} */
function draw(board) {
  const { received, lost, repeated, stale, foreign, garbage } = board.reports;
  const dropped = repeated + stale + foreign + garbage;
  document.title = `${board.name} · forte-contracts`;
  byId("name").textContent = board.name;
  /** @type {(name: string, isUp: ?boolean) => (HTMLElement | string)} */
  const service = (name, isUp) => (isUp === null ? "" : chip(isUp ? "plain" : "bad", `${name} ${isUp ? "ok" : "failing"}`));
  byId("health").replaceChildren(
    board.ready ? "" : chip("warn", "deploying"),
    chip("plain", `${received} reports`),
    chip(lost ? "warn" : "plain", `${lost} lost`),
    chip(dropped ? "warn" : "plain", `${dropped} dropped`),
    board.shed ? chip("warn", `${board.shed} events shed`) : "",
    service("journal", board.journal_ok),
    service("broker", board.broker_ok),
  );
  const hidden = board.contracts.length - CONTRACTS_SHOWN;
  /** @type {(contract: Contract) => number} */
  const calm = (contract) => Number(hidden > 0 && contract.last_verdict === "met");
  const contracts = [...board.contracts].sort((a, b) => calm(a) - calm(b)).slice(0, CONTRACTS_SHOWN);
  byId("contracts").replaceChildren(...contracts.map(contractPanel), hidden > 0 ? html("small", "", `${hidden} more contracts; those that are not met come first`) : "");
  const devices = [...board.devices].sort((a, b) => Number(a.state === "up") - Number(b.state === "up")).slice(0, ROWS_SHOWN);
  byId("devices").replaceChildren(
    ...devices.map(({ name, address, state, lost, clock_uncertainty: doubt }) => {
      const facts = [address, lost && `${lost} lost`, doubt && `clock ± ${doubt.toFixed(2)} ms`].filter(Boolean).join(" · ");
      return html("div", "device", html("b", "", name), html("small", "", facts), chip(state));
    }),
  );
  const entries = board.alarms.reverse().map((event) => {
    const [tone, text] = describe(event, board.contracts.find((contract) => contract.name === event.contract)?.unit ?? "");
    return html("li", tone, html("small", "", `${clock(new Date(event.time))}  ${event.contract ?? ""}`), text);
  });
  byId("alarms").replaceChildren(...entries);
}

let lastHeard = Date.now();

async function poll() {
  const patience = new AbortController();
  setTimeout(() => patience.abort(), STALE_MS);
  try {
    const response = await fetch("state", { signal: patience.signal });
    draw(await response.json());
    lastHeard = Date.now();
  } catch (error) {
    console.warn(error);
  }
  setTimeout(poll, POLL_MS);
}

setInterval(() => {
  const age = Date.now() - lastHeard;
  byId("clock").textContent = clock(new Date());
  byId("stale").hidden = age < STALE_MS;
  byId("stale").textContent = age < STALE_MS ? "" : `STALE: nothing from the monitor for ${Math.round(age / 1000)} s. This is not the present state of the plant.`;
  document.body.classList.toggle("is-stale", age >= STALE_MS);
}, 250);
poll();
