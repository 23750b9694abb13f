// A procedure's reminders. One that no longer applies is left out, never struck out.
import { h } from "./dom.js";
import { secondsSince } from "./state.js";
import { basis, countdown } from "./words.js";

const MARK_SHOWN_S = 60;

const remainingS = (timer, incident) => timer.remaining_s - (performance.now() - incident.fetchedAtMs) / 1000;

/** It falls due by this console's own count, without waiting to be told. */
const isDue = (timer, incident) => timer.state === "due" || (timer.state === "running" && remainingS(timer, incident) <= 0);

/** A repeating timer is already counting again, so the mark that it passed shows for a minute. */
function dueIn(procedure, incident) {
  const called = incident.timeline.findLast((entry) => entry.kind === "timer");
  return procedure.timers.flatMap((timer) => {
    if (isDue(timer, incident)) return [timer];
    const justMarked = timer.state === "running" && timer.marks > 0 && timer.after_s - timer.remaining_s < MARK_SHOWN_S;
    return justMarked && called && secondsSince(called.time) < MARK_SHOWN_S ? [{ ...timer, text: called.text }] : [];
  });
}

export const hasDue = (procedure, incident) => dueIn(procedure, incident).length > 0;
export const dueTexts = (incident) => incident.procedures.flatMap((each) => dueIn(each, incident)).map((each) => each.text);

export const dueTimers = (procedure, incident) =>
  dueIn(procedure, incident).map((timer) => h("p.timer.due", h("b", "DUE"), h("span", timer.text, basis(timer.basis))));

export const runningTimers = (procedure, incident) =>
  procedure.timers
    .filter((timer) => timer.state === "running" && !isDue(timer, incident))
    .map((timer) => h("p.timer.running",
      h("b", `in ${countdown(remainingS(timer, incident))}`),
      h("span", `Reminder: ${timer.text}`, basis(timer.basis)),
    ));
