// One card for each alert, and beside them the work on the one that is selected.
import { reportUrl } from "./api.js";
import { field, h, submitted } from "./dom.js";
import { freshNotices, transmissionRow } from "./live.js";
import { hearButton } from "./player.js";
import { procedureView } from "./procedure.js";
import { actOn, changed, secondsSince, selected, state, toast } from "./state.js";
import * as words from "./words.js";

const ORIGINS = { manual: "Raised by hand", review: "Raised from review" };
const MARK_SHOWN_S = 60;
let closing = null; // { id, outcome }, awaiting a second press

export function select(incident) {
  state.selectedId = incident.id;
  changed();
}

export function acknowledge(incident) {
  select(incident);
  return actOn(incident, "ack");
}

export function alertsView() {
  if (!state.incidents.length) return null;
  const incident = selected();
  return [
    h("div.cards", { class: state.incidents.length > 1 && "several", "data-key": "cards" }, state.incidents.map(card)),
    work(incident),
    h("div.beside.stack",
      freshNotices(),
      incident.traffic.length > 0 && h("section.panel",
        h("h2", `Around the call on ${incident.source}`),
        h("ul.rows", incident.traffic.map(transmissionRow).reverse()),
      ),
    ),
  ];
}

/** By the desk's own count where there is one, which a change of the clock does not upset. */
function ageS(incident) {
  if (!incident.fetchedAtMs) return incident.late_s;
  return incident.late_s + incident.age_s + (performance.now() - incident.fetchedAtMs) / 1000;
}

function card(incident) {
  const isSelected = incident.id === state.selectedId;
  const kind = [incident.state, incident.severity, incident.drill && "drill", isSelected && "selected"];
  const warnings = [words.unitConflict(incident), words.lateness(incident)];
  const tags = [
    ORIGINS[incident.origin],
    incident.duress && "Duress",
    incident.calls > 1 && `Heard ${incident.calls} times`,
    incident.escalation > 0 && "Escalated",
  ];
  return h("article.card", { "data-key": incident.id, class: kind.filter(Boolean).join(" "), "aria-label": incident.label },
    h("div.band",
      h("b", incident.drill ? "DRILL · not a real call" : incident.severity.toUpperCase()),
      h("b.age", `${words.duration(ageS(incident))} ago`),
    ),
    h("div.headline", h("h2", incident.label), h("p.unit", words.unitName(incident))),
    h("p.place", h("b", incident.source), [words.clockTime(incident.time), words.unitOrigin(incident), ...tags].filter(Boolean).map((each) => ` · ${each}`)),
    warnings.filter(Boolean).map((text) => h("p.caution", `▲ ${text}`)),
    incident.utterance && h("blockquote", words.marked(incident)),
    h("p.meaning", incident.meaning),
    h("div.presses",
      h("button.acknowledge", { "aria-disabled": incident.state !== "open", onclick: () => incident.state === "open" && acknowledge(incident) },
        incident.state === "open" ? "Acknowledge" : `✓ Acknowledged by ${incident.acknowledged_by}`,
      ),
      hearButton(incident),
      state.incidents.length > 1 &&
        h("button.choose", { "aria-pressed": isSelected, onclick: () => showProcedure(incident) }, "Procedure"),
    ),
    dueTexts(incident).map((text) => h("p.timer.due", h("b", "DUE"), text)),
  );
}

/** On the card, since its procedure may be out of sight. A repeating timer shows for a minute. */
function dueTexts({ procedures, timeline }) {
  const timers = procedures.flatMap((each) => each.timers);
  const due = timers.filter((each) => each.state === "due").map((each) => each.text);
  const called = timeline.findLast((entry) => entry.kind === "timer");
  const justMarked = timers.some((each) => each.repeats && each.marks > 0 && each.state === "running" && each.after_s - each.remaining_s < MARK_SHOWN_S);
  if (justMarked && called && secondsSince(called.time) < MARK_SHOWN_S) due.push(called.text);
  return [...new Set(due)].slice(-2);
}

