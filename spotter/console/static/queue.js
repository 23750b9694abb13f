// Which alert is in hand, which one each key would act on, and the list of them all.
// One alert is in hand at a time, and only its script is ever on screen.
import { byId, h } from "./dom.js";
import { isTyping } from "./drafts.js";
import { freshNoticeLinks } from "./live.js";
import { hear, hearButton, stopHearing } from "./player.js";
import { remembered } from "./remembered.js";
import { actOn, afterDrawing, ageS, changed, followDetail, forget, hasAskedForDetail, isClosed, may, state } from "./state.js";
import { dueTexts } from "./timers.js";
import * as words from "./words.js";

const CLOSED_SHOWN_MS = 5 * 60_000;
const CLOSED_IN_FRONT_MS = 15_000; // at a console that nobody is using, while others wait
const LISTED_AT_ONCE = 30;
const FETCHED_AHEAD = 5; // so that their procedures are there at once, even with no link
const chosenId = remembered("in hand");
let inHandId = chosenId.get() || null;
let isHeld = inHandId !== null; // someone here has chosen it, or has begun to work on it
let knownAlarms = new Set();
let seenAlarms = new Set(); // those that were already sounding at the last choice
let listed = LISTED_AT_ONCE;
let arranged = {};

export const alarmKey = (incident) => `${incident.id} ${incident.alarms}`;
const alarmKeys = () => new Set([...state.incidents.values()].map(alarmKey));
const closedForMs = (incident) => (isClosed(incident) ? performance.now() - incident.closedSeenAtMs : 0);
const gravity = (each) => (isClosed(each) ? 0 : each.drill ? 1 : each.severity === "emergency" || each.duress ? 3 : 2);
const compare = (a, b) => (a > b) - (a < b);

function leaderIdOf(part) {
  const leader = state.incidents.get(part.part_of);
  return (leader && isClosed(leader) === isClosed(part) ? leader : part).id;
}

export const withParts = (leader) => [leader, ...leader.parts];
export const openIn = (leader) => withParts(leader).filter((each) => each.state === "open" && !each.paused);
export const isSounding = (leader) => openIn(leader).length > 0;

/** Each leader with its `parts`, worked out once for each change. What has been drawn is never altered. */
function arrangement() {
  if (arranged.at === state.incidentChanges) return arranged;
  const leaders = new Map();
  for (const each of state.incidents.values()) {
    const id = leaderIdOf(each);
    if (!leaders.has(id)) leaders.set(id, { ...state.incidents.get(id), parts: [] });
    if (id !== each.id) leaders.get(id).parts.push(each);
  }
  // Gravest first, then newest. Acknowledging moves none, so a press cannot land on a neighbour.
  const all = [...leaders.values()].sort((a, b) => gravity(b) - gravity(a) || compare(b.opened_at, a.opened_at) || compare(a.id, b.id));
  return (arranged = { at: state.incidentChanges, leaders, all, sounding: all.filter(isSounding) });
}

export const queue = () => arrangement().all;
export const sounding = () => arrangement().sounding;
export const isListed = (id) => arrangement().leaders.has(id);
export const inHand = () => arrangement().leaders.get(inHandId);
export const hold = () => put(inHandId, true);

/** The alerts that H and A act on, as last drawn, so that a key never answers an alarm that was not on screen. */
export const keyTargets = {};

export function aimKeys() {
  const arrived = sounding().find((leader) => openIn(leader).some((each) => !seenAlarms.has(alarmKey(each))));
  const h = arrived ?? inHand();
  Object.assign(keyTargets, { h, a: h && isSounding(h) ? h : sounding()[0] });
}

function put(id = null, held = false) {
  if (id !== inHandId && inHandId !== null) stopHearing();
  [inHandId, isHeld] = [id, held];
  if (chosenId.get() !== (held ? id : "")) chosenId.set(held ? id : "");
}

export function choose(incident) {
  put(leaderIdOf(incident), true);
  seenAlarms = alarmKeys();
  afterDrawing(() => {
    scrollTo(0, 0);
    byId("card-title")?.focus({ preventScroll: true });
  });
}

export function chooseNext() {
  const all = queue();
  if (all.length) choose(all[(all.indexOf(inHand()) + 1) % all.length]);
}

export function acknowledge(incident) {
  choose(incident);
  for (const each of openIn(incident)) actOn(each, "ack");
}

/** The crew's newest words, which are the ones on the card. */
export function newestCall(incident) {
  const laterId = incident.later_calls.at(-1)?.transmission_id;
  return laterId ? { id: laterId } : incident;
}

