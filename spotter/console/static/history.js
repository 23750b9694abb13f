import { call, query, reportUrl } from "./api.js";
import { field, h, submitted, table } from "./dom.js";
import { transmissionRow } from "./live.js";
import { hearButton } from "./player.js";
import { choose } from "./queue.js";
import { changed, loadIncident, state, toast } from "./state.js";
import * as words from "./words.js";

const DAY_MS = 24 * 3600 * 1000;
let typed = { kind: "incidents" };
let found = { kind: "incidents", items: [], next: null, problem: null, done: false };
let latestSearch = 0;

function filters() {
  const { kind, from, to, ...rest } = typed;
  const startOf = (day, laterMs) => day && new Date(new Date(`${day}T00:00`).getTime() + laterMs).toISOString();
  return { ...rest, from: startOf(from, 0), to: startOf(to, DAY_MS) };
}

export async function search(before = null) {
  const number = ++latestSearch;
  const result = { kind: typed.kind, items: before ? found.items : [], next: null, done: true };
  try {
    const page = await call(`/api/history/${typed.kind}?${query({ ...filters(), before })}`);
    Object.assign(result, { items: [...result.items, ...page.items], next: page.next });
  } catch (error) {
    result.problem = error.message;
  }
  if (number !== latestSearch) return;
  found = result;
  changed();
}

const menu = (name, choices) =>
  h("select", { name, onchange: (event) => event.target.form.requestSubmit() },
    choices.map(([value, label]) => h("option", { value, selected: value === typed[name] }, label)),
  );
const box = (name, more) => h("input", { name, value: typed[name], maxlength: 200, ...more });

export function historyView() {
  const submit = (fields) => {
    typed = fields;
    search();
  };
  return h("section.panel",
    h("form.line", { role: "search", onsubmit: submitted(submit) },
      field("Look in", menu("kind", [["incidents", "Incidents"], ["transmissions", "All traffic"]])),
      field("Words or unit", box("text", { type: "search" })),
      field("Channel", box("channel", { list: "channel-names" })),
      field("From", box("from", { type: "date" })),
      field("To", box("to", { type: "date" })),
      typed.kind === "incidents" && [
        field("Codeword", menu("codeword", [["", "Any"], ...state.codewords.map((each) => [each.id, each.label])])),
        field("Outcome", menu("outcome", [["", "Any"], ...Object.entries(words.OUTCOMES)])),
      ],
      h("button.primary", "Search"),
      h("a", { href: `/api/export/${typed.kind}.csv?${query(filters())}`, download: true }, "Export CSV"),
    ),
    results(),
    found.next && h("button", { onclick: () => search(found.next) }, "Show older"),
  );
}

async function open(id) {
  const incident = await loadIncident(id);
  if (incident) choose(incident);
  else toast("That incident could not be fetched.", true);
}

function results() {
  if (found.problem) return h("p.warn", `▲ ${found.problem}`);
  if (!found.items.length) return h("p.dim", found.done ? "Nothing found." : "Searching…");
  if (found.kind === "transmissions") return h("ul.rows", found.items.map(transmissionRow));
  return table(
    ["Audio", "When", "What", "Unit", "Channel", "Said", "State", "More"],
    found.items.map((each) => [
      hearButton(each, { compact: true }),
      words.dateTime(each.time),
      h("b", each.drill && "DRILL · ", each.label),
      words.unitName(each),
      each.source,
      words.marked(each),
      words.stateWords(each),
      h("span.line",
        h("button", { "aria-label": `Open ${words.name(each)}`, onclick: () => open(each.id) }, "Open"),
        h("a", { href: reportUrl(each.id), target: "_blank" }, "Report"),
      ),
    ]),
  );
}
