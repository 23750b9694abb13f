// Sensitivities, exceptions and the site's own codewords. Nothing changes until it is saved.
import { call, query } from "./api.js";
import { byId, field, h, submitted, table } from "./dom.js";
import { hearButton } from "./player.js";
import { logView } from "./settings.js";
import { act, afterDrawing, changed, may, refresh, state, toast } from "./state.js";
import { newTrial } from "./trial.js";
import * as words from "./words.js";

let codewordId = null;
let slider = null; // its position, once moved
let recent = { items: [] };
let log = [];

const tunable = () => state.settings.codewords.filter((each) => each.phrases.length > 0);
const chosen = () => tunable().find((each) => each.id === codewordId) ?? tunable()[0];
const alertsAt = (item, sensitivity) => item.alerts_from !== null && item.alerts_from <= sensitivity;

const exceptionTrial = newTrial("Save the exception", () => byId("exception-input")?.form.reset());
const codewordTrial = newTrial("Add the codeword", ({ codeword }) => {
  byId("new-codeword")?.reset();
  chooseCodeword(codeword);
});

export async function loadTuning() {
  if (!tunable().length) state.settings = await call("/api/settings").catch(() => state.settings);
  const id = chosen()?.id;
  const answer = await call(`/api/tuning?${query({ codeword: id })}`).catch((error) => ({ items: [], problem: error.message }));
  if (id === chosen()?.id) recent = answer;
  log = await call("/api/settings/log").catch(() => log);
  changed();
}

function chooseCodeword(id) {
  if (id !== chosen()?.id) recent = { items: [] };
  [codewordId, slider] = [id, null];
  exceptionTrial.forget();
  loadTuning();
}

