// Near misses: quiet, and one press from being an alert.
import { h, onePress } from "./dom.js";
import { hearButton } from "./player.js";
import { act, may, refresh, state } from "./state.js";
import * as words from "./words.js";

export function reviewView() {
  return h("section.panel",
    h("h2", "Near misses"),
    state.problems.reviews && h("p.warn", `▲ This list may be out of date: ${state.problems.reviews}`),
    !state.reviews.length && h("p.dim", "Nothing to review."),
    h("ul.reviews", state.reviews.map(row)),
  );
}

function row(item) {
  const decide = (verdict) => onePress(async () => {
    await act(`/api/reviews/${encodeURIComponent(item.id)}/${verdict}`);
    refresh.reviews();
  });
  return h("li", { "data-key": item.id },
    h("div.said",
      h("p", h("b", `${item.label}?`), ` · ${words.unitName(item)} · ${item.source} · ${words.when(item.time)}`),
      h("blockquote", words.marked(item)),
      h("details.dim", h("summary", item.why.rule || "Why"), words.reasons(item)),
    ),
    h("div.line",
      hearButton(item),
      may("dispatcher") && [
        h("button.danger", { onclick: decide("promote") }, "Make it an alert"),
        h("button", { onclick: decide("dismiss") }, "Not a call"),
      ],
    ),
  );
}
