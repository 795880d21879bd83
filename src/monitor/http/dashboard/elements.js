// The state's types, and small elements. Names from the plant file only ever become text nodes.

/**
 * @typedef {{name: string, parent: ?number, observed: boolean, after?: number[], devices?: string[], threshold: number,
 *   state: string, last: ?number, expected_false_alarm_rate: number, cycles: number, violations: number,
 *   drifted: boolean, recent: number[]}} Level
 * @typedef {{name: string, property: string, unit: string, mode: string, mode_change?: string, suspended: boolean, last_cycle: ?number,
 *   last_verdict: ?string, verdicts: Record<string, number>, left: number, gaps: Record<string, number>,
 *   nodes: Level[], pins: {name: string, count: number}[]}} Contract
 * @typedef {{name: string, address: string, state: string, lost: number, clock_uncertainty?: number}} Device
 * @typedef {{id: number, count: number, since: string, latest: Record<string, any>}} Alarm
 * @typedef {{name: string, ready: boolean, waiting: {for: string, message: string}[],
 *   contracts: Contract[], devices: Device[], reports: Record<string, number>,
 *   shed: number, journal_ok: ?boolean, broker_ok: ?boolean, folded: Alarm[], learning?: {items: number, goal: number}}} Status
 */

/** @type {(tag: string, classes: string, ...children: (Node | string)[]) => HTMLElement} */
export const html = (tag, classes, ...children) => {
  const element = document.createElement(tag);
  element.className = classes;
  element.append(...children);
  return element;
};

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: (Node | string)[]) => Element} */
export const svg = (tag, attributes, ...children) => {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
};

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => document.getElementById(id) ?? document.body;
/** @type {(value: ?number, unit?: string, figures?: number) => string} */
export const amount = (value, unit = "", figures = 5) => (value === null ? "–" : `${Number(value.toPrecision(figures))} ${unit}`.trim());
/** @type {(part: number, whole: number) => string} */
export const share = (part, whole) => (whole > 0 ? `${((100 * part) / whole).toFixed(1)} %` : "–");
/** @type {(tone: string, text?: string) => HTMLElement} */
export const chip = (tone, text = tone) => html("span", `chip ${tone}`, text);
/** @type {(time: Date) => string} */
export const clock = (time) => time.toLocaleTimeString([], { hourCycle: "h23" });

/**
 * By how much a level's last value passed its threshold, or if negative, kept it.
 * @type {(level: Level) => number}
 */
export const excess = (level) => (level.last ?? 0) - level.threshold;

/** @type {(level: Level) => number} */
const gravity = (level) => ["ok", "waiting", "unknown", "silent", "over"].indexOf(level.state);

/** @type {(a: Level, b: Level) => number} */
export const worstFirst = (a, b) => gravity(b) - gravity(a) || (a.state === "over" ? excess(b) - excess(a) : b.violations - a.violations);

/**
 * The end of a name, which tells its block from its neighbours.
 * @type {(name: string, room: number) => string}
 */
export const tail = (name, room) => (name.length > room ? `…${name.slice(1 - room)}` : name);

/**
 * Tells the excesses that matter from the jitter beside them: those of at least a quarter of the largest.
 * @type {(excesses: number[]) => (excess: number) => boolean}
 */
export function majorAmong(excesses) {
  const largest = excesses.reduce((a, b) => Math.max(a, b), 0);
  return (own) => own >= largest / 4;
}

/**
 * A level's colour. Red is for the major excesses of a cycle that was violated.
 * @type {(contract: Contract) => (level: Level) => string}
 */
export function tones({ nodes, last_verdict: verdict }) {
  const isMajor = majorAmong(nodes.filter((level) => level.observed && level.state === "over").map(excess));
  const isMinor = (/** @type {Level} */ level) => verdict === "absorbed" || (level.observed && !isMajor(excess(level)));
  return (level) => (level.state === "over" && isMinor(level) ? "warn" : level.state);
}
