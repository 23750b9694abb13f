// Wires the link, the views and the keyboard.
import { acknowledge, alertsView, select } from "./alerts.js";
import { bannersView, callForAttention, conditionView } from "./attention.js";
import { byId, field, h, patch } from "./dom.js";
import { healthView, loadGaps } from "./health.js";
import { historyView, search } from "./history.js";
import { freshNotices, liveView } from "./live.js";
import { hear } from "./player.js";
import { openRaise } from "./raise.js";
import { reviewView } from "./review.js";
import { sound } from "./sound.js";
import { act, changed, onChange, refreshAll, selected, state, take, toast, typedName, unacknowledged } from "./state.js";
import { loadTuning, tuningView } from "./tuning.js";

const WORKER_SILENT_MS = 10_000;
const VIEWS = {
  live: { title: () => "Live", draw: liveView },
  review: { title: () => `Review (${state.reviews.length})`, draw: reviewView },
  history: { title: () => "History", draw: historyView, load: () => search() },
  health: { title: () => "Health", draw: healthView, load: loadGaps },
  tuning: { title: () => "Tuning", draw: tuningView, load: loadTuning },
};
const viewName = () => Object.keys(VIEWS).find((name) => location.hash === `#${name}`) ?? "live";

const REGIONS = {
  alerts: alertsView,
  banners: bannersView,
  condition: conditionView,
  sounding: () => {
    const open = unacknowledged();
    const label = `${open.length} not acknowledged`;
    return open.length > 0 && h("button", { onclick: () => reveal(open.at(-1)) }, label);
  },
  identity: () =>
    state.account
      ? [h("span", state.account), h("button", { onclick: signOut }, "Sign out")]
      : state.loaded && field("Your name", h("input", {
        value: typedName.get(), maxlength: 100, placeholder: "Name", oninput: (event) => typedName.set(event.target.value),
      })),
  "fresh-notices": () => !state.incidents.length && freshNotices(), // else beside the alerts
  tabs: () => Object.entries(VIEWS).map(([name, { title }]) =>
    h("a", { href: `#${name}`, "aria-current": name === viewName() }, title()),
  ),
  view: () => h("div", { "data-key": viewName() }, VIEWS[viewName()].draw()),
  toast: () => state.toast?.untilMs > performance.now() && h("p", { class: state.toast.failed && "stop" }, state.toast.text),
  "channel-names": () => state.status?.channels.map(({ channel }) => h("option", { value: channel })),
};

let drawPending = false;
let rosterDrawn = null;

function draw() {
  drawPending = false;
  for (const [id, view] of Object.entries(REGIONS)) {
    try {
      patch(byId(id), view());
    } catch (error) {
      reportError(error); // one broken part must not hide the rest
    }
  }
  if (rosterDrawn !== state.roster) patch(byId("unit-names"), state.roster.map((value) => h("option", { value })));
  rosterDrawn = state.roster;
}

function reveal(incident) {
  select(incident);
  requestAnimationFrame(() => document.querySelector(".card.selected")?.scrollIntoView({ block: "nearest" }));
}

function showView(name) {
  location.hash = name;
  if (!unacknowledged().length) byId("tabs").scrollIntoView();
}

async function signOut() {
  if (await act("/api/logout")) location.assign("/login");
}

async function testSound() {
  if (globalThis.Notification?.permission === "default") Notification.requestPermission();
  await sound.unblock();
  sound.once("alarm");
  toast("That was the alarm. If you heard nothing, check the speakers, and that this tab is not muted.");
}

const KEYS = {
  a: () => {
    const incident = selected()?.state === "open" ? selected() : unacknowledged()[0];
    if (incident) acknowledge(incident).then(() => reveal(incident));
  },
  h: () => selected() && hear(state.selectedId),
  n: () => selected() && reveal(state.incidents[(state.incidents.indexOf(selected()) + 1) % state.incidents.length]),
  m: () => openRaise(false),
  s: testSound,
  ...Object.fromEntries(Object.keys(VIEWS).map((name, index) => [index + 1, () => showView(name)])),
};

function onKey(event) {
  const typing = event.target.matches("input:not([type=range]), select");
  if (typing && event.key === "Escape") event.target.blur();
  const action = KEYS[event.key?.toLowerCase()];
  if (!action || typing || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
}

let workerHeardAtMs;
let leaveLink = () => {};

function joinLink(shared = "SharedWorker" in window) {
  leaveLink();
  workerHeardAtMs = performance.now();
  const port = shared ? new SharedWorker("/static/link.js").port : new Worker("/static/link.js");
  leaveLink = () => (shared ? port.postMessage("goodbye") : port.terminate());
  port.onmessage = ({ data: event }) => {
    workerHeardAtMs = performance.now();
    take(event);
    if (["timer", "repeat"].includes(event.change) && event.state === "acknowledged") sound.once("reminder");
    if (event.change === "closed" && viewName() === "history") search();
  };
}

function stayAwake() {
  if (!document.hidden) navigator.wakeLock?.request().catch(() => {});
}

onChange(() => {
  if (!drawPending) requestAnimationFrame(draw);
  drawPending = true;
  callForAttention();
});
sound.onChange(changed);
addEventListener("keydown", onKey);
// On `click`, not on the press: the banner would vanish and move the button from under the finger.
for (const gesture of ["click", "keydown"]) addEventListener(gesture, sound.unblock, true);
addEventListener("hashchange", () => {
  VIEWS[viewName()].load?.();
  changed();
});
addEventListener("pagehide", () => leaveLink());
addEventListener("pageshow", ({ persisted }) => persisted && joinLink());
document.addEventListener("visibilitychange", stayAwake);
byId("test-sound").onclick = testSound;
byId("start-manual").onclick = () => openRaise(false);
byId("start-drill").onclick = () => openRaise(true);
// A browser does not put a tab to sleep while it holds a lock.
navigator.locks?.request("console", { mode: "shared" }, () => new Promise(() => {}));

setInterval(() => {
  if (performance.now() - workerHeardAtMs > WORKER_SILENT_MS) joinLink(false);
  take({ type: "tick" });
}, 2000);
joinLink();
stayAwake();
refreshAll();
VIEWS[viewName()].load?.();
changed();
