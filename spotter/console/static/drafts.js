// What has been typed about each incident and not yet sent. It outlives a change of alert.
import { h } from "./dom.js";

const drafts = new Map();

export function draftInput(incident, purpose, properties) {
  const key = `${incident.id} ${purpose}`;
  const oninput = ({ target }) => drafts.set(key, target.value);
  return h("input", { id: `${purpose}-input`, "data-key": key, value: drafts.get(key), autocomplete: "off", oninput, ...properties });
}

export function dropDraft(incident, purpose, form) {
  drafts.delete(`${incident.id} ${purpose}`);
  form.querySelector("input").value = "";
}
