// A change of wording is tried on past traffic first, and only what was tried can be saved.
import { h, table } from "./dom.js";
import { hearButton } from "./player.js";
import { act, changed, refresh, toast } from "./state.js";
import * as words from "./words.js";

const RESULTS = { alert: "Alert", review: "Review, no alarm", notice: "Notice, no alarm", null: "Nothing" };

export function newTrial(saveLabel, onSaved) {
  let tried = null; // { change, result }

  async function save() {
    const saved = await act("/api/tuning", tried.change);
    if (!saved) return;
    tried = null;
    await refresh.settings();
    toast("Saved. It is in use now, on every console.");
    onSaved(saved);
  }

  return {
    forget() {
      tried = null;
      changed();
    },
    /** Resolves to the result, unless it failed or something else has been tried since. */
    async run(change) {
      const mine = (tried = { change });
      changed();
      mine.result = await act("/api/tuning/trial", change);
      if (!mine.result && tried === mine) tried = null;
      if (mine.result?.exception) mine.change = { codeword: change.codeword, agency: change.agency, add_exception: mine.result.exception };
      changed();
      return tried === mine && mine.result;
    },
    view: () => h("div.trial.stack", { "aria-live": "polite" },
      tried && (tried.result ? [resultView(tried.result), h("p", tried.result.can_save ? h("button.primary", { onclick: save }, saveLabel) : "So it cannot be saved. Add a word that no crew would say there.")] : h("p.dim", "Trying it…")),
    ),
  };
}

function resultView({ checked, complete, items, sentence, calls_lost: lost }) {
  const [held, raised] = [items.filter((each) => each.before === "alert"), items.filter((each) => each.after === "alert")];
  const real = held.filter((each) => words.verdict(each) === "Real");
  const effects = [held.length > 0 && `held back ${words.count(held.length, "alert")}`, raised.length > 0 && `raised ${words.count(raised.length, "alert")}`];
  return [
    sentence && h("p", h("q", words.marked(sentence)), " would give: ", h("b", RESULTS[sentence.after])),
    h("p.effect",
      `In ${words.count(checked, "past transmission")}, this would have ${effects.filter(Boolean).join(" and ") || "changed no alert"}. `,
      real.length > 0 && h("b.warn", `▲ ${words.count(real.length, "real call")} would not have sounded.`),
    ),
    lost.length > 0 && h("p.effect.warn", h("b", "▲ A real call such as ", h("q", lost[0]), " would no longer sound.")),
    h("p.dim", !complete && "Time ran out before all of the traffic was read. ", "It goes by the transcripts; the audio is not heard again."),
    items.length > 0 && table(["Audio", "Said", "Now", "With this", "Verdict", "Channel", "When"], items.map((item) => [
      hearButton({ id: item.id, has_audio: item.has_audio ?? true }, { compact: true }),
      words.marked(item),
      RESULTS[item.before],
      h("b", RESULTS[item.after]),
      words.verdict(item),
      item.source,
      words.when(item.time),
    ])),
  ];
}
