// The alert in hand. Its words, script and buttons are all inside one frame that bears its name.
import { closedButtons, closingView } from "./closing.js";
import { byId, field, h, onePress, submitted } from "./dom.js";
import { isInUse, keyOf, leave, sendDraft, setDraft } from "./drafts.js";
import { transmissionRow } from "./live.js";
import { boxFor, noteForm } from "./notes.js";
import { hearButton } from "./player.js";
import { procedureView } from "./procedure.js";
import { acknowledge, inHand, isSounding, keyHint, newestCall, toneOf, withParts } from "./queue.js";
import { otherReading, passedOverRow } from "./review.js";
import { actOn, afterDrawing, ageS, isClosed, may, secondsSince, state } from "./state.js";
import { hasDue } from "./timers.js";
import * as words from "./words.js";

const ORIGINS = { manual: "Raised by hand", review: "Raised from review" };
const CORRECTABLE = { unit: { maxlength: 100, list: "unit-names" }, location: { maxlength: 200 } };
let correctingKey = null;

export function cardView() {
  const incident = inHand();
  if (!incident) return null;
  return h("article.card", { "data-key": incident.id, "data-name": words.name(incident), class: toneOf(incident), "aria-labelledby": "card-title" },
    band(incident),
    !isClosed(incident) && h("div.work", procedures(incident)),
    h("div.record",
      may("dispatcher") && noteForm(incident),
      closingView(incident),
      h("details.why", h("summary", "Why it alerted"), words.reasons(incident)),
      h("details.timeline", h("summary", "Timeline and notes"), timeline(incident)),
    ),
  );
}

function band(incident) {
  const tags = [
    words.unitOrigin(incident) && `Unit: ${words.unitOrigin(incident)}`,
    ORIGINS[incident.origin],
    incident.duress && "Duress",
    incident.calls > 1 && `Heard ${incident.calls} times`,
    incident.escalation > 0 && "Not answered in time",
  ];
  const also = new Set([...incident.also, ...incident.parts].map((each) => each.label));
  return h("div.band",
    h("p.place",
      h("b", isClosed(incident) ? words.closedBy(incident) : incident.drill ? "DRILL · not a real call" : incident.severity.toUpperCase()),
      incident.agency && [" · ", h("b.whose", incident.agency)],
      " · ", h("b", incident.source),
      ` · ${words.when(incident.time)} · ${words.duration(ageS(incident))} ago`,
    ),
    h("div.title",
      h("h2", { id: "card-title", tabindex: -1 }, h("span.what", incident.label), " · ", h("span.unit", words.unitName(incident))),
      location(incident),
    ),
    said(incident),
    h("div.presses",
      isClosed(incident) ? closedButtons(incident) : acknowledgeButton(incident),
      hearButton(newestCall(incident), { hint: keyHint("h", incident) }),
      correctButton(incident, "unit", incident.unit ? "Correct unit" : "Set unit"),
    ),
    h("div.about",
      Object.keys(CORRECTABLE).map((what) => isCorrecting(incident, what) && correctionForm(incident, what)),
      otherReading(incident),
      h("p.meaning", also.size > 0 && h("b", `Also said: ${[...also].join(", ")}. `), incident.meaning, " ", h("span.tags", tags.filter(Boolean).join(" · "))),
      cautions(incident).filter(Boolean).map((text) => h("p.caution", `▲ ${text}`)),
    ),
  );
}

function cautions(incident) {
  const [unitConflict, lateness] = [words.unitConflict(incident), words.lateness(incident)];
  if (isClosed(incident)) return [unitConflict, lateness];
  const allClear = incident.timeline.findLast((entry) => entry.kind === "all-clear");
  const untold = incident.told.filter((each) => !each.delivered).map((each) => each.destination);
  return [
    incident.paused && "Restored from a backup, and may be over. Nobody has been paged again: resume it, or close it.",
    state.agency && incident.agency && incident.agency !== state.agency && `${incident.agency} has no desk open, so its alert is here.`,
    untold.length > 0 && `Could not be told: ${untold.join(", ")}. Reach them another way.`,
    unitConflict,
    lateness,
    allClear && `${words.clockTime(allClear.time)} ${allClear.text}`,
  ];
}

function location(incident) {
  const hear = incident.location_transmission_id && hearButton({ id: incident.location_transmission_id }, { compact: true, of: "the location" });
  if (!incident.location) return h("p.location.unknown", correctButton(incident, "location", "Location unknown: set it") || "Location unknown", hear);
  return h("p.location",
    h("b", incident.location),
    h("small", `${words.locationOrigin(incident)}, `, h("span", `${words.duration(secondsSince(incident.location_at))} ago`)),
    hear,
    correctButton(incident, "location", "Correct"),
  );
}

function said(incident) {
  const newest = incident.later_calls.at(-1);
  if (!newest) return incident.utterance && h("blockquote", { tabindex: incident.utterance.length > 120 && 0 }, words.marked(incident));
  return h("blockquote", { tabindex: 0 }, h("b.again", `Called again ${words.clockTime(newest.time)}`), " ", words.marked(newest));
}

function acknowledgeButton(incident) {
  if (incident.paused) {
    return may("dispatcher") ? h("button.acknowledge", { onclick: onePress(() => actOn(incident, "resume")) }, "Resume and page") : h("p.unanswered", "Paused");
  }
  if (!isSounding(incident)) return h("p.acknowledged", incident.acknowledged_by ? `✓ Acknowledged by ${incident.acknowledged_by}` : "✓ Not sounding");
  if (!may("dispatcher")) return h("p.unanswered", "Not acknowledged");
  return h("button.acknowledge", { onclick: () => acknowledge(incident) }, "Acknowledge", keyHint("a", incident));
}

