// What needs a person: the sound, the tab's title, the condition line and the banners.
import { byId, h } from "./dom.js";
import { alarmKey, openIn, sounding } from "./queue.js";
import { weakenedPill } from "./settings.js";
import { sound } from "./sound.js";
import { act, changed, linkDown, may, nowMs, silentS, state } from "./state.js";
import * as words from "./words.js";

const MAX_TROUBLE_BANNERS = 3;
const MAX_NOTIFICATIONS = 5; // at one time
const CONDITIONS = {
  starting: ["warn", "… Starting: not listening yet"],
  listening: ["good", "✓ Listening"],
  trouble: ["warn", "▲ Listening, with trouble"],
  deaf: ["stop", "✕ NOT LISTENING"],
  stopping: ["stop", "✕ Stopping"],
};

let silenced = new Set(); // on this console only; anything new sounds again
let announced = new Set();
const notifications = new Map();

const faults = () => (linkDown() ? [] : state.status?.faults ?? []);
const unacknowledged = () => sounding().flatMap(openIn);
const troubleKeys = () => (linkDown() ? ["link"] : faults().map((each) => `${each.source} ${each.cause} ${each.since}`));
// Only a console that cannot acknowledge an alert may silence its alarm.
const silenceable = () => [...troubleKeys(), ...(linkDown() || !may("dispatcher") ? unacknowledged().map(alarmKey) : [])];

function silence() {
  silenced = new Set(silenceable());
  changed();
}

/** Runs at once on every change, and not on an animation frame, which a hidden tab never gets. */
export function callForAttention() {
  if (silenced.size && !linkDown()) silenced = new Set(silenceable().filter((key) => silenced.has(key)));
  const open = sounding();
  const alarming = unacknowledged().some((each) => !silenced.has(alarmKey(each)));
  const troubled = troubleKeys().some((key) => !silenced.has(key));
  sound.repeat(alarming ? "alarm" : troubled ? "trouble" : null);
  document.title = open.length ? `(${open.length}) ALERT ${words.name(open[0])}` : `${condition()[1]} · spotter`;

  const fresh = open.filter((each) => !announced.has(alarmKey(each)));
  announced = new Set(open.map(alarmKey));
  // A screen reader would say the codeword aloud, so it is told only that there is an alert.
  if (fresh.length || !open.length) byId("announcer").textContent = open.length ? `${words.count(open.length, "alert")} to acknowledge.` : "";
  if (document.hidden) fresh.slice(0, MAX_NOTIFICATIONS).forEach((each) => notify(each.id, words.name(each), each.source));
  for (const [id, notification] of notifications) {
    if (open.some((each) => each.id === id)) continue;
    notification.close();
    notifications.delete(id);
  }
}

function notify(id, title, body) {
  if (globalThis.Notification?.permission !== "granted") return;
  try {
    const notification = new Notification(title, { body, tag: id, requireInteraction: true, silent: true });
    notification.onclick = () => window.focus();
    notifications.set(id, notification);
  } catch {} // phones allow these only from a service worker
}

function condition() {
  if (state.signedOut) return ["stop", "✕ SIGNED OUT"];
  if (linkDown()) return ["stop", "✕ NO LINK"];
  const partly = state.status?.state === "deaf" && state.status.channels.some((each) => each.listening);
  if (partly) return ["stop", "✕ Partly listening"];
  return CONDITIONS[state.status?.state] ?? ["dim", "Connecting…"];
}

export function conditionView() {
  const [kind, text] = condition();
  return [
    h("b.pill", { class: kind, "data-key": "pill" }, text),
    state.status && !linkDown() &&
      h("span.beat", { title: "Moves with each heartbeat from spotter" }, `${state.beats % 2 ? "●" : "○"} ${words.clockTime(nowMs())}`),
    state.trials.length > 0 && h("b.pill.warn", "Trial"),
    sound.blocked() && h("b.pill.stop", "✕ Sound off"),
    weakenedPill(),
  ];
}

/** Something was lost, and only a person can say that they know. */
export const acceptButton = ({ source, cause, needs_accepting: isWaiting }) =>
  isWaiting && may("dispatcher") &&
    h("button.accept", { "aria-label": `Accept the trouble with ${source}`, onclick: () => act("/api/troubles/accept", { source, cause }) }, "Accept");

/** A source can be given fewer codewords than the site has, or none. */
export const alarmsOffView = () =>
  state.alarms_off.map(({ source, labels, are_all: areAll }) =>
    h("p.weakened", { title: labels.join(", ") },
      h("b", areAll ? `▲ Nothing said on ${source} can sound the alarm. ` : `▲ Off on ${source}. `), `Listen for these yourself: ${labels.join(", ")}.`,
    ),
  );

export function bannersView() {
  const canSilence = silenceable().some((key) => !silenced.has(key));
  const silenceButton = canSilence && h("button", { onclick: silence }, "Silence");
  const banner = (key, kind, title, text, control) =>
    h("div.banner", { "data-key": key, class: kind, role: "alert" }, h("p", h("b", title), " ", text), control);
  const worstFirst = [...faults()].sort((a, b) => b.deaf - a.deaf);
  const hidden = worstFirst.length - MAX_TROUBLE_BANNERS;
  return [
    state.signedOut &&
      banner("login", "stop", "✕ Signed out.", "This console will not alarm until someone signs in.", h("a", { href: "/login" }, "Sign in")),
    linkDown() &&
      banner("link", "stop", "✕ No link to spotter.",
        ["New alerts may not show or sound here. Listen to the radio yourself. ",
          h("span", { "aria-hidden": true }, `Lost ${words.duration(silentS())} ago. Trying again.`)],
        silenceButton),
    sound.blocked() &&
      banner("sound", "stop", "✕ Sound is off.", "The browser keeps this console silent until you press something.", h("button", "Turn sound on")),
    !may("dispatcher") && !linkDown() && unacknowledged().some((each) => !silenced.has(alarmKey(each))) &&
      banner("viewer", "trouble", "You are a viewer.", "A dispatcher must acknowledge this.", silenceButton),
    state.trials.map(({ agency, until }) =>
      banner(`trial ${agency}`, "silent", `Silent trial${agency ? ` for ${agency}` : ""} until ${words.day(until)}: no alarm sounds and nobody is paged.`,
        "Listen to the radio yourself. Calls wait in Review, and alarms begin by themselves on that day."),
    ),
    state.tests.map(({ id, channel, until }) =>
      banner(`test ${id}`, "silent", `On-air test on ${channel}, until ${words.clockTime(until)} at the latest.`,
        ["The calls in ", h("a", { href: "#service" }, "its script"), " raise no alert. Any other call is real."]),
    ),
    worstFirst.slice(0, MAX_TROUBLE_BANNERS).map((fault, index) =>
      banner(`${fault.source} ${fault.cause}`, "trouble", `▲ ${fault.deaf ? "Not listening" : "Trouble"}: ${fault.source}.`,
        [fault.message, fault.settling && " (Better just now; being watched.)"], [acceptButton(fault), index === 0 && silenceButton]),
    ),
    hidden > 0 && banner("more", "trouble", `▲ ${hidden} more.`, h("a", { href: "#health" }, "See them under Health")),
  ];
}
