// The alert in hand. Its words, script and buttons are all inside one frame that bears its name.
import { closedButtons, closingView } from "./closing.js";
import { byId, field, h, submitted } from "./dom.js";
import { draftInput, dropDraft } from "./drafts.js";
import { transmissionRow } from "./live.js";
import { hearButton } from "./player.js";
import { procedureView } from "./procedure.js";
import { acknowledge, inHand, isSounding, keyHint, newestCall, partsOf, toneOf, withParts } from "./queue.js";
import { actOn, afterDrawing, ageS, changed, may } from "./state.js";
import { hasDue } from "./timers.js";
import * as words from "./words.js";

const ORIGINS = { manual: "Raised by hand", review: "Raised from review" };
let correctingId = null;

export function cardView() {
  const incident = inHand();
  if (!incident) return null;
  return h("article.card", { "data-key": incident.id, "data-name": words.name(incident), class: toneOf(incident), "aria-labelledby": "card-title" },
    band(incident),
    incident.state !== "closed" && h("div.work", procedures(incident)),
    h("div.record",
      may("dispatcher") && noteForm(incident),
      closingView(incident),
      h("details.why", h("summary", "Why it alerted"), words.reasons(incident)),
      h("details.timeline", h("summary", "Timeline and notes"), timeline(incident)),
    ),
  );
}

function band(incident) {
  const isClosed = incident.state === "closed";
  const allClear = !isClosed && incident.timeline.findLast((entry) => entry.kind === "all-clear");
  const warnings = [words.unitConflict(incident), words.lateness(incident), allClear && `${words.clockTime(allClear.time)} ${allClear.text}`];
  const tags = [
    words.unitOrigin(incident) && `Unit: ${words.unitOrigin(incident)}`,
    ORIGINS[incident.origin],
    incident.duress && "Duress",
    incident.calls > 1 && `Heard ${incident.calls} times`,
    incident.escalation > 0 && "Not answered in time",
  ];
  const also = new Set([...(incident.also ?? []), ...partsOf(incident)].map((each) => each.label));
  return h("div.band",
    h("p.place",
      h("b", isClosed ? words.closedBy(incident) : incident.drill ? "DRILL · not a real call" : incident.severity.toUpperCase()),
      " · ", h("b", incident.source),
      ` · ${words.when(incident.time)} · ${words.duration(ageS(incident))} ago`,
    ),
    h("h2", { id: "card-title", tabindex: -1 }, h("span.what", incident.label), " · ", h("span.unit", words.unitName(incident))),
    said(incident),
    h("div.presses",
      isClosed ? closedButtons(incident) : acknowledgeButton(incident),
      hearButton(newestCall(incident), { hint: keyHint("h", incident) }),
      may("dispatcher") && h("button.correct", { "aria-expanded": correctingId === incident.id, onclick: () => correctUnit(correctingId !== incident.id) },
        incident.unit ? "Correct unit" : "Set unit",
      ),
    ),
    h("div.about",
      correctingId === incident.id && unitForm(incident),
      h("p.meaning", also.size > 0 && h("b", `Also said: ${[...also].join(", ")}. `), incident.meaning, " ", h("span.tags", tags.filter(Boolean).join(" · "))),
      warnings.filter(Boolean).map((text) => h("p.caution", `▲ ${text}`)),
    ),
  );
}

function said(incident) {
  const newest = incident.later_calls?.at(-1);
  if (!newest) return incident.utterance && h("blockquote", { tabindex: incident.utterance.length > 120 && 0 }, words.marked(incident));
  return h("blockquote", { tabindex: 0 }, h("b.again", `Called again ${words.clockTime(newest.time)}`), " ", words.marked(newest));
}

function acknowledgeButton(incident) {
  if (!isSounding(incident)) return h("p.acknowledged", `✓ Acknowledged by ${incident.acknowledged_by}`);
  if (!may("dispatcher")) return h("p.unanswered", "Not acknowledged");
  return h("button.acknowledge", { onclick: () => acknowledge(incident) }, "Acknowledge", keyHint("a", incident));
}

export function correctUnit(open = true) {
  correctingId = open ? inHand()?.id : null;
  changed();
  afterDrawing(() => (byId("unit-input") ?? document.querySelector(".correct"))?.focus());
}

function unitForm(incident) {
  const send = async ({ unit }, form) => {
    if (!(await actOn(incident, "unit", { unit }))) return;
    dropDraft(incident, "unit", form);
    correctUnit(false);
  };
  return h("form.line.unit-form", { onsubmit: submitted(send) },
    field(`Unit for this ${incident.label}`, draftInput(incident, "unit", { name: "unit", required: true, maxlength: 100, list: "unit-names" })),
    h("button.primary", "Save unit"),
    incident.unit && h("button", { type: "button", onclick: ({ target }) => send({ unit: null }, target.form) }, "It is unknown"),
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
  const earlier = incident.later_calls?.length
    ? [{ time: incident.time, utterance: incident.first_utterance ?? incident.utterance, transmission_id: incident.id }, ...incident.later_calls.slice(0, -1)]
    : [];
  return [
    others.filter(({ owner, procedure }) => hasDue(procedure, owner)).map(({ owner, procedure }) =>
      h("p.elsewhere", h("b.due", "DUE"), ` below, under “${otherName(incident, owner, procedure)}”`),
    ),
    (incident.unit_spoke || incident.procedures.some((each) => each.watch_unit)) && spokenSince(incident),
    earlier.length > 0 && h("div.traffic",
      h("h4", "Its earlier calls"),
      h("ul.rows", earlier.map((call) => transmissionRow({ id: call.transmission_id, time: call.time, text: call.utterance })).reverse()),
    ),
    incident.traffic.some((each) => each.relation !== "call") && h("details.traffic", { open: true },
      h("summary", `Around the call on ${incident.source}`),
      h("ul.rows", { tabindex: 0, "aria-label": "Traffic" }, incident.traffic.map(transmissionRow).reverse()),
    ),
  ];
}

function spokenSince({ unit, unit_spoke: spoke }) {
  if (spoke) {
    return h("p.spoke",
      hearButton({ id: spoke.transmission_id }, { compact: true }),
      h("span", h("b", `${unit} has spoken since, at ${words.clockTime(spoke.time)}: `), h("q", spoke.text)),
    );
  }
  return h("p.spoke", h("b", unit ? `Nothing heard from ${unit} since the call.` : "The unit is unknown, so listen for it yourself."));
}

function noteForm(incident) {
  const send = async ({ text }, form) => (await actOn(incident, "note", { text })) && dropDraft(incident, "note", form);
  const last = incident.timeline.findLast((entry) => entry.kind === "note");
  return h("form.line.note", { onsubmit: submitted(send) },
    field(`Note on ${words.name(incident)}`, draftInput(incident, "note", { name: "text", required: true, maxlength: 2000 })),
    h("button", "Add note"),
    last && h("p.dim", `Last note, ${words.clockTime(last.time)} by ${last.by}: ${last.text}`),
  );
}

const timeline = (incident) =>
  h("ul.rows", incident.timeline.map((entry) =>
    h("li", h("time", words.clockTime(entry.time)), h("span.said", entry.text, entry.by && h("span.dim", ` (${entry.by})`))),
  ));
