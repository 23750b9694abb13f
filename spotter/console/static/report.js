// One incident on paper, with its audio on screen.
import { audioUrl, call, incidentUrl } from "./api.js";
import { byId, field, h, patch, submitted, table } from "./dom.js";
import { typedName } from "./remembered.js";
import * as words from "./words.js";

const recording = (id) => h("span.screen-only",
  h("audio", { controls: true, preload: "none", src: audioUrl(id) }),
  h("a", { href: audioUrl(id), download: `spotter-${id}.wav` }, "Save"),
);
const byWhom = (name, time) => (time ? `${words.dateTime(time)} by ${name}` : "No");

const url = incidentUrl(decodeURIComponent(location.pathname.split("/").pop()));

async function act(action, body) {
  try {
    await call(`${url}/${action}`, { by: typedName.get(), ...body });
    if (action === "remove") patch(byId("report"), h("h1", "Deleted"), h("p", "The access log says who deleted it, when and why."));
    else await show();
  } catch (error) {
    byId("refusal").textContent = `Not done: ${error.message}`;
  }
}

const supervisorsTools = (incident) => [
  h("button", { onclick: () => act("hold", { held: !incident.held }) }, incident.held ? "Release the hold" : "Put on hold"),
  incident.state === "closed" && !incident.held && h("details",
    h("summary", "Delete…"),
    h("form.line", { onsubmit: submitted(({ reason }) => act("remove", { reason })) },
      h("p", "This incident, its timeline and its audio go for good."),
      field("Why is it being deleted? ", h("input", { name: "reason", required: true, maxlength: 2000, autocomplete: "off" })),
      h("button", "Delete for good"),
    ),
  ),
];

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

function report(incident, desk) {
  const facts = {
    "Said at": words.dateTime(incident.time),
    Agency: incident.agency,
    Channel: incident.source,
    Unit: [words.unitName(incident), words.unitOrigin(incident), words.unitConflict(incident)].filter(Boolean).join("; "),
    Location: incident.location
      ? [`${incident.location}; ${words.locationOrigin(incident)}, ${words.dateTime(incident.location_at)}`, incident.location_transmission_id && recording(incident.location_transmission_id)]
      : "Unknown",
    [words.isByHand(incident) ? "Dispatcher’s note" : "First said"]:
      incident.first_utterance !== incident.utterance && incident.first_utterance,
    "Also heard as": words.otherReading(incident),
    "Also said": incident.also.map((each) => each.label).join(", "),
    Meaning: incident.meaning,
    Severity: incident.severity,
    Raised: [words.dateTime(incident.opened_at), words.lateness(incident)].filter(Boolean).join(". "),
    Told: words.told(incident, true) || "No destination",
    "Could not be told": words.told(incident, false),
    Acknowledged: byWhom(incident.acknowledged_by, incident.acknowledged_at),
    Closed: byWhom(incident.closed_by, incident.closed_at),
    State: words.stateWords(incident),
    Hold: incident.held && "On hold: it cannot be deleted, and does not expire",
    Reference: incident.id,
  };
  return [
    h("div.line.screen-only",
      h("button", { onclick: () => print() }, "Print"),
      h("a", { href: `${url}/record.zip` }, "Download for a records request"),
      desk.role === "supervisor" && supervisorsTools(incident),
      h("b", { id: "refusal", role: "alert" }),
    ),
    h("h1", incident.drill && "DRILL · ", `Incident report: ${incident.label}, ${words.unitName(incident)}`),
    h("blockquote", words.marked(incident)),
    incident.has_audio && recording(incident.id),
    h("dl", Object.entries(facts).filter(([, value]) => value).map(([name, value]) => [h("dt", name), h("dd", value)])),
    h("h2", "Why it alerted"),
    words.reasons(incident),
    h("h2", "Timeline"),
    table(["Time", "Who", "What"], incident.timeline.map((each) => [words.dateTime(each.time), each.by ?? "spotter", each.text])),
    incident.procedures.map(procedureRecord),
    h("h2", "Traffic"),
    table(["Time", "Channel", "Unit", "Said", "Audio"], incident.traffic.map((each) => [
      words.clockTime(each.time),
      each.source,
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

async function show() {
  const [incident, desk] = await Promise.all([call(url), call("/api/desk")]);
  document.title = `Incident ${incident.id} · spotter`;
  patch(byId("report"), report(incident, desk));
}

show().catch((error) => patch(byId("report"), h("p", error.message)));