export function hearCall(incident) {
  choose(incident);
  hear(newestCall(incident).id);
}

/** Runs on every change. It never takes an alert from someone who is working on it. */
export function followAlerts() {
  const isInUse = (each) => each.id === inHandId && isTyping() && byId("alerts").contains(document.activeElement);
  for (const each of state.incidents.values()) if (closedForMs(each) > CLOSED_SHOWN_MS && !isInUse(each)) forget(each.id);
  const arrived = sounding().find((leader) => openIn(leader).some((each) => !knownAlarms.has(alarmKey(each))));
  if (arrived || knownAlarms.size !== state.incidents.size) knownAlarms = alarmKeys();

  const [current, former, first] = [inHand(), state.incidents.get(inHandId), sounding()[0] ?? queue()[0]];
  if (!current && former) put(leaderIdOf(former), isHeld);
  else if (!current && (first || state.loaded)) put(first?.id);
  else if (!current) return;
  else if (arrived && gravity(arrived) > gravity(current) && (isClosed(current) ? !isInUse(current) : !isHeld)) put(arrived.id);
  else if (!isHeld && closedForMs(current) > CLOSED_IN_FRONT_MS && !isClosed(queue()[0])) put(first.id);

  if (inHand()) withParts(inHand()).forEach(followDetail);
  queue().slice(0, FETCHED_AHEAD).filter((each) => !hasAskedForDetail(each)).forEach(followDetail);
  if (!arrived) return;
  afterDrawing(() => {
    if (inHandId !== current?.id && !isTyping()) scrollTo(0, 0);
    const [list, entry] = [byId("queue"), byId(`entry-${arrived.id}`)];
    if (entry) list.scrollTop = Math.min(entry.offsetTop, Math.max(list.scrollTop, entry.offsetTop + entry.offsetHeight - list.clientHeight));
  });
}

export const keyHint = (key, incident) =>
  keyTargets[key] === incident && h("kbd", { "aria-hidden": true, "data-hint": key.toUpperCase() });

export const toneOf = (incident) =>
  [isSounding(incident) ? "open" : incident.paused && !isClosed(incident) ? "paused" : incident.state, incident.drill ? "drill" : incident.severity].join(" ");

export function queueView() {
  const all = queue();
  if (!all.length) return null;
  const [unclosed, open] = [all.filter((each) => !isClosed(each)).length, sounding().length];
  const kept = new Set([...all.slice(0, listed), ...sounding().slice(0, listed), inHand(), keyTargets.h]);
  const shown = all.filter((each) => kept.has(each));
  const showMore = () => {
    listed += LISTED_AT_ONCE;
    changed();
  };
  return [
    h("h2", unclosed ? words.count(unclosed, "alert") : "No alert is open", open > 0 && ` · ${open} sounding`),
    h("ol.plain", shown.map(entry)),
    shown.length < all.length && h("button", { onclick: showMore }, `Show more (${all.length - shown.length} not listed)`),
    freshNoticeLinks(),
  ];
}

function entry(incident) {
  const isShown = incident === inHand();
  const dueIn = (each) => (isShown ? dueTexts(each) : each.timer_due ?? []);
  const [due] = isClosed(incident) ? [] : withParts(incident).flatMap(dueIn).slice(-1);
  return h("li.entry", { id: `entry-${incident.id}`, "data-key": incident.id, class: `${toneOf(incident)}${isShown ? " shown" : ""}` },
    h("button.pick", { "aria-current": isShown, onclick: () => choose(incident) },
      h("b.what", incident.drill && "DRILL · ", incident.label), " ",
      h("b.who", words.unitName(incident), incident.agency && h("small", ` ${incident.agency}`)), " ",
      h("span.where", `${words.duration(ageS(incident))} ago · ${incident.source}`),
    ),
    h("div.status",
      due && h("b.due", { title: due }, "DUE"),
      isClosed(incident) ? h("span", words.closedBy(incident))
        : isShown ? h("span", isSounding(incident) ? "Shown · sounding" : "Shown")
        : !isSounding(incident) ? h("span", due ?? (incident.paused ? "Paused" : `✓ ${incident.acknowledged_by ?? "Not sounding"}`))
        : may("dispatcher") && h("button.acknowledge", {
          "aria-label": `Acknowledge ${words.name(incident)}`, onclick: () => acknowledge(incident),
        }, "Acknowledge", keyHint("a", incident)),
      !isShown && isSounding(incident) &&
        hearButton(newestCall(incident), { compact: true, of: words.name(incident), hint: keyHint("h", incident), onclick: () => hearCall(incident) }),
    ),
  );
}
