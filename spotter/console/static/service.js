// From install to service: the trial's result, on-air tests, the monthly report and the backup.
import { call, query } from "./api.js";
import { field, h, onePress, submitted, table } from "./dom.js";
import { hear, hearButton } from "./player.js";
import { outOf, RESULTS, shareRange, testUrl, trialTable, trialWords, verdict } from "./service-words.js";
import { act, changed, may, nowMs, secondsSince, singly, state } from "./state.js";
import * as words from "./words.js";

const IDLE_REFRESH_MS = 10_000;
const MONTHS_OFFERED = 24;
const STAGES = { planned: "Not started", running: "Running", ended: "Ended, not signed", signed: "Signed" };

let agency = "";
let overview = null;
let test = null;
let channel = null;
let problem = null;
let loadedAtMs = -Infinity;
const opened = new Set(); // a running test opens by itself, once

const paper = (fields) => `/static/service-report.html?${query(fields)}`;
const link = (href, text) => h("a", { href, target: "_blank" }, text);

const refresh = singly(async () => {
  try {
    overview = await call(`/api/service?${query({ agency })}`);
    const shown = test;
    const running = overview.tests.find((each) => each.stage === "running" && !opened.has(each.id));
    const id = (shown ?? running)?.id;
    if (running && id === running.id) opened.add(id);
    const fresh = id && (await call(testUrl(id)));
    if (test === shown) test = fresh; // or else an action has overtaken it
    problem = null;
  } catch (error) {
    problem = error.message;
    if (error.status === 404) test = null;
  }
  loadedAtMs = performance.now();
});

/** Called on each heartbeat too, which is how lines are ticked off. */
export function loadService() {
  const isLive = state.tests.length > 0 || ["running", "ended"].includes(test?.stage);
  if (isLive || performance.now() - loadedAtMs > IDLE_REFRESH_MS) refresh();
}
addEventListener("hashchange", () => (loadedAtMs = -Infinity)); // the tab opens afresh

async function actOnTest(action, body) {
  const answer = await act(`${testUrl(test.id)}/${action}`, body);
  if (answer) show(answer.stage ? answer : null);
}

function show(chosen) {
  test = chosen;
  changed();
  refresh();
}

export function serviceView() {
  if (!overview) return h("p.panel", { class: problem && "warn" }, problem ?? "Loading…");
  return h("div.stack",
    problem && h("p.warn", `▲ ${problem}`),
    !state.agency && state.agencies.length > 0 && h("div.line", field("For",
      h("select", { onchange: ({ target }) => ((agency = target.value), show(null)) },
        h("option", { value: "" }, "The whole site"), state.agencies.map((name) => h("option", { selected: name === agency }, name))),
    )),
    test?.lines ? testPanel() : h("div.columns.even",
      h("div.stack", trialPanel(overview.trial), reportPanel(), backupPanel()),
      h("div.stack", may("supervisor") && planPanel(), testsPanel()),
    ),
  );
}

const trialPanel = (trial) =>
  h("section.panel", { "aria-label": "Silent trial" },
    h("h2", "Silent trial", trial?.is_running && `, until ${words.dateTime(trial.until)}`),
    trial
      ? [h("p", trialWords(trial)), trialTable(trial)]
      : h("p.dim", !agency && !state.agency && state.agencies.length > 0
        ? "None has been run for the whole site. For an agency’s, choose it above."
        : "None has been run. Whoever keeps the config can start one, with trial_until."),
  );

function reportPanel() {
  const now = new Date(nowMs());
  const months = Array.from({ length: MONTHS_OFFERED }, (_, back) => new Date(now.getFullYear(), now.getMonth() - back));
  return h("form.panel", { action: paper({}), target: "_blank" },
    h("h2", "Monthly report"),
    h("input", { type: "hidden", name: "agency", value: agency }),
    h("div.line",
      field("Month", h("select", { name: "month" }, months.map((each) =>
        h("option", { value: `${each.getFullYear()}-${String(each.getMonth() + 1).padStart(2, "0")}` },
          each.toLocaleDateString(undefined, { month: "long", year: "numeric" }))))),
      h("button", "Open the report"),
    ),
  );
}

