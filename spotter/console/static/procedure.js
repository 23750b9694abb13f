// One procedure: what to say, the next step, what not to do, and the whole checklist.
import { h, onePress, submitted } from "./dom.js";
import { draftInput, keyOf, leave, sendDraft } from "./drafts.js";
import { actOn, afterDrawing, loadIncident, may } from "./state.js";
import { dueTimers, runningTimers } from "./timers.js";
import { basis, clockTime, procedureSource } from "./words.js";

/** With no `incident` (a notice), it is only to be read. `beside` goes under the cautions. */
export function procedureView(procedure, incident, beside) {
  const next = incident && procedure.steps.find((step) => step.key === procedure.next);
  return h("div.procedure", { "data-key": `${procedure.agency} ${procedure.title}` },
    h("div.doing",
      h("h3", procedure.title, " ", h("span.dim", procedureSource(procedure))),
      procedure.say_lines.map((line) => sayView(line.text, line.basis, line.cue)),
      next ? nextView(next, procedure, incident) : incident && procedure.steps.length > 0 && h("p.finished", { tabindex: -1 }, "✓ No step is left."),
      incident && procedure.questions.map((question) => questionView(question, incident)),
      h("div.checklist",
        incident && procedure.steps.length > 0 &&
          h("h4", `All steps: ${procedure.steps.filter((step) => step.done).length} of ${procedure.steps.length} done`),
        h("ol.steps", procedure.steps.map((step) =>
          h("li", { "data-key": step.key, class: step === next && "is-next" }, stepView(step, incident)),
        )),
        procedure.reference.map((part) =>
          h("details", { "data-key": part.title },
            h("summary", part.title, basis(part.basis)),
            h("ul", part.lines.map((line) => h("li", line))),
          ),
        ),
      ),
    ),
    h("div.minding",
      incident && dueTimers(procedure, incident),
      procedure.do_not_lines.length > 0 && h("div.do-not",
        h("h4", "✕ Do not"),
        h("ul", procedure.do_not_lines.map((line) => h("li", line.text, basis(line.basis)))),
      ),
      procedure.summary && h("p.summary", procedure.summary, basis(procedure.summary_basis)),
      incident && runningTimers(procedure, incident),
      beside,
    ),
  );
}

/** The box holds the words to be spoken and nothing else. */
const sayView = (text, lineBasis, cue) =>
  h("div.wording",
    h("p", h("b.label", "Say"), cue && h("b.cue", ` ${cue}:`), basis(lineBasis)),
    h("p.say", h("q", text)),
  );

function nextView(step, procedure, incident) {
  const done = async ({ target }) => {
    const column = target.closest(".doing");
    if (await actOn(incident, "step", { key: step.key })) await loadIncident(incident.id);
    // The button has gone, and the focus with it, unless that has been put somewhere else since.
    afterDrawing(() => document.activeElement === document.body && column.querySelector(".next button, .finished")?.focus({ preventScroll: true }));
  };
  // Keyed by its step: if another desk ticks this one, a press under way cannot tick the next.
  return h("div.next", { "data-key": step.key },
    h("div",
      h("p", h("b.label", "Next step"), basis(step.basis)),
      h("p.text", step.text),
      step.say && !procedure.say.includes(step.say) && sayView(step.say, step.say_basis),
    ),
    may("dispatcher") && h("button", { "aria-label": `Done: ${step.text}`, onclick: onePress(done) }, "Done"),
  );
}

function questionView({ question, answers, basis: questionBasis }, incident) {
  return h("div.question", { role: "group", "aria-label": question, "data-key": question },
    h("p", h("b", question), basis(questionBasis)),
    answers.map(({ key, answer, chosen }) =>
      h("button", { "aria-pressed": chosen, disabled: !may("dispatcher"), onclick: onePress(() => actOn(incident, "branch", { key })) },
        chosen && "✓ ", answer,
      ),
    ),
  );
}

function stepView(step, incident) {
  const words = h("span", step.text, basis(step.basis), step.say && h("span.spoken", h("q", step.say), basis(step.say_basis)));
  if (!incident) return words;
  const toggle = () => actOn(incident, "step", { key: step.key, done: !step.done });
  const agoKey = keyOf(incident, `ago ${step.key}`);
  const backdate = () => sendDraft(agoKey, (minutes) => (leave(agoKey), actOn(incident, "step", { key: step.key, ago_s: minutes * 60 })));
  const box = h("button.step", { role: "checkbox", "aria-checked": step.done, disabled: !may("dispatcher"), onclick: onePress(toggle) },
    h("span.box", { "aria-hidden": true }, step.done && "✓"),
    words,
    step.done && h("small.by", `${step.by} ${clockTime(step.time)}`),
  );
  if (step.done || !step.asks_ago || !may("dispatcher")) return box;
  return [box, h("form.line.ago", { onsubmit: submitted(backdate) },
    draftInput(agoKey, { inputmode: "numeric", pattern: "[0-9]{1,3}", required: true, "aria-label": "Minutes ago" }),
    h("button", "minutes ago"),
  )];
}
