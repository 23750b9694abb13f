// Codewords that must not be counted on, and the log of changes.
import { h, table } from "./dom.js";
import { state } from "./state.js";
import * as words from "./words.js";

const MAX_NAMED = 4;

const changedBy = ({ by, where }) => (where === "console" ? by : by ? `${by} (${where})` : where);

/** On every console, and it cannot be dismissed. */
export function weakenedView() {
  const groups = new Map();
  const { weakened } = state.settings;
  for (const { codeword, label, how, source, agency, change } of weakened) {
    const isEveryones = weakened.filter((each) => each.codeword === codeword && each.how === how && each.source === source).length >= state.agencies.length;
    const ending = `${how}${isEveryones ? "" : ` for ${agency}`}${source ? ` on ${source}` : ""}${change ? ` (${changedBy(change)}, ${words.when(change.time)})` : ""}`;
    groups.set(ending, [...new Set([...(groups.get(ending) ?? []), label])]);
  }
  return groups.size > 0 && h("p.weakened",
    h("b", "▲ Listen for these yourself. "),
    [...groups].map(([ending, labels]) =>
      h("span", { title: labels.join(", ") }, h("b", labels.length > MAX_NAMED ? `${labels.length} codewords` : labels.join(", ")), `: ${ending}. `),
    ),
  );
}

export function weakenedPill() {
  const { weakened } = state.settings;
  const number = new Set(weakened.map((each) => each.codeword)).size;
  const how = weakened.every((each) => each.how === "off") ? "off" : "weakened";
  return number > 0 && h("b.pill.warn", `▲ ${number} `, h("span", number === 1 ? "codeword " : "codewords "), how);
}

export const logView = (entries) =>
  h("section.panel.log",
    h("h2", "Changes of settings"),
    entries.length
      ? table(["When", "Who", "Setting", "Change"], entries.map((each) => [words.dateTime(each.time), changedBy(each), each.setting, each.text]))
      : h("p.dim", "None yet."),
  );