/** Offers the codeword with the word after it, or else the one before, and tries that at once. */
export function proposeException({ codeword, utterance, span }) {
  const [before, word, after] = words.splitAt(utterance, span);
  const following = after.match(/^[ -][\p{L}\p{N}'’]+/u)?.[0];
  const phrase = following ? word + following : (before.match(/[\p{L}\p{N}'’]+[ -]$/u)?.[0] ?? "") + word;
  location.hash = "tuning";
  chooseCodeword(codeword);
  if (phrase !== word) exceptionTrial.run({ codeword, add_exception: phrase });
  afterDrawing(() => {
    const input = byId("exception-input");
    input.value = phrase;
    input.focus();
    input.scrollIntoView({ block: "center" });
  });
}

async function save(change, done) {
  if (!(await act("/api/tuning", change))) return;
  await refresh.settings();
  slider = null;
  toast(done);
}

export function tuningView() {
  const codeword = chosen();
  return h("div.stack",
    !may("supervisor") && h("p.dim", "Only a supervisor can change these settings."),
    codeword && [codewordView(codeword), exceptionsView(codeword)],
    may("supervisor") && newCodewordView(),
    logView(log),
  );
}

function codewordView(codeword) {
  const { id, label, enabled } = codeword;
  const sensitivity = slider ?? codeword.sensitivity;
  const move = (event) => {
    slider = event.target.valueAsNumber;
    changed();
  };
  // Asked in the page: the browser's own box would freeze it, and no alert would show.
  const lastResort = (summary, warning, action, change, done) =>
    h("details.last-resort", { "data-key": `${id} ${summary}` },
      h("summary", summary),
      h("p.line", warning, h("button.danger", { onclick: () => save({ codeword: id, ...change }, done) }, action)),
    );
  return h("section.panel", { "data-key": "codeword" },
    h("div.line",
      field("Codeword", h("select", { onchange: (event) => chooseCodeword(event.target.value) },
        tunable().map((each) => h("option", { "data-key": `${each.id} ${each === codeword}`, value: each.id, selected: each === codeword }, each.label, !each.enabled && " (off)")),
      )),
      field(`Sensitivity ${sensitivity.toFixed(2)} (in use: ${codeword.sensitivity.toFixed(2)})`,
        h("input", { "data-key": `${id} ${codeword.sensitivity}`, type: "range", min: 0, max: 1, step: 0.01, value: sensitivity, oninput: move }),
      ),
      may("supervisor") && h("button.primary", {
        disabled: sensitivity === codeword.sensitivity,
        onclick: () => save({ codeword: id, sensitivity }, `Saved: ${label} at ${sensitivity.toFixed(2)}.`),
      }, "Save"),
      h("a", { href: "/api/export/labels.zip", download: true, title: "Closed incidents and review verdicts, for spotter tune" }, "Export labels"),
    ),
    h("p.dim", `Listens for: ${codeword.phrases.join("; ")}`),
    !enabled && h("p.line", h("b.warn", `▲ ${label} is off.`),
      may("supervisor") && h("button", { onclick: () => save({ codeword: id, enabled: true }, `${label} is on.`) }, "Turn it on"),
    ),
    recent.problem && h("p.warn", `▲ ${recent.problem}`),
    effect(codeword, sensitivity),
    may("supervisor") && [
      enabled && lastResort("Turn off…", "It will raise nothing, and every console will say so.", `Turn ${label} off`, { enabled: false }, `${label} is off.`),
      codeword.added && lastResort("Remove…", "It will raise nothing, and no console will say so.", `Remove ${label}`, { remove: true }, `${label} is removed.`),
    ],
  );
}

function effect(codeword, sensitivity) {
  const { items } = recent;
  if (!items.length) return h("p.dim", `Nothing in recent traffic sounded like ${codeword.label}.`);
  const alerting = items.filter((each) => alertsAt(each, sensitivity));
  const lost = items.filter((each) => words.verdict(each) === "Real" && !alertsAt(each, sensitivity));
  const result = (item) => {
    const [now, then] = [alertsAt(item, codeword.sensitivity), alertsAt(item, sensitivity)];
    return [then ? h("b", "● Alerts") : h("span.dim", "○ No alarm"), now !== then && h("b.warn", " (changed)")];
  };
  return [
    h("p.effect", { role: "status" },
      `${alerting.length} of ${items.length} recent candidates would have alerted. `,
      lost.length > 0 && h("b.warn", `▲ ${words.count(lost.length, "real call")} would not have.`),
    ),
    table(["Audio", "Result", "Alerts from", "Said", "Verdict", "Channel", "When"], items.map((item) => [
      hearButton(item, { compact: true }),
      result(item),
      item.alerts_from?.toFixed(2) ?? "never",
      words.marked(item),
      [words.verdict(item), " ", item.outcome === "false" && item.span && may("supervisor") &&
        h("button", { onclick: () => proposeException(item) }, "Make an exception…")],
      item.source,
      words.when(item.time),
    ])),
  ];
}

function exceptionsView({ id, label, exceptions, added_exceptions: added }) {
  const remove = (phrase) => save({ codeword: id, remove_exception: phrase }, `“${phrase}” can alert again.`);
  return h("section.panel", { "data-key": `exceptions ${id}` },
    h("h2", `Exceptions to ${label}`),
    h("p.dim", "Where the codeword is part of one of these phrases, it goes to Review with no alarm."),
    h("ul.plain.stack", exceptions.map((phrase) =>
      h("li.line", { "data-key": phrase }, h("q", phrase),
        !added.includes(phrase) ? h("span.dim", "in the config")
          : may("supervisor") && h("button", { "aria-label": `Remove ${phrase}`, onclick: () => remove(phrase) }, "Remove"),
      ),
    )),
    may("supervisor") && [
      h("form.line", { oninput: exceptionTrial.forget, onsubmit: submitted(({ phrase }) => exceptionTrial.run({ codeword: id, add_exception: phrase })) },
        field("New exception", h("input", { id: "exception-input", name: "phrase", required: true, maxlength: 60, autocomplete: "off" })),
        h("button", "See what it would hold back"),
      ),
      exceptionTrial.view(),
    ],
  );
}

function newCodewordView() {
  const run = ({ phrases, meaning, severity, sentence }) =>
    codewordTrial.run({ phrases: phrases.split(/[,;]/).map((each) => each.trim()).filter(Boolean), meaning: meaning.trim() || null, severity, sentence });
  return h("section.panel", { "data-key": "new" },
    h("h2", "Add a codeword"),
    h("form.line", { id: "new-codeword", autocomplete: "off", oninput: codewordTrial.forget, onsubmit: submitted(run) },
      field("Phrases, with commas between", h("input", { name: "phrases", required: true })),
      field("What it means", h("input", { name: "meaning", maxlength: 200 })),
      field("It raises", h("select", { name: "severity" },
        h("option", { value: "emergency" }, "An emergency alert"),
        h("option", { value: "urgent" }, "An urgent alert"),
        h("option", { value: "advisory" }, "A notice, with no alarm"),
      )),
      field("A call to try it on", h("input", { name: "sentence", maxlength: 2000 })),
      h("button", "Try it on recent traffic"),
    ),
    codewordTrial.view(),
  );
}
