// Closing an alert, correcting its outcome, and undoing the closing.
import { reportUrl } from "./api.js";
import { byId, h, onePress, submitted } from "./dom.js";
import { draftInput, dropDraft } from "./drafts.js";
import { alarmKey, choose, partsOf, putAway, queue, sounding } from "./queue.js";
import { actOn, afterDrawing, changed, may, toast } from "./state.js";
import { proposeException } from "./tuning.js";
import * as words from "./words.js";

let asked = null; // { about, outcome }, awaiting a second press

// A new call, or a change at another desk, withdraws the question.
const about = (incident) => `${alarmKey(incident)} ${incident.later_calls?.length} ${incident.outcome}`;

export function closingView(incident) {
  const isClosed = incident.state === "closed";
  const chosen = asked?.about === about(incident) && asked.outcome;
  const ask = (outcome) => () => {
    asked = outcome && { about: about(incident), outcome };
    changed();
    afterDrawing(() => (byId("closing-input") ?? document.querySelector(".closing button"))?.focus());
  };
  const outcomes = Object.entries(words.OUTCOMES)
    .filter(([outcome]) => outcome !== incident.outcome && (incident.origin !== "drill" || outcome === "drill"));
  return h("div.closing",
    h("div.line",
      may("dispatcher") && outcomes.length > 0 && [
        h("b", isClosed ? "Correct the outcome to" : "Close as"),
        outcomes.map(([outcome, label]) =>
          h("button", { "data-key": outcome, "aria-pressed": chosen === outcome, onclick: ask(chosen === outcome ? null : outcome) }, label),
        ),
      ],
      incident.outcome === "false" && incident.span && may("supervisor") &&
        h("button", { onclick: () => proposeException(incident) }, "Make an exception…"),
      h("a", { href: reportUrl(incident.id), target: "_blank" }, "Report"),
    ),
    chosen && question(incident, chosen, ask(null)),
  );
}

function question(incident, outcome, cancel) {
  const [name, label, isClosed] = [words.name(incident), words.OUTCOMES[outcome], incident.state === "closed"];
  const close = async ({ note }, form) => {
    if (!(await actOn(incident, "close", { outcome, note }))) return;
    dropDraft(incident, "closing", form);
    asked = null;
    const next = !isClosed && (sounding()[0] ?? queue().find((each) => each.state !== "closed"));
    choose(next || incident);
    if (next) toast(`${name} is closed. Now showing ${words.name(next)}.`);
  };
  const parts = partsOf(incident).map((each) => each.label);
  return h("form.confirm", { "aria-labelledby": "closing-title", onsubmit: submitted(close) },
    h("p", { id: "closing-title" },
      h("b", isClosed ? `Change ${name} to ${label}?` : `Close ${name} as ${label}?`),
      ` Heard on ${incident.source} at ${words.when(incident.time)}`,
      parts.length > 0 && `, with ${parts.join(" and ")}`, ".",
    ),
    h("div.line",
      draftInput(incident, "closing", { name: "note", maxlength: 2000, placeholder: "Note (optional)", "aria-label": "Closing note" }),
      h("button.primary", isClosed ? "Change the outcome" : "Close on every console"),
      h("button", { type: "button", onclick: cancel }, "Cancel"),
    ),
  );
}

export const closedButtons = (incident) => [
  may("dispatcher") && h("button.undo", { onclick: onePress(() => actOn(incident, "reopen").then(() => choose(incident))) }, "Undo closing"),
  h("button.away", { onclick: onePress(() => putAway(incident)) }, "Hide"),
];
