// Wires the link, the views and the keyboard.
import { bannersView, callForAttention, conditionView } from "./attention.js";
import { cardView, correctUnit } from "./card.js";
import { byId, field, h, patch } from "./dom.js";
import { healthView, loadGaps } from "./health.js";
import { historyView, search } from "./history.js";
import { freshNotices, liveView } from "./live.js";
import { acknowledge, chooseNext, followAlerts, hearCall, hold, inHand, keyTargets, queueView, sounding } from "./queue.js";
import { openRaise } from "./raise.js";
import { reviewView } from "./review.js";
import { weakenedView } from "./settings.js";
import { sound } from "./sound.js";
import { act, changed, may, onChange, refreshAll, state, take, toast, typedName } from "./state.js";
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
  alerts: cardView,
  queue: queueView,
  weakened: weakenedView,
  banners: bannersView,
  condition: conditionView,
  identity: () =>
    state.account
      ? [h("span", `${state.account} (${state.role})`), h("button", { onclick: signOut }, "Sign out")]
      : state.loaded && field("Your name", h("input", {
        value: typedName.get(), maxlength: 100, placeholder: "Name", oninput: (event) => typedName.set(event.target.value),
      })),
  raising: () => may("dispatcher") && [
    h("button", { onclick: () => openRaise(true) }, "Drill…"),
    h("button", { title: "Key: M", onclick: () => openRaise(false) }, "Manual alert…"),
  ],
  "fresh-notices": freshNotices,
  tabs: () => Object.entries(VIEWS).map(([name, { title }]) =>
    h("a", { href: `#${name}`, "aria-current": name === viewName() }, title()),
  ),
  view: () => h("div", { "data-key": viewName() }, VIEWS[viewName()].draw()),
  toast: () => state.toast?.untilMs > performance.now() && h("p", { class: state.toast.failed && "stop" }, state.toast.text),
  "channel-names": () => state.status?.channels.map(({ channel }) => h("option", { value: channel })),
};

let drawPending = false;
let unitsDrawn = null;

function draw() {
  drawPending = false;
  for (const [id, view] of Object.entries(REGIONS)) {
    try {
      patch(byId(id), view());
    } catch (error) {
      reportError(error); // one broken part must not hide the rest
    }
  }
  // A roster can hold thousands, so this list is drawn only when it changes.
  const units = [...new Set([...state.roster, ...state.transmissions.map((each) => each.unit).filter(Boolean).sort()])];
  if (unitsDrawn !== units.join()) patch(byId("unit-names"), units.map((value) => h("option", { value })));
  unitsDrawn = units.join();
}

function showView(name) {
  location.hash = name;
  if (!sounding().length) byId("tabs").scrollIntoView();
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

const focusOn = (...selectors) => selectors.map((each) => document.querySelector(each)).find(Boolean)?.focus();

const KEYS = {
  a: () => may("dispatcher") && keyTargets().a && acknowledge(keyTargets().a),
  h: () => keyTargets().h && hearCall(keyTargets().h),
  n: chooseNext,
  c: () => focusOn(".work > .procedure .next button", ".card .step"),
  u: () => may("dispatcher") && inHand() && correctUnit(),
  t: () => focusOn("#note-input"),
  x: () => focusOn(".card .undo", ".closing button"),
  m: () => may("dispatcher") && openRaise(false),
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
    if (["closed", "reopened"].includes(event.change) && viewName() === "history") search();
    if (event.type === "reloaded" && viewName() === "tuning") loadTuning();
  };
}

function stayAwake() {
  if (!document.hidden) navigator.wakeLock?.request().catch(() => {});
}

onChange(() => {
  if (!drawPending) requestAnimationFrame(draw);
  drawPending = true;
  followAlerts();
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
for (const touch of ["pointerdown", "focusin"]) byId("alerts").addEventListener(touch, hold);
byId("test-sound").onclick = testSound;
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
