import { call, query, reportUrl } from "./api.js";
import { field, h, submitted, table } from "./dom.js";
import { transmissionRow } from "./live.js";
import { hearButton } from "./player.js";
import { choose } from "./queue.js";
import { changed, loadIncident, may, state, toast } from "./state.js";
import * as words from "./words.js";

let typed = { kind: "incidents" };
let found = { kind: "incidents", items: [], next: null, problem: null, done: false };
let latestSearch = 0;
const codewordsFound = new Map(); // one may since have been taken out of the config

function filters() {
  const { kind, from, to, ...rest } = typed;
  const at = (day, time) => day && new Date(`${day}T${time}`).toJSON(); // a local day can have 23 or 25 hours
  return { ...rest, from: at(from, "00:00"), to: at(to, "24:00") };
}

export async function search(before = null) {
  const number = ++latestSearch;
  const result = { kind: typed.kind, items: before ? found.items : [], next: null, done: true };
  try {
    const page = typed.kind === "access"
      ? { items: await call("/api/access-log?limit=500") }
      : await call(`/api/history/${typed.kind}?${query({ ...filters(), before })}`);
    for (const each of page.items) if (each.codeword) codewordsFound.set(each.codeword, each.label);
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
    choices.map(([value, label]) => h("option", { value, "data-key": value, selected: value === typed[name] }, label)),
  );
const box = (name, more) => h("input", { name, value: typed[name], maxlength: 200, ...more });

export function historyView() {
  // Export follows what is in the boxes, whether or not Search has been pressed.
  const oninput = ({ currentTarget: form }) => {
    typed = Object.fromEntries(new FormData(form));
    form.querySelector("a")?.setAttribute("href", exportUrl());
  };
  const kinds = [["incidents", "Incidents"], ["transmissions", "All traffic"], ...(may("supervisor") ? [["access", "Access log"]] : [])];
  const codewords = new Map([...codewordsFound, ...[...state.codewords, ...state.settings.codewords].map((each) => [each.id, each.label])]);
  return h("section.panel",
    h("form.line", { role: "search", oninput, onsubmit: submitted(() => search()) },
      field("Look in", menu("kind", kinds)),
      typed.kind !== "access" && [
        field("Words or unit", box("text", { type: "search" })),
        field("Channel", box("channel", { list: "channel-names" })),
        field("From", box("from", { type: "date" })),
        field("To", box("to", { type: "date" })),
        typed.kind === "incidents" && [
          field("Codeword", menu("codeword", [["", "Any"], ...[...codewords].sort(([, a], [, b]) => a.localeCompare(b))])),
          field("Outcome", menu("outcome", [["", "Any"], ...Object.entries(words.OUTCOMES)])),
        ],
        h("button.primary", "Search"),
        h("a", { href: exportUrl(), download: true }, "Export CSV"),
      ],
    ),
    results(),
    found.next && h("button", { onclick: () => search(found.next) }, "Show older"),
  );
}

const exportUrl = () => `/api/export/${typed.kind}.csv?${query(filters())}`;

async function open(id) {
  const incident = await loadIncident(id);
  if (incident) choose(incident);
  else toast("That incident could not be fetched.", true);
}

function results() {
  if (found.problem) return h("p.warn", `▲ ${found.problem}`);
  if (!found.items.length) return h("p.dim", found.done ? "Nothing found." : "Searching…");
  if (found.kind === "transmissions") return h("ul.rows", found.items.map(transmissionRow));
  if (found.kind === "access") {
    return table(["When", "Who", "Did", "To", "Detail"], found.items.map((each) => [words.dateTime(each.time), each.by, each.action, each.subject, each.detail]));
  }
  return table(
    ["Audio", "When", "What", "Unit", "Channel", "Said", "State", "More"],
    found.items.map((each) => [
      hearButton(each, { compact: true }),
      words.dateTime(each.time),
      h("b", each.drill && "DRILL · ", each.label),
      [words.unitName(each), each.agency && h("div.dim", each.agency)],
      each.source,
      words.marked(each),
      [words.stateWords(each), each.held && h("div.dim", "On hold")],
      h("span.line",
        h("button", { "aria-label": `Open ${words.name(each)}`, onclick: () => open(each.id) }, "Open"),
        h("a", { href: reportUrl(each.id), target: "_blank" }, "Report"),
      ),
    ]),
  );
}
