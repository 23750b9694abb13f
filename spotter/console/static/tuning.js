// Moves a codeword's sensitivity over recent traffic. Nothing changes until it is saved.
import { call, query } from "./api.js";
import { field, h, table } from "./dom.js";
import { hearButton } from "./player.js";
import { act, changed, refresh, state, toast } from "./state.js";
import * as words from "./words.js";

const RELOAD_WAIT_MS = 4000;
let codewordId = null;
let trial = null; // the slider's position, once moved
let recent = { items: [], can_save: false };

const chosen = () => state.codewords.find((each) => each.id === codewordId) ?? tunable()[0];
const tunable = () => state.codewords.filter((each) => each.id !== "emergency-button");
const alertsAt = (item, sensitivity) => item.alerts_from !== null && item.alerts_from <= sensitivity;

export async function loadTuning() {
  if (!state.codewords.length) state.codewords = await call("/api/codewords").catch(() => []);
  else refresh.codewords();
  const id = chosen()?.id;
  const answer = await call(`/api/tuning?${query({ codeword: id })}`).catch((error) => ({ items: [], problem: error.message }));
  if (id === chosen()?.id) recent = answer;
  changed();
}

function verdictOf(item) {
  if (item.outcome) return words.OUTCOMES[item.outcome];
  return { promoted: "Real", dismissed: "Not a call" }[item.verdict] ?? "";
}

export function tuningView() {
  const codeword = chosen();
  if (!codeword) return h("p.panel.dim", "There are no codewords to tune.");
  const sensitivity = trial ?? codeword.sensitivity;
  const choose = (event) => {
    [codewordId, trial, recent] = [event.target.value, null, { ...recent, items: [] }];
    loadTuning();
  };
  const move = (event) => {
    trial = event.target.valueAsNumber;
    changed();
  };
  const save = async () => {
    if (!(await act("/api/tuning", { codeword: codeword.id, sensitivity }))) return;
    toast(`Saved to the config file: ${codeword.label} at ${sensitivity.toFixed(2)}.`);
    setTimeout(refresh.codewords, RELOAD_WAIT_MS);
  };
  const moved = sensitivity !== codeword.sensitivity;
  return h("section.panel",
    h("div.line",
      field("Codeword", h("select", { onchange: choose },
        tunable().map((each) => h("option", { value: each.id, selected: each === codeword }, each.label)),
      )),
      field(`Sensitivity ${sensitivity.toFixed(2)} (in use: ${codeword.sensitivity.toFixed(2)})`,
        h("input", { "data-key": codeword.id, type: "range", min: 0, max: 1, step: 0.01, value: sensitivity, oninput: move }),
      ),
      h("button.primary", { disabled: !moved || !recent.can_save, onclick: save }, "Save"),
      h("a", { href: "/api/export/labels.zip", download: true, title: "Closed incidents and review verdicts, for spotter tune" }, "Export labels"),
    ),
    recent.problem && h("p.warn", `▲ ${recent.problem}`),
    moved && !recent.can_save && h("p.dim", "spotter was started with no config file. Put this in one, and start it with --config:",
      h("pre", `[codewords.${JSON.stringify(codeword.id)}]\nsensitivity = ${sensitivity}`),
    ),
    effect(codeword, sensitivity),
  );
}

function effect(codeword, sensitivity) {
  const { items } = recent;
  if (!items.length) return h("p.dim", `Nothing in recent traffic sounded like ${codeword.label}.`);
  const alerting = items.filter((each) => alertsAt(each, sensitivity));
  const lost = items.filter((each) => verdictOf(each) === "Real" && !alertsAt(each, sensitivity));
  const result = (item) => {
    const [now, then] = [alertsAt(item, codeword.sensitivity), alertsAt(item, sensitivity)];
    return [then ? h("b", "● Alerts") : h("span.dim", "○ No alarm"), now !== then && h("b.warn", " (changed)")];
  };
  return [
    h("p.effect", { role: "status" },
      `${alerting.length} of ${items.length} recent candidates would have alerted. `,
      lost.length > 0 && h("b.warn", `▲ ${words.count(lost.length, "real call")} would not have.`),
    ),
    table(["", "Result", "Alerts from", "Said", "Verdict", "Channel", "When"], items.map((item) => [
      hearButton(item, true),
      result(item),
      item.alerts_from?.toFixed(2) ?? "never",
      words.marked(item),
      verdictOf(item),
      item.source,
      words.when(item.time),
    ])),
  ];
}