// In a tab of its own, so that a refusal cannot take the place of the console.
const backupPanel = () =>
  may("supervisor") && !state.agency && h("section.panel",
    h("h2", "Backup"),
    h("p", link("/api/export/backup.zip", "Download a backup"), ". A large one takes some minutes to begin, and listening goes on."),
    h("p.dim", "It holds radio traffic and the accounts, so guard it. It does not hold the config file."),
  );

async function plan(fields, form) {
  const ticked = (name) => new FormData(form).getAll(name);
  const made = await act("/api/tests", {
    ...fields,
    agency: agency || null,
    crews: [...ticked("crew"), ...fields.others.split(/[,;]/)].filter((each) => each.trim()),
    codewords: ticked("codeword"),
    most_false_per_week: fields.most_false_per_week || null,
  });
  if (made) show(made);
}

function planPanel() {
  const channels = Object.keys(overview.channels);
  const last = overview.tests[0] ?? { minutes: 30, least_caught_percent: 90, crews: [] };
  const chosen = [channel, last.channel, channels[0]].find((name) => channels.includes(name));
  const crews = [...new Set([...last.crews, ...state.roster])];
  const choices = (legend, name, options) => options.length > 0 && h("fieldset.choices.scroll", h("legend", legend),
    options.map(([value, label]) => h("label", { "data-key": value }, h("input", { type: "checkbox", name, value }), label)));
  const number = (label, name, limits) => field(label, h("input", { name, type: "number", value: last[name], ...limits }));
  return h("form.panel.plan", { onsubmit: submitted(plan) },
    h("h2", "New on-air test"),
    h("div.line",
      field("Channel", h("select", { name: "channel", required: true, onchange: ({ target }) => ((channel = target.value), changed()) },
        channels.map((name) => h("option", { "data-key": name, value: name, selected: name === chosen }, name)))),
      field("Name of the centre", h("input", { name: "site", value: last.site, maxlength: 100, required: true })),
    ),
    choices("Crews", "crew", crews.map((name) => [name, name])),
    field(`${crews.length ? "Other crews" : "Crews"}, with commas between`, h("input", { name: "others", placeholder: "Engine 7, Medic 11", autocomplete: "off" })),
    choices("Codewords", "codeword", Object.entries(overview.channels[chosen] ?? {})),
    h("div.line",
      number("Minutes, at most", "minutes", { min: 1, max: 120, required: true }),
      number("To pass: % caught", "least_caught_percent", { min: 1, max: 100, step: "any", required: true }),
      overview.trial && number("and false a week, at most", "most_false_per_week", { min: 0, max: 10000, step: "any" }),
    ),
    h("div.line", h("button.primary", "Write the script")),
  );
}

const testsPanel = () =>
  overview.tests.length > 0 && h("section.panel",
    h("h2", "On-air tests"),
    table(["When", "Channel", "Caught", "State", "Test"], overview.tests.map((each) => [
      each.from && words.dateTime(each.from), each.channel, each.from && outOf(each.caught), STAGES[each.stage],
      h("button", { onclick: () => show(each) }, "Open"),
    ])),
  );

