// Sensitivities, exceptions and the site's own codewords. Nothing changes until it is saved.
import { call, query } from "./api.js";
import { byId, field, h, submitted, table } from "./dom.js";
import { hearButton } from "./player.js";
import { logView } from "./settings.js";
import { act, afterDrawing, changed, may, refresh, state, toast } from "./state.js";
import { newTrial } from "./trial.js";
import * as words from "./words.js";

let agency = null; // whose settings these are; null for the whole site, or for the account's own
let codewordId = null;
let slider = null; // its position, once moved
let site = { codewords: [] };
let loadedWith = null;
let recent = { items: [] };
let log = [];

const tunable = () => site.codewords.filter((each) => each.phrases.length > 0);
const chosen = () => tunable().find((each) => each.id === codewordId) ?? tunable()[0];
const alertsAt = (item, sensitivity) => sensitivity !== null && item.alerts_from !== null && item.alerts_from <= sensitivity;
const aWeek = (rate) => (rate < 0.1 ? "under 0.1" : `about ${Number(rate.toPrecision(rate < 1 ? 1 : 2))}`);

const exceptionTrial = newTrial("Save the exception", () => byId("exception-input")?.form.reset());
const codewordTrial = newTrial("Add the codeword", ({ codeword }) => {
  byId("new-codeword")?.reset();
  chooseCodeword(codeword);
});

export async function loadTuning() {
  const asked = agency;
  loadedWith = state.settings;
  const settings = await call(`/api/settings?${query({ agency })}`).catch(() => site);
  if (asked === agency) site = settings;
  const id = chosen()?.id;
  const answer = await call(`/api/tuning?${query({ codeword: id, agency })}`).catch((error) => ({ items: [], problem: error.message }));
  if (asked === agency && id === chosen()?.id) recent = answer;
  log = await call("/api/settings/log").catch(() => log);
  changed();
}

function chooseCodeword(id, whose = agency) {
  if (id !== chosen()?.id || whose !== agency) recent = { items: [] };
  [codewordId, agency, slider] = [id, whose, null];
  exceptionTrial.forget();
  return loadTuning();
}

/** The server finds the fewest words around the codeword that no call would hold, and tries them. */
export async function proposeException({ codeword, utterance, span, agency: whose }) {
  location.hash = "tuning";
  await chooseCodeword(codeword, state.agency ? null : whose ?? null);
  await tryException({ codeword, sentence: utterance, span });
}

async function tryException(change) {
  const result = await exceptionTrial.run({ codeword: chosen().id, agency, ...change });
  if (result) afterDrawing(() => {
    const input = byId("exception-input");
    if (!input) return;
    input.value = result.exception;
    input.scrollIntoView({ block: "center" });
  });
}

async function save(change, done) {
  if (!(await act("/api/tuning", { agency, ...change }))) return;
  await Promise.all([refresh.settings(), loadTuning()]);
  slider = null;
  toast(done);
}

export function tuningView() {
  if (loadedWith !== state.settings) loadTuning();
  const codeword = chosen();
  return h("div.stack",
    !may("supervisor") && h("p.dim", "Only a supervisor can change these settings."),
    !state.agency && state.agencies.length > 0 && field("Settings of",
      h("select", { onchange: (event) => (codewordTrial.forget(), chooseCodeword(codewordId, event.target.value || null)) },
        [null, ...state.agencies].map((each) => h("option", { "data-key": `${each} ${each === agency}`, value: each ?? "", selected: each === agency }, each ?? "The whole site")),
      ),
    ),
    codeword && [codewordView(codeword), exceptionsView(codeword), ratesView()],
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
        disabled: slider === null,
        onclick: () => save({ codeword: id, sensitivity }, `Saved: ${label} at ${sensitivity.toFixed(2)}.`),
      }, "Save"),
      h("a", { href: "/api/export/labels.zip", download: true, title: "Closed incidents and review verdicts, for spotter tune" }, "Export labels"),
    ),
    h("p.dim", `Listens for: ${codeword.phrases.join("; ")}`),
    placesView(codeword),
    !enabled && h("p.line", h("b.warn", `▲ ${label} is off.`),
      may("supervisor") && h("button", { onclick: () => save({ codeword: id, enabled: true }, `${label} is on.`) }, "Turn it on"),
    ),
    recent.problem && h("p.warn", `▲ ${recent.problem}`),
    recent.advice && adviceView(codeword, recent.advice),
    effect(codeword),
    may("supervisor") && [
      enabled && lastResort("Turn off…", "It will raise nothing, and every console will say so.", `Turn ${label} off`, { enabled: false }, `${label} is off.`),
      codeword.added && lastResort("Remove…", "It will raise nothing, and no console will say so.", `Remove ${label}`, { remove: true }, `${label} is removed.`),
    ],
  );
}

