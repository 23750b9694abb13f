// The form for a manual alert or a drill. It lies beside the alerts, never over them.
import { byId, field, h, submitted } from "./dom.js";
import { draftInput, draftOf, setDraft } from "./drafts.js";
import { choose } from "./queue.js";
import { act, afterDrawing, changed, state } from "./state.js";

const FIELDS = ["codeword", "agency", "unit", "channel", "note"];
const dialog = byId("raise");
let isOpen = false;
let isDrill = false;
let isSent = false; // a second press would raise a second alert

const keyOf = (name) => `${isDrill ? "drill" : "manual"} ${name}`;

export function openRaise(drill) {
  [isOpen, isDrill] = [true, drill];
  afterDrawing(() => {
    dialog.show(); // not modal: an alert that comes in meanwhile must still be one press from acknowledged
    dialog.querySelector("select").focus();
  });
}

function shut(discardedKeys) {
  discardedKeys.forEach((key) => setDraft(key, ""));
  if (dialog.contains(document.activeElement)) document.activeElement.blur();
  isOpen = false;
  dialog.close();
  changed();
}

async function send(fields) {
  if (isSent) return;
  const [given, keys] = [Object.entries(fields).filter(([, value]) => value.trim()), FIELDS.map(keyOf)];
  isSent = true;
  const incident = await act("/api/incidents", { ...Object.fromEntries(given), drill: isDrill });
  isSent = false;
  if (!incident) return;
  shut(keys);
  choose(incident);
}

const box = (name, properties) => draftInput(keyOf(name), { name, maxlength: 100, ...properties });
const menu = (name, choices) =>
  h("select", { name, "data-draft": keyOf(name), onchange: ({ target }) => setDraft(keyOf(name), target.value) },
    choices.map(([value, label]) => h("option", { value, selected: value === draftOf(keyOf(name)) }, label)),
  );

export const raiseView = () =>
  isOpen && h("form.stack", { "data-key": keyOf("form"), onsubmit: submitted(send) },
    h("h2", { id: "raise-title" }, isDrill ? "Start a drill" : "Manual alert"),
    h("p.dim", `Sounds and pages, ${isDrill ? "marked as a drill" : "as a real call"}.`),
    field("Codeword", menu("codeword", [["", "None"], ...state.codewords.filter((each) => each.severity !== "advisory").map((each) => [each.id, each.label])])),
    state.agencies.length > 1 && field("Agency", menu("agency", [["", "All, or not known"], ...state.agencies.map((name) => [name, name])])),
    field("Unit", box("unit", { list: "unit-names" })),
    field("Channel", box("channel", { list: "channel-names" })),
    field("Note", box("note", { maxlength: 2000 })),
    h("div.line",
      h(isDrill ? "button.primary" : "button.danger", isDrill ? "Start drill" : "Raise alert"),
      h("button", { type: "button", onclick: () => shut(FIELDS.map(keyOf)) }, "Cancel"),
    ),
  );

dialog.onkeydown = (event) => event.key === "Escape" && shut([]); // what was typed is kept