function testPanel() {
  const { stage, id } = test;
  const button = (action, text, kind) => may("supervisor") && h("button", { class: kind, "data-key": action, onclick: onePress(() => actOnTest(action)) }, text);
  const unheard = test.lines.filter((each) => each.is_call && each.result === "unheard").length;
  const top = {
    planned: () => [
      h("p", "Hand out the script, and warn everyone on the channel. Nothing is a drill until you start the test."),
      h("div.line", link(paper({ script: id }), "Print the script"), button("start", "Start the test", "primary"), button("discard", "Discard")),
    ],
    running: () => [
      h("p.effect", { role: "status" }, `${test.lines.filter((each) => each.result !== "waiting").length} of ${test.lines.length} lines read.`),
      h("p", `It ends by itself in ${words.countdown(-secondsSince(test.until))}. Each line is a drill once: read again, it is a real call.`),
      h("div.line", link(paper({ script: id }), "Print the script"), button("end", "End the test now")),
    ],
    ended: () => [
      h("p.effect", verdict(test), ` Caught ${outOf(test.caught)}`, test.caught.of > 0 && `, likely ${shareRange(test.caught)}.`),
      stage === "ended" && unheard > 0 &&
        h("p.warn", `▲ ${words.count(unheard, "call")} not heard, and so missed. Before you sign, strike out any that nobody read, or find it in the other traffic.`),
      stage === "signed" && h("p", `Signed by ${test.signed_by}, ${words.dateTime(test.signed_at)}.`),
      h("div.line", stage === "ended" && button("sign", "Sign the report", "primary"),
        link(paper({ test: id }), "Print the report"), link(`${testUrl(id)}/labels.zip`, "Download the clips")),
    ],
  };
  return h("section.panel.on-air", { "aria-label": "On-air test" },
    h("div.line", h("h2", `On-air test on ${test.channel}: ${STAGES[stage].toLowerCase()}`),
      h("button", { onclick: () => show(null) }, "Back")),
    (top[stage] ?? top.ended)(),
    table(["Line", "Script", "Result", "Heard", "Unit", "Delay", "Audio"], test.lines.map(lineRow)),
    stage !== "signed" && test.other_traffic.length > 0 && [
      h("h3", "Other traffic on the channel"),
      table(["Time", "Heard", "Unit", "Audio", "Line"], test.other_traffic.map(otherRow)),
    ],
  );
}

const mayCorrect = () => may("supervisor") && ["running", "ended"].includes(test.stage);

function lineRow({ number, text, is_call: isCall, result, reading, is_erased: isErased }) {
  const [kind, name] = RESULTS[result];
  const isOpen = !reading && result !== "struck";
  const clip = { id: `${test.id} ${number}` };
  const url = `${testUrl(test.id)}/audio/${number}`;
  return [
    number,
    [text, !isCall && h("small.dim", " (routine)")],
    [
      test.stage !== "planned" && h("b", { class: kind }, name),
      isCall && reading?.was_real && h("small.warn", " Taken for a real call."),
      mayCorrect() && [" ", h("button.link.dim", {
        "aria-label": `${isOpen ? "Strike out" : "Undo"} line ${number}`,
        onclick: onePress(() => actOnTest("correct", { line: number, struck: isOpen })),
      }, isOpen ? "Strike out" : "Undo")],
    ],
    isErased ? h("span.dim", "Deleted, with its audio") : reading?.text,
    reading && words.unitName(reading),
    reading?.delay_s != null && `${reading.delay_s.toFixed(1)} s`,
    reading && !isErased && hearButton(clip, { compact: true, of: `line ${number}`, onclick: () => hear(clip.id, url) }),
  ];
}

function otherRow({ time, text, unit, transmission_id: id }) {
  const open = test.lines.filter((each) => !each.reading && each.result !== "struck");
  const choose = ({ target }) => target.value && actOnTest("correct", { line: Number(target.value), transmission_id: id });
  return [
    words.clockTime(time), text, unit,
    hearButton({ id }, { compact: true, of: words.clockTime(time) }),
    mayCorrect() && open.length > 0 && h("select", { "data-key": id, "aria-label": `The line read at ${words.clockTime(time)}`, onchange: choose },
      h("option", { value: "" }, "No line of the script"), open.map((each) => h("option", { "data-key": each.number, value: each.number }, `${each.number}. ${each.text}`))),
  ];
}
