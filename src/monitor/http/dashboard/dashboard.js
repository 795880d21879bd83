// Polls the state route and draws it.
import { alarmLine, timeline } from "./alarms.js";
import { glance, panel, worstContractFirst } from "./contract.js";
import { byId, chip, clock, html } from "./elements.js";

/** @typedef {import("./elements.js").Status} Status */

const POLL_MS = 500;
const STALE_MS = 2500;
const DEVICES_SHOWN = 40;
const CONTRACTS_SHOWN = 200;

/** @type {?Status} */
let latest = null;
/** The contract whose panel is shown. Until one is chosen, it is the worst. */
let chosen = "";
let lastHeard = Date.now();
/** A click is lost if its element is replaced between the press and the release. */
let isPressed = false;

/** @type {(status: Status) => void} */
function drawHealth(status) {
  const { received, lost, repeated, stale, foreign, garbage } = status.reports;
  const dropped = repeated + stale + foreign + garbage;
  document.title = `${status.name} · forte-contracts`;
  byId("name").textContent = status.name;
  /** @type {(name: string, isUp: ?boolean) => (HTMLElement | string)} */
  const service = (name, isUp) => (isUp === null ? "" : chip(isUp ? "plain" : "bad", `${name} ${isUp ? "ok" : "failing"}`));
  byId("health").replaceChildren(
    status.learning ? chip("warn", `learning: ${status.learning.items} of ${status.learning.goal} items`) : status.ready ? "" : chip("warn", "starting"),
    chip("plain", `${received} reports`),
    chip(lost ? "warn" : "plain", `${lost} lost`),
    chip(dropped ? "warn" : "plain", `${dropped} dropped`),
    status.shed ? chip("warn", `${status.shed} events shed`) : "",
    service("journal", status.journal_ok),
    service("broker", status.broker_ok),
  );
  byId("waits").hidden = status.waiting.length === 0;
  byId("waiting").replaceChildren(...status.waiting.slice(0, DEVICES_SHOWN).map((wait) => html("p", "told warn", wait.message)));
  const devices = [...status.devices].sort((a, b) => Number(a.state === "up") - Number(b.state === "up")).slice(0, DEVICES_SHOWN);
  byId("devices").replaceChildren(
    ...devices.map(({ name, address, state, lost, clock_uncertainty: doubt }) => {
      const facts = [address !== name && address, lost && `${lost} lost`, doubt && `clock ± ${doubt.toFixed(2)} ms`].filter(Boolean).join(" · ");
      return html("div", "device", html("b", "", name), html("small", "", facts), chip(state));
    }),
  );
}

/** @type {(status: Status) => void} */
function draw(status) {
  const focus = document.activeElement instanceof HTMLElement ? JSON.stringify(document.activeElement.dataset) : "{}";
  drawHealth(status);
  const contracts = [...status.contracts].sort(worstContractFirst);
  const shown = contracts.find((contract) => contract.name === chosen) ?? contracts[0];
  const more = contracts.length > CONTRACTS_SHOWN ? html("small", "", `and ${contracts.length - CONTRACTS_SHOWN} more`) : "";
  byId("overview").hidden = contracts.length < 2;
  byId("contracts").replaceChildren(...contracts.slice(0, CONTRACTS_SHOWN).map((contract) => glance(contract, contract === shown)), more);
  byId("panel").replaceChildren(...panel(shown, byId("panel").clientWidth - 32, Boolean(status.learning)));
  const lines = status.folded.map((alarm) => alarmLine(alarm, contractNamed(alarm.latest.contract)));
  byId("alarms").replaceChildren(...lines.reverse());
  [...document.querySelectorAll("button")].find((button) => focus !== "{}" && JSON.stringify(button.dataset) === focus)?.focus({ preventScroll: true });
}

/** @type {(name: string) => import("./elements.js").Contract | undefined} */
const contractNamed = (name) => latest?.contracts.find((contract) => contract.name === name);

/** @type {(route: string) => Promise<any>} */
async function get(route) {
  const patience = new AbortController();
  setTimeout(() => patience.abort(), STALE_MS);
  return (await fetch(route, { signal: patience.signal })).json();
}

/** @type {(id: string) => Promise<void>} */
async function openAlarm(id) {
  const alarm = await get(`alarms/${id}`).catch(() => null);
  const contract = contractNamed(alarm?.event.contract);
  byId("timeline").replaceChildren(...(contract ? timeline(alarm, contract) : ["That alarm is no longer kept."]));
  const dialog = document.querySelector("dialog");
  if (dialog && !dialog.open) dialog.showModal();
}

/** @type {(status: Status) => void} */
function take(status) {
  const linked = latest === null && location.hash.match(/^#alarm-(\d+)$/);
  latest = status;
  lastHeard = Date.now();
  if (!isPressed) draw(status);
  if (linked) openAlarm(linked[1]);
}

async function poll() {
  try {
    take(await get("state"));
  } catch (error) {
    console.warn(error);
  }
  setTimeout(poll, POLL_MS);
}

document.addEventListener("click", ({ target }) => {
  const { contract, alarm } = (target instanceof Element && target.closest("button")?.dataset) || {};
  if (alarm) openAlarm(alarm);
  if (contract && latest) {
    chosen = contract === chosen ? "" : contract;
    draw(latest);
  }
});
// A press is forgotten after a moment even if its release is missed, so that the page never stands still.
document.addEventListener("pointerdown", () => {
  isPressed = true;
  setTimeout(() => (isPressed = false), POLL_MS);
});

setInterval(() => {
  const age = Date.now() - lastHeard;
  byId("clock").textContent = clock(new Date());
  byId("stale").hidden = age < STALE_MS;
  byId("stale").textContent = age < STALE_MS ? "" : `STALE: nothing from the monitor for ${Math.round(age / 1000)} s. This is not the present state of the plant.`;
  document.body.classList.toggle("is-stale", age >= STALE_MS);
}, 250);
poll();
