// Closing an alert, correcting its outcome, and undoing the closing.
import { reportUrl } from "./api.js";
import { byId, h, onePress, submitted } from "./dom.js";
import { draftOf, isInUse, isTyping, keyOf, leave, sendDraft, setDraft } from "./drafts.js";
import { addNote, boxFor } from "./notes.js";
import { alarmKey, choose, inHand, queue, sounding, withParts } from "./queue.js";
import { actOn, afterDrawing, changed, isClosed, may, putAway, toast } from "./state.js";
import { proposeException } from "./tuning.js";
import * as words from "./words.js";

let asked = null; // { incident, outcome, isSent }: the incident as it was then, awaiting a second press

// A new call, or a change at another desk, withdraws the question.
const standing = (incident) => `${withParts(incident).map(alarmKey)} ${incident.calls} ${incident.outcome}`;
const stands = (incident) => asked?.incident.id === incident.id && (asked.isSent || standing(asked.incident) === standing(incident));

export function closingView(incident) {
  const chosen = stands(incident) && asked.outcome;
  const key = keyOf(incident, "closing");
  const ask = (outcome) => () => {
    asked = outcome && { incident, outcome };
    if (!outcome) leave(key);
    afterDrawing(() => (outcome ? byId("closing-input") : document.querySelector(".closing button"))?.focus());
  };
  const outcomes = Object.entries(words.OUTCOMES)
    .filter(([outcome]) => outcome !== incident.outcome && (incident.origin !== "drill" || outcome === "drill"));
  return h("div.closing",
    h("div.line",
      may("dispatcher") && outcomes.length > 0 && [
        h("b", isClosed(incident) ? "Correct the outcome to" : "Close as"),
        outcomes.map(([outcome, label]) =>
          h("button", { "data-key": outcome, "aria-pressed": chosen === outcome, onclick: ask(chosen === outcome ? null : outcome) }, label),
        ),
      ],
      incident.outcome === "false" && incident.span && may("supervisor") &&
        h("button", { onclick: () => proposeException(incident) }, "Make an exception…"),
      h("a", { href: reportUrl(incident.id), target: "_blank" }, "Report"),
    ),
    (chosen || isInUse(key)) && form(incident, chosen, ask(null)),
  );
}

/** With no `outcome` the question has been withdrawn. Its box stays, and can then only add a note. */
function form(incident, outcome, cancel) {
  const key = keyOf(incident, "closing");
  const send = () => (outcome ? close(incident, outcome) : addNote(incident, key).then(changed));
  const giveUp = () => [outcome || setDraft(key, ""), cancel()];
  return h("form.confirm", { "aria-labelledby": "closing-title", onsubmit: submitted(send) },
    h("p", { id: "closing-title", "aria-live": "polite" }, outcome ? question(incident, outcome) : withdrawn(incident)),
    h("div.line",
      boxFor(incident, "closing", { maxlength: 2000, placeholder: "Note (optional)", "aria-label": "Closing note" }),
      h("button.primary", !outcome ? "Keep as a note" : isClosed(incident) ? "Change the outcome" : "Close on every console"),
      h("button", { type: "button", onclick: giveUp }, outcome || !draftOf(key) ? "Cancel" : "Discard"),
    ),
  );
}

function question(incident, outcome) {
  const [name, label, parts] = [words.name(incident), words.OUTCOMES[outcome], incident.parts.map((each) => each.label)];
  return [
    h("b", isClosed(incident) ? `Change ${name} to ${label}?` : `Close ${name} as ${label}?`),
    ` ${words.isByHand(incident) ? "Raised" : "Heard"} on ${incident.source} at ${words.when(incident.time)}`,
    parts.length > 0 && `, with ${parts.join(" and ")}`, ".",
  ];
}

function withdrawn(incident) {
  if (isClosed(incident)) return h("b.warn", `▲ ${words.closedBy(incident)}.`);
  const wasOvertaken = asked?.incident.id === incident.id;
  return h("b.warn", wasOvertaken ? "▲ Not closed: there is news of this alert. Read it, then choose an outcome again." : "▲ Not closed.");
}

async function close(incident, outcome) {
  if (asked.isSent) return;
  const [mine, key] = [Object.assign(asked, { isSent: true }), keyOf(incident, "closing")];
  let answer;
  addNote(incident, keyOf(incident, "note"));
  await sendDraft(key, async (note) => {
    let isNoteKept = false; // as it is with a closing that comes too late
    answer = await actOn(mine.incident, "close", { outcome, note }, ({ status }) => void (isNoteKept = status === 409));
    return answer || isNoteKept;
  });
  mine.isSent = false;
  if (!answer) return changed();
  if (asked === mine) asked = null;
  leave(key);
  if (isTyping() || inHand()?.id !== incident.id) return changed(); // they have gone on to something else
  const next = !isClosed(incident) && (sounding()[0] ?? queue().find((each) => !isClosed(each)));
  choose(next || incident);
  if (next) toast(`${words.name(incident)} is closed. Now showing ${words.name(next)}.`);
}

export const closedButtons = (incident) => [
  may("dispatcher") && h("button.undo", { onclick: onePress(() => [choose(incident), actOn(incident, "reopen")]) }, "Undo closing"),
  h("button.away", { onclick: onePress(() => [withParts(incident).forEach(putAway), changed()]) }, "Hide"),
];