function showProcedure(incident) {
  select(incident);
  requestAnimationFrame(() => document.querySelector(".work h2")?.scrollIntoView({ block: "nearest" }));
}

function work(incident) {
  const allClear = incident.timeline.findLast((entry) => entry.kind === "all-clear");
  return h("div.work.panel", { "data-key": incident.id },
    h("h2", incident.drill && "DRILL · ", `${incident.label} · ${words.unitName(incident)}`),
    allClear && h("p.caution", `▲ ${words.clockTime(allClear.time)} ${allClear.text}`),
    (incident.unit_spoke || incident.procedures.some((each) => each.watch_unit)) && spokenSince(incident),
    procedures(incident),
    closeView(incident),
    h("details.why", h("summary", "Why it alerted"), words.reasons(incident)),
    h("details.timeline", h("summary", "Timeline, notes and unit"), timeline(incident)),
  );
}

function procedures(incident) {
  const [first, ...others] = incident.procedures;
  if (!first) return incident.fetchedAtMs && h("p.dim", "No procedure is set for this codeword. Follow your agency’s own.");
  // Where agencies' procedures differ, showing them run together would invite a mixture.
  return [
    procedureView(first, incident),
    others.map((procedure) =>
      h("details", { "data-key": `${procedure.agency} ${procedure.title}`, open: procedure.agency === first.agency },
        h("summary", `${procedure.agency}: ${procedure.title}`),
        procedureView(procedure, incident),
      ),
    ),
  ];
}

function spokenSince({ unit, unit_spoke: spoke }) {
  if (spoke) {
    return h("p.spoke",
      hearButton({ id: spoke.transmission_id }, true),
      h("span", h("b", `${unit} has spoken since, at ${words.clockTime(spoke.time)}: `), h("q", spoke.text)),
    );
  }
  return h("p.spoke", h("b", unit ? `Nothing heard from ${unit} since the call.` : "The unit is unknown, so listen for it yourself."));
}

function closeView(incident) {
  const choose = (outcome) => () => {
    closing = outcome && { id: incident.id, outcome };
    changed();
  };
  const close = async ({ note }) => {
    const { outcome } = closing;
    if (await actOn(incident, "close", { outcome, note })) toast(`${incident.label} closed. Its report is under History.`);
  };
  const outcomes = Object.entries(words.OUTCOMES).filter(([outcome]) => incident.origin !== "drill" || outcome === "drill");
  const chosen = closing?.id === incident.id && closing.outcome;
  return h("div.closing",
    h("div.line",
      h("b", "Close as"),
      outcomes.map(([outcome, label]) =>
        h("button", { "aria-pressed": chosen === outcome, onclick: choose(chosen === outcome ? null : outcome) }, label),
      ),
      h("a", { href: reportUrl(incident.id), target: "_blank" }, "Report"),
    ),
    chosen && h("form.line", { onsubmit: submitted(close) },
      h("input", { name: "note", maxlength: 2000, placeholder: "Note (optional)", "aria-label": "Closing note" }),
      h("button.primary", "Close on every console"),
    ),
  );
}

function timeline(incident) {
  const send = (action) => submitted(async (fields, form) => (await actOn(incident, action, fields)) && form.reset());
  return [
    h("ul.rows", incident.timeline.map((entry) =>
      h("li", h("time", words.clockTime(entry.time)), h("span.said", entry.text, entry.by && h("span.dim", ` (${entry.by})`))),
    )),
    h("form.line", { onsubmit: send("note") },
      field("Note", h("input", { name: "text", required: true, maxlength: 2000, autocomplete: "off" })),
      h("button", "Add note"),
    ),
    h("form.line", { onsubmit: send("unit") },
      field("Correct unit", h("input", { name: "unit", required: true, maxlength: 100, list: "unit-names" })),
      h("button", "Set unit"),
    ),
  ];
}
