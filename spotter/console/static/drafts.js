// What has been typed and not yet sent. Only sending or discarding it takes it away, and a redraw
// never takes the keyboard from its box, so its letters never run as shortcuts.
import { h } from "./dom.js";
import { remembered } from "./remembered.js";

const [store, typist] = [remembered("drafts"), remembered("typist")];
const joined = (...texts) => texts.filter(Boolean).join(" ");
const boxOf = (key) => document.querySelector(`[data-draft="${CSS.escape(key)}"]`);

let drafts = JSON.parse(store.get() || "{}"); // by key: { text, caret, sending, about }
let lostKey = null; // its box went while it was being typed in
const submittedValues = new WeakMap(); // by box, for a form that goes once it has been sent
addEventListener("submit", () => submittedValues.set(document.activeElement, document.activeElement.value), true);

// Whatever was on its way when the page was left may not have arrived.
for (const [key, { text, sending = [] }] of Object.entries(drafts)) save(key, { text: joined(...sending, text), sending: [] });

function save(key, changes) {
  const draft = (drafts[key] = { text: "", sending: [], ...drafts[key], ...changes });
  if (!draft.text && !draft.sending.length) delete drafts[key];
  store.set(JSON.stringify(drafts));
}

export const draftOf = (key) => drafts[key]?.text ?? "";
export const isTyping = () => document.activeElement.matches("input:not([type=range]), select, textarea");
/** A form whose box is in use stays on screen, whatever has become of its subject. */
export const isInUse = (key) => draftOf(key) !== "" || document.activeElement.dataset.draft === key;

export function setDraft(key, text, about = drafts[key]?.about) {
  save(key, { text, caret: text.length, about });
  if (boxOf(key)) boxOf(key).value = text;
}

/** One person's drafts are not shown to the next who signs in. */
export function claimDrafts(account) {
  if (typist.get() && typist.get() !== account) store.set(JSON.stringify((drafts = {})));
  typist.set(account);
}

/** `about` is the `{ id, name }` of the incident that the text is for, if it is for one. */
export function draftInput(key, properties, about) {
  const oninput = ({ target }) => save(key, { text: target.value, caret: target.selectionEnd, about });
  const onfocus = ({ target }) => drafts[key] && (target.selectionStart = target.selectionEnd = drafts[key].caret);
  return h("input", { "data-key": key, "data-draft": key, value: draftOf(key), autocomplete: "off", oninput, onfocus, ...properties });
}

export const keyOf = (incident, purpose) => `${incident.id} ${purpose}`;

/** Empties the box at once, for whatever is typed next, and puts the text back unless `send` succeeds. */
export async function sendDraft(key, send) {
  const { text = "", sending = [], about } = drafts[key] ?? {};
  save(key, { sending: text ? [...sending, text] : sending });
  setDraft(key, "");
  const answer = await send(text);
  if (!answer) setDraft(key, joined(text, draftOf(key)), about);
  save(key, { sending: (drafts[key]?.sending ?? []).filter((each) => each !== text) });
  return answer;
}

/** Gives the keyboard back to the shortcuts, unless more has been typed. */
export const leave = (key) => draftOf(key) || boxOf(key)?.blur();

/** The drafts that need a box of their own: the one that lost its box, and those whose incident has left. */
export function strays(isListed) {
  const left = Object.entries(drafts).filter(([, { text, about }]) => text && about && !isListed(about.id));
  return [...new Set([...left.map(([key]) => key), lostKey])].filter(Boolean).map((key) => ({ key, about: drafts[key]?.about }));
}

/** Runs `draw`. If that takes away the box being typed in, the typing goes on in a stray's box. */
export function keepingTheKeyboard(draw) {
  const box = isTyping() && document.activeElement;
  if (lostKey && !isInUse(lostKey)) lostKey = null;
  draw();
  if (!box || document.activeElement === box) return;
  if (box.isConnected) return box.focus({ preventScroll: true });
  if (box.matches("select, [type=checkbox], [type=radio]") || submittedValues.get(box) === box.value) return; // nothing is being typed
  const key = box.dataset.draft ?? "stray";
  save(key, { text: box.value, caret: box.selectionEnd ?? box.value.length });
  if (!boxOf(key)) {
    lostKey = key;
    draw();
  }
  boxOf(key).focus();
}
