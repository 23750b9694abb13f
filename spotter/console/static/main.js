// Wires the link, the views and the keyboard.
import { alarmsOffView, bannersView, callForAttention, conditionView } from "./attention.js";
import { cardView, correct } from "./card.js";
import { byId, field, h, patch } from "./dom.js";
import { isTyping, keepingTheKeyboard } from "./drafts.js";
import { healthView, loadGaps } from "./health.js";
import { historyView, search } from "./history.js";
import { freshNotices, liveView } from "./live.js";
import { straysView } from "./notes.js";
import { acknowledge, aimKeys, chooseNext, followAlerts, hearCall, hold, inHand, keyTargets, queueView, sounding } from "./queue.js";
import { openRaise, raiseView } from "./raise.js";
import { typedName } from "./remembered.js";
import { reviewView } from "./review.js";
import { loadService, serviceView } from "./service.js";
import { weakenedView } from "./settings.js";
import { sound } from "./sound.js";
import { act, awaitingDrawing, changed, may, onChange, refreshAll, state, take, toast } from "./state.js";
import { loadTuning, tuningView } from "./tuning.js";

const WORKER_SILENT_MS = 10_000;
// A view is loaded when it is opened, and again on each kind of event or change in its `follows`.
const VIEWS = {
  live: { title: () => "Live", draw: liveView },
  review: { title: () => `Review (${state.reviews_waiting})`, draw: reviewView },
  history: { title: () => "History", draw: historyView, load: () => search(), follows: ["closed", "reopened", "removed"] },
  health: { title: () => "Health", draw: healthView, load: loadGaps, follows: ["heartbeat"] },
  tuning: { title: () => "Tuning", draw: tuningView, load: loadTuning, follows: ["reloaded"] },
  service: { title: () => "Service", draw: serviceView, load: loadService, follows: ["heartbeat"] },
};
const viewName = () => Object.keys(VIEWS).find((name) => location.hash === `#${name}`) ?? "live";

const REGIONS = {
  alerts: cardView,
  queue: queueView,
  weakened: () => [weakenedView(), alarmsOffView()],
  banners: bannersView,
  condition: conditionView,
  identity: () =>
    state.account
      ? [h("span", `${state.account} (${[state.agency, state.role].filter(Boolean).join(", ")})`), h("button", { onclick: signOut }, "Sign out")]
      : state.loaded && field("Your name", h("input", {
        value: typedName.get(), maxlength: 100, placeholder: "Name", oninput: (event) => typedName.set(event.target.value),
      })),
  raising: () => may("dispatcher") && [
    h("button", { onclick: () => openRaise(true) }, "Drill…"),
    h("button", { title: "Key: M", onclick: () => openRaise(false) }, "Manual alert…"),
  ],
  raise: raiseView,
  strays: straysView,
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
  if (!drawPending) return;
  drawPending = false;
  aimKeys();
  keepingTheKeyboard(drawRegions);
  for (const callback of awaitingDrawing.splice(0)) callback();
}

function drawRegions() {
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
  a: () => may("dispatcher") && keyTargets.a && acknowledge(keyTargets.a),
  h: () => keyTargets.h && hearCall(keyTargets.h),
  n: chooseNext,
  c: () => focusOn(".work > .procedure .next button", ".card .finished"),
  u: () => may("dispatcher") && inHand() && correct("unit"),
  l: () => may("dispatcher") && inHand() && correct("location"),
  t: () => focusOn("#note-input"),
  x: () => focusOn(".card .undo", ".closing button"),
  m: () => may("dispatcher") && openRaise(false),
  s: testSound,
  ...Object.fromEntries(Object.keys(VIEWS).map((name, index) => [index + 1, () => showView(name)])),
};

function onKey(event) {
  const typing = isTyping();
  if (typing && event.key === "Escape") document.activeElement.blur();
  if (event.repeat && event.key === "Enter") event.preventDefault(); // held down, it would press one button after another
  const action = KEYS[event.key?.toLowerCase()];
  if (!action || typing || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
  draw(); // now, so that the next key finds the box that this one opened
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
    const { follows = [], load } = VIEWS[viewName()];
    if (follows.includes(event.change ?? event.type)) load();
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
addEventListener("click", draw);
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
