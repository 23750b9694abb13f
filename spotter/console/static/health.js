// Whether it works now, and whether it did then.
import { call, query } from "./api.js";
import { acceptButton } from "./attention.js";
import { field, h, submitted, table } from "./dom.js";
import { changed, linkDown, nowMs, secondsSince, state } from "./state.js";
import * as words from "./words.js";

const MINUTE_MS = 60_000;
let week = { gaps: null };
let asked = null;
let isLoading = false;

const fetchGaps = (span) =>
  call(`/api/gaps?${query(span)}`).then((gaps) => ({ gaps }), (error) => ({ problem: error.message }));

export async function loadGaps() {
  if (isLoading) return;
  isLoading = true;
  week = await fetchGaps({});
  isLoading = false;
  changed();
}

async function ask({ at }) {
  const from = new Date(at);
  const to = new Date(Math.min(from.getTime() + MINUTE_MS, nowMs()));
  asked = { from, ...(await fetchGaps({ from: from.toISOString(), to: to.toISOString() })) };
  changed();
}

const ago = (time) => (time ? `${words.when(time)} (${words.duration(secondsSince(time))} ago)` : "never");

export function healthView() {
  const { status } = state;
  if (!status || linkDown()) return h("p.panel.warn", "Health is unknown while there is no link to spotter.");
  const test = status.self_test;
  return h("div.columns.even",
    h("div.stack",
      h("section.panel",
        h("h2", "This station"),
        h("dl",
          h("dt", "Self-test last passed"), h("dd", ago(test.last_passed)),
          test.passed === false && [h("dt.warn", "✕ Self-test failing"), h("dd", test.message)],
          h("dt", "Running since"), h("dd", ago(status.started)),
          status.heartbeat && [h("dt", "Outside heartbeat sent"), h("dd", ago(status.heartbeat.last_sent))],
          h("dt", "Model in use"), h("dd", status.model),
          h("dt", "Version"), h("dd", status.version),
          status.channels.filter((each) => each.unchecked_s > 0).map((each) => [
            h("dt.warn", `▲ Unchecked on ${each.channel}`), h("dd", words.duration(each.unchecked_s)),
          ]),
        ),
      ),
      h("section.panel",
        h("h2", "Troubles"),
        status.faults.length
          ? table(["Since", "Where", "What"], status.faults.map((each) => [words.when(each.since), each.source, [each.message, " ", acceptButton(each)]]))
          : h("p.dim", "None."),
      ),
      h("section.panel", h("h2", "Destinations"), destinations(status.destinations)),
    ),
    h("section.panel",
      h("h2", "Was it listening?"),
      h("form.line", { onsubmit: submitted(ask) },
        field("At", h("input", { name: "at", type: "datetime-local", required: true })),
        h("button.primary", "Check"),
      ),
      h("div.answer", { role: "status" }, asked && answer(asked)),
      h("h3", "Time not listening, last 7 days"),
      week.problem && h("p.warn", `▲ ${week.problem}`),
      week.gaps && (week.gaps.length ? gapTable(week.gaps) : h("p.dim", "None.")),
    ),
  );
}

function destinations(all) {
  if (!all.length) return h("p.dim", "None are set up: alerts show on consoles only.");
  return table(["Destination", "State", "Waiting", "Last delivery"], all.map((each) => [
    each.name,
    !each.ok || each.error ? h("span.warn", `▲ Failing. ${each.error ?? ""}`) : each.last_sent ? "✓ Working" : "Not used yet",
    each.pending,
    ago(each.last_sent),
  ]));
}

function answer({ from, gaps, problem }) {
  if (problem) return h("p.warn", `▲ ${problem}`);
  const minute = `the minute from ${words.dateTime(from)}`;
  if (!gaps.length) return h("p.good", h("b", "✓ Yes. "), `It was listening throughout ${minute}.`);
  return [h("p.warn", h("b", "✕ No. "), `It was not listening to everything during ${minute}.`), gapTable(gaps)];
}

const gapTable = (gaps) =>
  table(["From", "To", "Length", "Source", "Why"], [...gaps].reverse().map((gap) => [
    words.when(gap.from),
    gap.to ? words.when(gap.to) : "now",
    words.duration(gap.duration_s),
    gap.source ?? "all",
    gap.message,
  ]));
