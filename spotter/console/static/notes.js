// Notes on an incident, and a place for typed text whose own box has gone.
import { field, h, submitted } from "./dom.js";
import { draftInput, keyOf, leave, sendDraft, setDraft, strays } from "./drafts.js";
import { isListed } from "./queue.js";
import { actOn, changed, may, state } from "./state.js";
import * as words from "./words.js";

/** A box for text about an incident. Its `purpose` gives its id, and tells it from the card's other boxes. */
export const boxFor = (incident, purpose, properties) =>
  draftInput(keyOf(incident, purpose), { id: `${purpose}-input`, ...properties }, { id: incident.id, name: words.name(incident) });

export const addNote = (incident, key) => sendDraft(key, (text) => !text.trim() || actOn(incident, "note", { text }));

export function noteForm(incident) {
  const last = incident.timeline.findLast((entry) => entry.kind === "note");
  return h("form.line.note", { onsubmit: submitted(() => addNote(incident, keyOf(incident, "note"))) },
    field(`Note on ${words.name(incident)}`, boxFor(incident, "note", { required: true, maxlength: 2000 })),
    h("button", "Add note"),
    last && h("p.dim", `Last note, ${words.clockTime(last.time)} by ${last.by}: ${last.text}`),
  );
}

export const straysView = () =>
  strays((id) => !state.loaded || isListed(id)).map(({ key, about }) => {
    const done = () => [leave(key), changed()];
    return h("form.line.note.confirm", { "data-key": key, onsubmit: submitted(() => about && addNote(about, key).then(done)) },
      field(`Typed${about ? ` about ${about.name}` : ""}, and not sent`, draftInput(key, { maxlength: 2000 }, about)),
      about && may("dispatcher") && h("button", "Add as a note"),
      h("button", { type: "button", onclick: () => [setDraft(key, ""), done()] }, "Discard"),
    );
  });