function placesView({ sensitivity, places, outranked_by: own }) {
  const where = (each) => [!agency && !state.agency && each.agency && `for ${each.agency}`, each.source && `on ${each.source}`].filter(Boolean).join(" ");
  const isEverywhere = places.filter((each) => !each.source).length >= (agency ? 1 : state.agencies.length || 1);
  const odd = places.filter((each) => !isEverywhere || each.sensitivity !== sensitivity);
  return [
    odd.length > 0 && h("p", isEverywhere ? "But it is at " : "It is listened for only at ", odd.map((each) => `${each.sensitivity.toFixed(2)} ${where(each)}`).join("; "), "."),
    own.length > 0 && h("p", `What is set for ${own.join(" and ")} outranks a change for the whole site.`),
  ];
}

function adviceView({ label, outlook }, { exception, sensitivity, share_of_calls_lost: lost }) {
  const preview = () => {
    slider = sensitivity;
    changed();
  };
  return h("div.advice.stack",
    h("b.warn", `▲ ${label} raises ${aWeek(outlook?.false_alerts_a_week)} false alerts a week.`),
    exception && h("p.line", "An exception would stop some of them.",
      may("supervisor") && h("button", { onclick: () => tryException({ add_exception: exception }) }, `Try “${exception}”`),
    ),
    sensitivity === null ? h("p", "No safe sensitivity would have stopped enough of them.") : h("p.line",
      `A sensitivity of ${sensitivity.toFixed(2)} would have kept to the budget. It could also miss as many as ${Math.max(1, Math.round(100 * lost))} in 100 of the calls caught now, going by test calls.`,
      h("button", { onclick: preview }, `Preview ${sensitivity.toFixed(2)}`),
    ),
  );
}

function ratesView() {
  const alarms = tunable().filter((each) => each.enabled && each.outlook);
  const basis = (hours) => (hours < 1 ? "A guess from its sounds" : `${Math.round(hours)} h of talk here${hours < 168 ? ", so a rough guess" : ""}`);
  return alarms.length > 0 && h("section.panel.rates", { "data-key": "rates" },
    h("h2", "False alerts to expect"),
    h("p.dim", `A codeword that routine talk seldom sounds like is made keener, up to ${site.budget_a_week} false alert a week. None is ever made duller.`),
    table(["Codeword", "A week", "Sensitivity", "Based on"], alarms.map(({ label, sensitivity, outlook }) => [
      label,
      [aWeek(outlook.false_alerts_a_week), outlook.is_over_budget && h("b.warn", " ▲ over budget")],
      [sensitivity.toFixed(2), outlook.acts_as > sensitivity && `, acting as ${outlook.acts_as.toFixed(2)}`],
      basis(outlook.hours_heard),
    ])),
  );
}

function effect(codeword) {
  const { items } = recent;
  if (!items.length) return h("p.dim", `Nothing in recent traffic sounded like ${codeword.label}.`);
  // Each is judged by the sensitivity of its own source and agency.
  const wouldAlert = ({ sensitivity, sensitivity_range: [least, most], ...item }) =>
    alertsAt(item, slider === null || sensitivity === null ? sensitivity : Math.min(Math.max(slider, least), most));
  const alerting = items.filter(wouldAlert);
  const lost = items.filter((each) => words.verdict(each) === "Real" && !wouldAlert(each));
  const result = (item) => {
    const [now, then] = [alertsAt(item, item.sensitivity), wouldAlert(item)];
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
      [words.verdict(item), " ", (item.outcome === "false" || (item.would_alert && item.verdict === "dismissed")) && item.span && may("supervisor") &&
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
        !added.includes(phrase) ? h("span.dim", "in the config", (agency || state.agency) && ", or set for the whole site")
          : may("supervisor") && h("button", { "aria-label": `Remove ${phrase}`, onclick: () => remove(phrase) }, "Remove"),
      ),
    )),
    may("supervisor") && [
      h("form.line", { oninput: exceptionTrial.forget, onsubmit: submitted(({ phrase }) => exceptionTrial.run({ codeword: id, agency, add_exception: phrase })) },
        field("New exception", h("input", { id: "exception-input", name: "phrase", required: true, maxlength: 60, autocomplete: "off" })),
        h("button", "See what it would hold back"),
      ),
      exceptionTrial.view(),
    ],
  );
}

function newCodewordView() {
  const run = ({ phrases, meaning, severity, sentence }) =>
    codewordTrial.run({ agency, phrases: phrases.split(/[,;]/).map((each) => each.trim()).filter(Boolean), meaning: meaning.trim() || null, severity, sentence });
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
