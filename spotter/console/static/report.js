// One incident on paper, with its audio on screen.
import { audioUrl, call, incidentUrl } from "./api.js";
import { byId, h, patch, table } from "./dom.js";
import * as words from "./words.js";

const recording = (id) => h("span.screen-only",
  h("audio", { controls: true, preload: "none", src: audioUrl(id) }),
  h("a", { href: audioUrl(id), download: `spotter-${id}.wav` }, "Save"),
);
const byWhom = (name, time) => (time ? `${words.dateTime(time)} by ${name}` : "No");

async function remove(incident) {
  if (!confirm("Delete this incident, its audio and its timeline for good?")) return;
  const outcome = await call(`${incidentUrl(incident.id)}/remove`, {}).then(() => "Deleted.", (error) => error.message);
  patch(byId("report"), h("p", outcome));
}

function procedureRecord(procedure) {
  const lines = [
    ...(procedure.summary ? [["Summary", procedure.summary, procedure.summary_basis]] : []),
    ...procedure.say_lines.map((each) => ["Say", [each.cue && `${each.cue}: `, h("q", each.text)], each.basis]),
    ...procedure.do_not_lines.map((each) => ["Caution", each.text, each.basis]),
    ...procedure.questions.map(({ question, answers, basis }) =>
      ["Question", [`${question} `, h("b", answers.find((each) => each.chosen)?.answer ?? "Not answered")], basis],
    ),
    ...procedure.timers.map((each) => ["Reminder", each.text, each.basis]),
  ];
  return [
    h("h2", `${procedure.agency}: ${procedure.title}`),
    procedure.document && h("p.dim", `§ marks a section of ${procedure.document}.`),
    table(["Step", "Source", "Ticked"], procedure.steps.map((step) => [
      [step.text, step.say && h("p", h("q", step.say), words.basis(step.say_basis))],
      step.basis.mark,
      byWhom(step.by, step.done && step.time),
    ])),
    lines.length > 0 && table(["Line", "Wording", "Source"], lines.map(([kind, text, basis]) => [kind, text, basis.mark])),
  ];
}

function report(incident) {
  const facts = {
    "Said at": words.dateTime(incident.time),
    Channel: incident.source,
    Unit: [words.unitName(incident), words.unitOrigin(incident), words.unitConflict(incident)].filter(Boolean).join("; "),
    ...(incident.later_calls?.length && { "First said": incident.first_utterance }),
    ...(incident.also?.length && { "Also said": incident.also.map((each) => each.label).join(", ") }),
    Meaning: incident.meaning,
    Severity: incident.severity,
    Raised: [words.dateTime(incident.opened_at), words.lateness(incident)].filter(Boolean).join(". "),
    Acknowledged: byWhom(incident.acknowledged_by, incident.acknowledged_at),
    Closed: byWhom(incident.closed_by, incident.closed_at),
    State: words.stateWords(incident),
    Reference: incident.id,
  };
  return [
    h("p.line.screen-only",
      h("button", { onclick: () => print() }, "Print"),
      incident.state === "closed" && h("button", { onclick: () => remove(incident) }, "Delete…"),
    ),
    h("h1", incident.drill && "DRILL · ", `Incident report: ${incident.label}, ${words.unitName(incident)}`),
    h("blockquote", words.marked(incident)),
    incident.has_audio && recording(incident.id),
    h("dl", Object.entries(facts).map(([name, value]) => [h("dt", name), h("dd", value)])),
    h("h2", "Why it alerted"),
    words.reasons(incident),
    h("h2", "Timeline"),
    table(["Time", "Who", "What"], incident.timeline.map((each) => [words.dateTime(each.time), each.by ?? "spotter", each.text])),
    incident.procedures.map(procedureRecord),
    h("h2", "Traffic"),
    table(["Time", "Unit", "Said", "Audio"], incident.traffic.map((each) => [
      words.clockTime(each.time),
      each.unit,
      each.relation === "call" ? h("b", each.text) : each.text,
      each.has_audio && recording(each.id),
    ])),
    h("p.dim",
      `Made ${words.dateTime(Date.now())}. Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}. `,
      "Transcripts are by machine and can be wrong; the audio is the record.",
    ),
  ];
}

try {
  const incident = await call(incidentUrl(decodeURIComponent(location.pathname.split("/").pop())));
  document.title = `Incident ${incident.id} · spotter`;
  patch(byId("report"), report(incident));
} catch (error) {
  patch(byId("report"), h("p", error.message));
}