const isCorrecting = (incident, what) => may("dispatcher") && (correctingKey === keyOf(incident, what) || isInUse(keyOf(incident, what)));

/** Opens the form for the "unit" or the "location" of the alert in hand. */
export function correct(what) {
  correctingKey = keyOf(inHand(), what);
  afterDrawing(() => byId(`${what}-input`)?.focus());
}

function stopCorrecting(incident, what) {
  if (correctingKey === keyOf(incident, what)) correctingKey = null;
  leave(keyOf(incident, what));
  afterDrawing(() => document.activeElement === document.body && document.querySelector(`.correct-${what}`)?.focus());
}

function correctButton(incident, what, label) {
  const isOpen = isCorrecting(incident, what);
  const onclick = () => (isOpen ? [setDraft(keyOf(incident, what), ""), stopCorrecting(incident, what)] : correct(what));
  const name = `${incident[what] ? "Correct" : "Set"} ${what}`;
  const tabindex = what === "location" && -1; // L opens it, and Tab reaches the next step the sooner
  return may("dispatcher") && h("button", { class: `correct-${what}`, tabindex, "aria-expanded": isOpen, "aria-label": name, onclick }, label);
}

function correctionForm(incident, what) {
  const save = async (valueOf) => {
    if (await sendDraft(keyOf(incident, what), (text) => actOn(incident, what, { [what]: valueOf(text) }))) stopCorrecting(incident, what);
  };
  return h("form.line.correction", { "data-key": what, onsubmit: submitted(() => save((text) => text)) },
    field(`${what === "unit" ? "Unit" : "Location"} for this ${incident.label}`, boxFor(incident, what, { required: true, ...CORRECTABLE[what] })),
    h("button.primary", `Save ${what}`),
    incident[what] && h("button", { type: "button", onclick: () => save(() => null) }, "It is unknown"),
  );
}

function procedures(incident) {
  const all = withParts(incident).flatMap((owner) => owner.procedures.map((procedure) => ({ owner, procedure })));
  if (!all.length) return incident.fetchedAtMs && [h("p.dim", "No procedure is set for this codeword. Follow your agency’s own."), heard(incident)];
  const [first, ...others] = all;
  // Where procedures differ, showing them run together would invite a mixture.
  return [
    procedureView(first.procedure, first.owner, heard(incident, others)),
    others.map(({ owner, procedure }) =>
      h("details.other", { "data-key": `${owner.id} ${procedure.agency} ${procedure.title}` },
        h("summary", hasDue(procedure, owner) && [h("b.due", "DUE"), " "], otherName(incident, owner, procedure)),
        procedureView(procedure, owner),
      ),
    ),
  ];
}

const otherName = (incident, owner, procedure) =>
  `${owner === incident ? "Another procedure" : `Also ${owner.label}`}: ${procedure.title} (${procedure.agency})`;

function heard(incident, others = []) {
  const first = { time: incident.time, utterance: incident.first_utterance, transmission_id: incident.id, utterance_is_typed: words.isByHand(incident) };
  const earlier = incident.later_calls.length ? [first, ...incident.later_calls.slice(0, -1)] : [];
  const keptQuiet = state.passedOver.filter((each) => each.incident_id === incident.id && !each.overturned_by);
  const fromCrew = incident.traffic.filter((each) => each.is_crew && each.relation !== "call");
  const around = incident.traffic.filter((each) => !fromCrew.includes(each));
  const rows = (title, said) => h("ul.rows", { tabindex: 0, "aria-label": title }, said.map(transmissionRow).reverse());
  return [
    others.filter(({ owner, procedure }) => hasDue(procedure, owner)).map(({ owner, procedure }) =>
      h("p.elsewhere", h("b.due", "DUE"), ` below, under “${otherName(incident, owner, procedure)}”`),
    ),
    (incident.unit_spoke || incident.unit_maybe_spoke || incident.procedures.some((each) => each.watch_unit)) && spokenSince(incident),
    words.told(incident, true) && h("p.told", h("b", "Told: "), words.told(incident, true)),
    keptQuiet.length > 0 && h("div.traffic.quiet", h("h4", "Kept quiet"), h("ul.reviews", keptQuiet.map(passedOverRow))),
    earlier.length > 0 && h("div.traffic.calls",
      h("h4", "Its earlier calls"),
      rows("Earlier calls", earlier.map((call) => ({ id: call.transmission_id, time: call.time, text: words.marked(call) }))),
    ),
    fromCrew.length > 0 && h("div.traffic.crew", h("h4", "Last from this crew"), rows("From this crew", fromCrew)),
    around.some((each) => each.relation !== "call") && h("details.traffic", { open: true },
      h("summary", `Around the call on ${incident.source}`),
      rows("Traffic", around),
    ),
  ];
}

function spokenSince({ unit, unit_spoke: sure, unit_maybe_spoke: unsure }) {
  const line = (spoke, verb) => spoke && h("p.spoke",
    hearButton({ id: spoke.transmission_id }, { compact: true }),
    h("span", h("b", `${unit ?? "The same radio"} ${verb} since, at ${words.clockTime(spoke.time)}: `), h("q", spoke.text)),
  );
  if (sure || unsure) return [!(sure?.time > unsure?.time) && line(unsure, "may have spoken"), line(sure, "has spoken")];
  return h("p.spoke", h("b", unit ? `Nothing heard from ${unit} since the call.` : "The unit is unknown, so listen for it yourself."));
}

const timeline = (incident) =>
  h("ul.rows", incident.timeline.map((entry) =>
    h("li", h("time", words.clockTime(entry.time)), h("span.said", entry.text, entry.by && h("span.dim", ` (${entry.by})`))),
  ));
