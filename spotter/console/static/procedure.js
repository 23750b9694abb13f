// The agency's procedure: what to say, what not to, timers, branches and the checklist.
import { h, submitted } from "./dom.js";
import { actOn } from "./state.js";
import { clockTime, countdown } from "./words.js";

/** With no `incident` (a notice), it is only to be read. */
export function procedureView(procedure, incident) {
  return h("section.procedure", { "data-key": `${procedure.agency} ${procedure.title}` },
    h("h3", procedure.title, " ", h("span.dim", procedure.agency)),
    procedure.summary && h("p", procedure.summary),
    h("div.wording",
      procedure.do_not.length > 0 &&
        h("div.do-not", h("h4", "✕ Do not"), h("ul", procedure.do_not.map((line) => h("li", line)))),
      procedure.say.length > 0 &&
        h("div.say", h("h4", "Say"), procedure.say.map((line) => h("p", h("q", line)))),
    ),
    incident && procedure.timers.map((timer) => timerView(timer, incident)),
    incident && procedure.questions.map((question) => questionView(question, incident)),
    h("ol.steps", procedure.steps.map((step) => h("li", { "data-key": step.key }, stepView(step, incident)))),
    procedure.reference.map(({ title, lines }) =>
      h("details", { "data-key": title }, h("summary", title), h("ul", lines.map((line) => h("li", line)))),
    ),
  );
}

function timerView(timer, incident) {
  const remainingS = timer.remaining_s - (performance.now() - incident.fetchedAtMs) / 1000;
  // A stopped timer keeps its place, or the checklist would move under the pointer.
  const reading = { stopped: "off", waiting: countdown(timer.after_s), running: `in ${countdown(remainingS)}`, due: "DUE" }[timer.state];
  return h("p.timer", { "data-key": timer.key, class: timer.state },
    h("b", reading),
    h("span",
      timer.state !== "due" && "Reminder: ",
      timer.text,
      timer.state === "waiting" && " (not started)",
      timer.repeats && timer.marks > 0 && ` (${timer.marks} so far)`,
    ),
  );
}

function questionView({ question, answers }, incident) {
  return h("div.question", { role: "group", "aria-label": question, "data-key": question },
    h("b", question),
    answers.map(({ key, answer, chosen }) =>
      h("button", { "aria-pressed": chosen, onclick: () => actOn(incident, "branch", { key }) }, chosen && "✓ ", answer),
    ),
  );
}

function stepView(step, incident) {
  const words = h("span", step.text, step.say && h("q.spoken", step.say));
  if (!incident) return words;
  const toggle = () => actOn(incident, "step", { key: step.key, done: !step.done });
  const backdate = ({ minutes }) => actOn(incident, "step", { key: step.key, ago_s: minutes * 60 });
  const box = h("button.step", { role: "checkbox", "aria-checked": step.done, onclick: toggle },
    h("span.box", { "aria-hidden": true }, step.done && "✓"),
    words,
    step.done && h("small.dim", `${step.by} ${clockTime(step.time)}`),
  );
  if (step.done || !step.asks_ago) return box;
  return [box, h("form.line.ago", { onsubmit: submitted(backdate) },
    h("input", { name: "minutes", type: "number", min: 0, max: 720, required: true, "aria-label": "Minutes ago" }),
    h("button", "minutes ago"),
  )];
}
