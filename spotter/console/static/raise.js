// The form for a manual alert or a drill.
import { byId, field, h, submitted } from "./dom.js";
import { choose } from "./queue.js";
import { act, state } from "./state.js";

const dialog = byId("raise");

export function openRaise(drill) {
  const send = async (fields, form) => {
    const given = Object.fromEntries(Object.entries(fields).filter(([, value]) => value.trim()));
    form.inert = true; // a second press would raise a second alert
    const incident = await act("/api/incidents", { ...given, drill });
    form.inert = false;
    if (!incident) return;
    dialog.close();
    choose(incident);
  };
  const alarming = state.codewords.filter((each) => each.severity !== "advisory");
  dialog.replaceChildren(
    h("form.stack", { onsubmit: submitted(send) },
      h("h2", { id: "raise-title" }, drill ? "Start a drill" : "Manual alert"),
      h("p", drill
        ? "Sounds on every console and goes to the destinations, marked as a drill."
        : "Sounds on every console and goes to the destinations, as a real call."),
      field("Codeword", h("select", { name: "codeword" },
        h("option", { value: "" }, "None"),
        alarming.map((each) => h("option", { value: each.id }, each.label)),
      )),
      field("Unit", h("input", { name: "unit", maxlength: 100, list: "unit-names" })),
      field("Channel", h("input", { name: "channel", maxlength: 100, list: "channel-names" })),
      field("Note", h("input", { name: "note", maxlength: 2000, autocomplete: "off" })),
      h("div.line",
        h(drill ? "button.primary" : "button.danger", drill ? "Start drill" : "Raise alert"),
        h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
      ),
    ),
  );
  // Not modal: an alert that comes in meanwhile must still be one press from acknowledged.
  dialog.show();
}

dialog.onkeydown = (event) => event.key === "Escape" && dialog.close();
