// The list of alarms, and the timeline of an alarm's item.
import { amount, clock, html, majorAmong } from "./elements.js";

/**
 * @typedef {import("./elements.js").Alarm} Alarm
 * @typedef {import("./elements.js").Contract} Contract
 * @typedef {{node: ?number, from: string, to: string, begin: number, took: number, is_open: boolean}} Lap
 */

const CULPRITS_SHOWN = 3;
/** With more legs than this, those in a row that are in order make one line. */
const LAPS_SHOWN = 16;

/** @type {(event: Record<string, any>, unit: string) => [string, string]} */
function describe(event, unit) {
  switch (event.event) {
    case "verdict": {
      const total = "total" in event ? amount(event.total, unit) : "at_least" in event ? `at least ${amount(event.at_least, unit)}` : "";
      const others = event.culprits.length > CULPRITS_SHOWN ? ` and ${event.culprits.length - CULPRITS_SHOWN} more` : "";
      const blame = event.culprits.length ? ` · ${event.verdict === "violated" ? "culprit" : "over"}: ${event.culprits.slice(0, CULPRITS_SHOWN).join(", ")}${others}` : "";
      const more = [event.last_seen && ` · last seen at ${event.last_seen}`, event.reason && ` · ${event.reason}`].filter(Boolean).join("");
      return [event.verdict, `Cycle ${event.cycle} ${event.verdict}${total && `, ${total}`}${blame}${more}`];
    }
    case "action":
      return [{ done: "ok", failed: "bad", declined: "warn", capped: "bad" }[String(event.outcome)] ?? "plain", `${event.level}: ${event.action} · ${event.outcome}`];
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
      return [["reloaded", "path", "learnt", "journal_restored", "mode_released"].includes(event.kind) ? "plain" : "bad", event.message];
  }
}

/** @type {(alarm: Alarm, contract?: Contract) => HTMLElement} */
export function alarmLine({ id, count, since, latest }, contract) {
  const [tone, text] = describe(latest, contract?.unit ?? "");
  const repeats = count > 1 ? html("b", "", `× ${count} since ${clock(new Date(since))}`) : "";
  const opens = latest.event === "verdict";
  const body = html(opens ? "button" : "div", "", html("small", "", `${clock(new Date(latest.time))}  ${latest.contract ?? ""}  `, repeats), text);
  if (opens) body.dataset.alarm = String(id);
  return html("li", tone, body);
}

/** @typedef {{name: string, place: string, tone: string, begin: number, took: number, words: string, count: number}} Bar */

/** @type {(lap: Lap, contract: Contract, culprits: string[]) => Bar} */
function bar({ node, from, to, begin, took, is_open: isOpen }, { nodes }, culprits) {
  const [here, there] = [from, to].map((pin) => pin.slice(0, pin.lastIndexOf("/")));
  const level = node === null ? null : nodes[node];
  const name = level?.name ?? `wait for ${to.split("/").pop()}`;
  const tone = culprits.includes(name) || (isOpen && !level) ? "over" : here !== there ? "hop" : level ? "work" : "gap";
  const words = `${isOpen ? "over " : ""}${amount(took, "ms", 4)}${level ? ` of ${amount(level.threshold, "", 4)}` : ""}${isOpen ? ", unfinished" : ""}`;
  return { name, place: here === there ? here : `hop: ${here} → ${there}`, tone, begin, took, words, count: 1 };
}

/**
 * Legs that are only a little over would hide the one to look at.
 * @type {(laps: Lap[], contract: Contract, culprits: string[]) => string[]}
 */
function majorCulprits(laps, { nodes }, culprits) {
  const excesses = new Map(laps.flatMap(({ node, took }) => (node === null ? [] : [[nodes[node].name, took - nodes[node].threshold]])));
  const isMajor = majorAmong([...excesses.values()]);
  return culprits.filter((name, at) => at === 0 || isMajor(excesses.get(name) ?? Infinity)).slice(0, CULPRITS_SHOWN);
}

/** @type {(bars: Bar[]) => Bar[]} */
function shorten(bars) {
  /** @type {Bar[]} */
  const lines = [];
  for (const next of bars) {
    const last = lines[lines.length - 1];
    if (last?.tone === "work" && next.tone === "work" && last.place === next.place) {
      last.took = Math.max(last.took, next.begin + next.took - last.begin);
      last.count += 1;
      last.name = `${last.count} components, up to ${next.name}`;
      last.words = amount(last.took, "ms", 4);
    } else {
      lines.push(next);
    }
  }
  return lines;
}

/** @type {(alarm: {event: Record<string, any>, timeline: Lap[]}, contract: Contract) => HTMLElement[]} */
export function timeline({ event, timeline: laps }, contract) {
  const [tone, text] = describe(event, contract.unit);
  const head = [html("h3", "", `${contract.name}, cycle ${event.cycle}`), html("p", `told ${tone}`, `${clock(new Date(event.time))} · ${text}`)];
  if (!laps.length) {
    const values = Object.entries(event.values ?? {}).map(([name, value]) => html("p", "", `${name}: ${amount(value, contract.unit)}`));
    return [...head, ...(values.length ? values : [html("p", "soft", "No leg of this item was timed.")])];
  }
  const blamed = majorCulprits(laps, contract, event.culprits);
  const all = laps.map((lap) => bar(lap, contract, blamed)).sort((a, b) => a.begin - b.begin);
  const whole = Math.max(event.limit, ...all.map(({ begin, took }) => begin + took)) * 1.02;
  /** @type {(classes: string, begin: number, took: number) => HTMLElement} */
  const span = (classes, begin, took) => {
    const element = html("div", classes);
    Object.assign(element.style, { left: `${(100 * begin) / whole}%`, width: `${(100 * took) / whole}%` });
    return element;
  };
  const lines = (all.length > LAPS_SHOWN ? shorten(all) : all).map(({ name, place, tone, begin, took, words }) =>
    html("div", "lap", html("div", "", name, html("small", "", place)), html("div", "track", span(`bar ${tone}`, begin, took), span("limit", event.limit, 0)), html("small", "", words)),
  );
  return [...head, ...lines, html("small", "", `The line marks the limit of ${amount(event.limit, contract.unit)}.`)];
}
