// Which alert is in hand, which one each key would act on, and the list of them all.
// One alert is in hand at a time, and only its script is ever on screen.
import { byId, h } from "./dom.js";
import { freshNoticeLinks } from "./live.js";
import { hear, hearButton, stopHearing } from "./player.js";
import { dueTexts } from "./timers.js";
import { actOn, afterDrawing, ageS, changed, may, state } from "./state.js";
import * as words from "./words.js";

const CLOSED_SHOWN_MS = 5 * 60_000;
const CLOSED_IN_FRONT_MS = 15_000; // at a console that nobody is using, while others wait
let inHandId = null;
let isHeld = false; // someone here has chosen it, or has begun to work on it
let knownAlarms = new Set();
let seenAlarms = new Set(); // those that were already sounding at the last choice

export const alarmKey = (incident) => `${incident.id} ${incident.alarms}`;
const isClosed = (incident) => incident.state === "closed";
const closedForMs = (incident) => (isClosed(incident) ? performance.now() - incident.closedSeenAtMs : 0);
const gravity = (each) => (isClosed(each) ? 0 : each.drill ? 1 : each.severity === "emergency" || each.duress ? 3 : 2);
const leaderOf = (part) =>
  state.incidents.find((each) => each.id === part.part_of && isClosed(each) === isClosed(part)) ?? part;

export const partsOf = (leader) => state.incidents.filter((each) => each !== leader && leaderOf(each) === leader);
export const withParts = (leader) => [leader, ...partsOf(leader)];
const openIn = (leader) => withParts(leader).filter((each) => each.state === "open");
export const isSounding = (leader) => openIn(leader).length > 0;

/** Gravest first, then newest. Acknowledging moves none, so a press cannot land on a neighbour. */
export const queue = () =>
  state.incidents
    .filter((each) => leaderOf(each) === each)
    .sort((a, b) => gravity(b) - gravity(a) || b.opened_at.localeCompare(a.opened_at) || a.id.localeCompare(b.id));
export const sounding = () => queue().filter(isSounding);
export const inHand = () => queue().find((each) => each.id === inHandId);
export const hold = () => (isHeld = true);

/** The alerts that H and A would act on now. Their buttons show the key. */
export function keyTargets() {
  const current = inHand();
  const arrived = sounding().find((leader) => openIn(leader).some((each) => !seenAlarms.has(alarmKey(each))));
  const h = arrived ?? current;
  return { h, a: h && isSounding(h) ? h : sounding()[0] };
}

function put(incident, held) {
  if (incident?.id !== inHandId && inHandId !== null) stopHearing();
  [inHandId, isHeld] = [incident?.id ?? null, held];
}

export function choose(incident) {
  put(leaderOf(incident), true);
  seenAlarms = new Set(state.incidents.map(alarmKey));
  changed();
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
export const newestCall = (incident) =>
  ({ id: incident.later_calls?.at(-1)?.transmission_id || incident.id, has_audio: incident.has_audio });

export function hearCall(incident) {
  choose(incident);
  hear(newestCall(incident).id);
}

export function putAway(incident) {
  const gone = [incident, ...partsOf(incident)];
  state.incidents = state.incidents.filter((each) => !gone.includes(each));
  changed();
}

/** Runs on every change. It never takes an alert from someone who is working on it. */
export function followAlerts() {
  const isTyping = document.activeElement.matches("input, select");
  const isInUse = (each) => each.id === inHandId && isTyping && byId("alerts").contains(document.activeElement);
  state.incidents = state.incidents.filter((each) => closedForMs(each) < CLOSED_SHOWN_MS || isInUse(each));
  const arrived = sounding().filter((leader) => openIn(leader).some((each) => !knownAlarms.has(alarmKey(each))));
  knownAlarms = new Set(state.incidents.map(alarmKey));

  const current = inHand();
  const former = state.incidents.find((each) => each.id === inHandId);
  if (!current && former) put(leaderOf(former), isHeld);
  else if (!current) put(sounding()[0] ?? queue()[0], false);
  else if (arrived.length && gravity(arrived[0]) > gravity(current) && (isClosed(current) ? !isInUse(current) : !isHeld)) put(arrived[0], false);
  else if (!isHeld && closedForMs(current) > CLOSED_IN_FRONT_MS && !isClosed(queue()[0])) put(sounding()[0] ?? queue()[0], false);
  if (!arrived.length) return;
  afterDrawing(() => {
    if (inHand() !== current && !isTyping) scrollTo(0, 0);
    const [list, entry] = [byId("queue"), byId(`entry-${arrived[0].id}`)];
    if (entry) list.scrollTop = Math.min(entry.offsetTop, Math.max(list.scrollTop, entry.offsetTop + entry.offsetHeight - list.clientHeight));
  });
}

export const keyHint = (key, incident) =>
  keyTargets()[key] === incident && h("kbd", { "aria-hidden": true, "data-hint": key.toUpperCase() });

export const toneOf = (incident) =>
  [isSounding(incident) ? "open" : incident.state, incident.drill ? "drill" : incident.severity].join(" ");

export function queueView() {
  const all = queue();
  if (!all.length) return null;
  const [unclosed, open] = [all.filter((each) => !isClosed(each)).length, sounding().length];
  return [
    h("h2", unclosed ? words.count(unclosed, "alert") : "No alert is open", open > 0 && ` · ${open} sounding`),
    h("ol.plain", all.map(entry)),
    freshNoticeLinks(),
  ];
}

function entry(incident) {
  const isShown = incident === inHand();
  const [due] = isClosed(incident) ? [] : withParts(incident).flatMap(dueTexts).slice(-1);
  return h("li.entry", { id: `entry-${incident.id}`, "data-key": incident.id, class: `${toneOf(incident)}${isShown ? " shown" : ""}` },
    h("button.pick", { "aria-current": isShown, onclick: () => choose(incident) },
      h("b.what", incident.drill && "DRILL · ", incident.label), " ",
      h("b.who", words.unitName(incident)), " ",
      h("span.where", `${words.duration(ageS(incident))} ago · ${incident.source}`),
    ),
    h("div.status",
      due && h("b.due", { title: due }, "DUE"),
      isClosed(incident) ? h("span", words.closedBy(incident))
        : isShown ? h("span", isSounding(incident) ? "Shown · sounding" : "Shown")
        : !isSounding(incident) ? h("span", due ?? `✓ ${incident.acknowledged_by}`)
        : may("dispatcher") && h("button.acknowledge", {
          "aria-label": `Acknowledge ${words.name(incident)}`, onclick: () => acknowledge(incident),
        }, "Acknowledge", keyHint("a", incident)),
      !isShown && isSounding(incident) &&
        hearButton(newestCall(incident), { compact: true, of: words.name(incident), hint: keyHint("h", incident), onclick: () => hearCall(incident) }),
    ),
  );
}
