// What did not sound: near misses, calls in a silent trial, and what was kept quiet. Each is one press from an alert.
import { reviewUrl } from "./api.js";
import { h, onePress } from "./dom.js";
import { hearButton } from "./player.js";
import { act, may, refresh, state } from "./state.js";
import * as words from "./words.js";

const KEPT_QUIET = {
  "read-back": ["Taken for a read-back", "Make it an alert"],
  duplicate: ["Taken for the same call", "Make it an alert"],
  filter: ["Channel left out", "Listen to this channel"],
  loop: ["Repeated words cut", "Restore the words"],
};

const outOfDate = (name) => state.problems[name] && h("p.warn", `▲ This list may be out of date: ${state.problems[name]}`);

export function reviewView() {
  const unlisted = state.reviews_waiting - state.reviews.length;
  return h("div.stack",
    h("section.panel",
      h("h2", state.reviews.some((each) => each.would_alert) ? "Calls to judge" : "Near misses"),
      outOfDate("reviews"),
      !state.reviews.length && h("p.dim", "Nothing to review."),
      h("ul.reviews", state.reviews.map(row)),
      unlisted > 0 && h("p.dim", `${unlisted} more will be listed as these are judged.`),
    ),
    h("section.panel",
      h("h2", "Kept quiet"),
      outOfDate("passedOver"),
      !state.passedOver.length && h("p.dim", "Nothing. A read-back, a duplicate or a channel that is left out is listed here, with the reason."),
      h("ul.reviews", state.passedOver.map(passedOverRow)),
    ),
  );
}

export function otherReading(item) {
  const other = words.otherReading(item);
  return other && h("p.other-reading", item.later_calls?.length ? "The first call was also heard as " : "Also heard as ", h("q", other));
}

function row(item) {
  const decide = (verdict) => onePress(() => act(`${reviewUrl(item.id)}/${verdict}`).then(refresh.reviews));
  const facts = [words.unitName(item), item.agency, item.source, words.when(item.time)];
  return h("li", { "data-key": item.id },
    h("div.said",
      h("p", h("b", item.would_alert ? `Would have alerted: ${item.label}` : `${item.label}?`), facts.filter(Boolean).map((each) => ` · ${each}`)),
      h("blockquote", words.marked(item)),
      otherReading(item),
      h("details.dim", h("summary", item.why.rule || "Why"), words.reasons(item)),
    ),
    h("div.line",
      hearButton(item),
      may("dispatcher") && [
        h("button.danger", { onclick: decide("promote") }, "Make it an alert"),
        item.would_alert && h("button", { onclick: decide("confirm") }, "A true call"),
        h("button", { onclick: decide("dismiss") }, "Not a call"),
      ],
    ),
  );
}

export function passedOverRow(item) {
  const [what, remedy] = KEPT_QUIET[item.kind];
  const overturn = () => act(`/api/passed-over/${encodeURIComponent(item.id)}/overturn`).then(refresh.passedOver);
  return h("li", { "data-key": item.id },
    h("div.said",
      h("p", h("b", what), [item.agency, item.source, words.when(item.time)].filter(Boolean).map((each) => ` · ${each}`)),
      item.text && h("blockquote", item.text),
      h("p.dim", item.reason),
    ),
    h("div.line",
      item.transmission_id && hearButton({ id: item.transmission_id }),
      item.overturned_by
        ? h("span.dim", `Overturned by ${item.overturned_by}`)
        : may("dispatcher") && h("button.danger", { onclick: onePress(overturn) }, remedy),
    ),
  );
}
