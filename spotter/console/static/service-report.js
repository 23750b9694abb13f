// On paper: an on-air test's script, its report, and the monthly report.
import { call, query } from "./api.js";
import { byId, h, patch, table } from "./dom.js";
import { outOf, shareRange, testUrl, trialWords, verdict, weekly } from "./service-words.js";
import * as words from "./words.js";

const ROOMY_ROWS = 10;
const PLOT = { width: 800, height: 130, left: 34, top: 8, bottom: 18 };

const facts = (pairs) => h("dl", Object.entries(pairs).filter(([, value]) => value).map(([name, value]) => [h("dt", name), h("dd", value)]));
const place = (test) => [test.site, test.agency].filter(Boolean).join(", ");
const numbers = (lines) => `${lines.length === 1 ? "Line" : "Lines"} ${lines.map((each) => each.number).join(", ")}`;

const script = (test) => [
  h("h1", "On-air test: script"),
  facts({ Centre: place(test), Channel: test.channel, Crews: test.crews.join(", ") }),
  h("p", h("b", "Wait until the supervisor says that the test has begun. "),
    "Then read each of your lines once, in order, as written and in your usual voice. Leave a few seconds between lines."),
  h("p", h("b", "Anything else is real. "), "A line that is read twice, by another crew or after the test raises a real alert. ",
    "In a real emergency, call as you always would, and then call again: the second call is never taken for a drill."),
  h("div.script", table(["Line", "Crew", "Say"], test.lines.map((each) => [each.number, h("b", each.unit), each.text]))),
];

function testReport(test) {
  if (test.passed === null) return [h("h1", "On-air test"), h("p", "Its report is made once the test has ended.")];
  const { settings, trial, lines, delay_s: delay } = test;
  const listed = (fits) => lines.some(fits) && numbers(lines.filter(fits));
  const recall = (heading, groups) => table([heading, "Caught", "Likely range"], groups.map((each) => [each.name, outOf(each), shareRange(each)]));
  const mark = (isMet, text) => [text, ": ", h("b", isMet ? "met" : "not met"), ". "];
  const alerting = trial?.codewords.filter((each) => each.false.count > 0) ?? [];
  return h("div.sheet", { class: Math.max(test.by_crew.length, test.by_codeword.length) > ROOMY_ROWS && "crowded" },
    h("h1", `On-air test: ${place(test)}`),
    h("p.verdict", verdict(test), ` spotter caught ${outOf(test.caught)} of the scripted calls.`,
      test.caught.of > 0 && ` The true share is likely to be ${shareRange(test.caught)}.`),
    facts({
      "The site’s mark": [
        mark(test.marks.caught, `At least ${test.least_caught_percent}% caught`),
        "false_alerts" in test.marks && mark(test.marks.false_alerts, `At most ${test.most_false_per_week} false alerts a week`),
      ],
      Held: `${words.dateTime(test.from)} to ${words.clockTime(test.until)}, on ${test.channel}. Started by ${test.started_by}.`,
      Version: `spotter ${settings.version}, model ${settings.model}`,
      Sensitivity: [
        settings.codewords.map(({ label, sensitivity, exceptions }) =>
          `${label} ${sensitivity.toFixed(2)}${exceptions.length ? ` with ${words.count(exceptions.length, "exception")}` : ""}`).join(", "),
        test.settings_changed && h("b", ". These were changed during the test."),
      ],
      Missed: listed((each) => each.is_call && ["missed", "review", "unheard"].includes(each.result)),
      "Struck out as not read": listed((each) => each.result === "struck"),
      "Corrected by hand": listed((each) => each.corrected_by && each.result !== "struck"),
      "Unit named rightly": test.unit_right.of > 0 && `${outOf(test.unit_right)} of the calls caught`,
      "Delay after the speech": delay.median !== null && `${delay.median.toFixed(1)} s as a rule (median), and ${delay.longest.toFixed(1)} s at most`,
      "Routine lines that alerted": outOf(test.alikes_alerting),
    }),
    h("h2", "Calls caught"),
    h("div.pair", recall("Codeword", test.by_codeword), recall("Crew", test.by_crew)),
    h("h2", "The silent trial"),
    trial ? [
      h("p", trialWords(trial)),
      alerting.length > 0 && h("p", alerting.map((each) => `${each.label}: ${trial.is_long_enough ? weekly(each.false) : each.false.count}. `),
        alerting.length < trial.codewords.length && "No other codeword had any."),
    ] : h("p", "No trial has been run, so false alerts have not been measured."),
    h("p.dim", "Each range is a 95% confidence interval. Crews read these lines calmly, and a call made under stress may be harder to hear. ",
      "This is the site’s own test, and no certification."),
    h("p", test.signed_by ? `Signed at the console by ${test.signed_by}, ${words.dateTime(test.signed_at)}.` : h("b", "Draft: not yet signed at the console."),
      ` Reference ${test.id}.`),
    h("div.signatures", ["Name and rank", "Signature", "Date"].map((each) => h("span", each))),
  );
}

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** A bar for each day. `series` names the fields to stack. */
function dailyPlot(title, days, series) {
  const { width, height, left, top, bottom } = PLOT;
  const names = Object.keys(series);
  const most = 2 * Math.ceil(Math.max(1, ...days.map((day) => names.reduce((sum, name) => sum + day[name], 0))) / 2);
  const step = (width - left) / days.length;
  const y = (value) => height - bottom - (value / most) * (height - bottom - top);
  const grid = [0, most / 2, most].flatMap((value) => [
    svg("line", { x1: left, x2: width, y1: y(value), y2: y(value) }),
    svg("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, value),
  ]);
  const bars = days.flatMap((day, at) => {
    let below = 0;
    const parts = names.filter((name) => day[name] > 0).map((name) => {
      const size = Math.max(1.5, y(0) - y(day[name])); // a minute's gap must still show
      const box = { class: name, x: left + (at + 0.15) * step, width: 0.7 * step, y: y(below) - size, height: size };
      below += day[name];
      return svg("rect", box, svg("title", {}, `${words.day(day.day)}: ${series[name]}, ${day[name].toLocaleString()}`));
    });
    return [...parts, svg("text", { x: left + (at + 0.5) * step, y: height - 4, "text-anchor": "middle" }, at + 1)];
  });
  const key = (name) => [svg("svg", { class: "key", viewBox: "0 0 1 1", "aria-hidden": true }, svg("rect", { class: name, width: 1, height: 1 })), series[name]];
  return h("figure",
    h("figcaption.dim", title, names.length > 1 && names.map(key)),
    svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title }, ...grid, ...bars),
  );
}

function monthly(report) {
  const { alerts, acknowledging: answers, last_test: test, trial } = report;
  const total = alerts.real + alerts.false + alerts.unclosed;
  const month = new Date(`${report.month}-01T00:00`).toLocaleDateString(undefined, { month: "long", year: "numeric" });
  return [
    h("h1", `Monthly report: ${report.agency ?? (test?.site || "the whole site")}, ${month}`),
    h("h2", "Alerts"),
    h("p", h("b", `${words.count(total, "alert")}: `), `${alerts.real} real, ${alerts.false} false and ${alerts.unclosed} not yet closed. `,
      report.drills > 0 && `This leaves out ${words.count(report.drills, "drill")}. `,
      report.deleted > 0 && `It leaves out whatever has been deleted: ${words.count(report.deleted, "incident")} went in this month. `,
      trial && `No call sounded in the silent trial, from ${words.dateTime(trial.from)} to ${words.dateTime(trial.until)}.`),
    total > 0 && [
      dailyPlot("Alerts on each day", report.days, { real: "Real", false: "False", unclosed: "Not closed" }),
      table(["Codeword", "Real", "False", "Not closed"], report.codewords.map((each) => [each.label, each.real, each.false, each.unclosed])),
      h("h2", "Time to acknowledge"),
      facts({
        "Half within": answers.count > 0 && words.duration(Math.ceil(answers.median_s)),
        "Nine in ten within": answers.count > 0 && words.duration(Math.ceil(answers.nine_in_ten_s)),
        Longest: answers.count > 0 && words.duration(Math.ceil(answers.longest_s)),
        Escalated: `${answers.escalated} of ${answers.count + answers.never} from the radio`,
        "Never acknowledged": `${answers.never}`,
      }),
    ],
    h("h2", "Deliveries"),
    report.deliveries.length
      ? table(["Destination", "Incidents delivered", "Delivered, with a failure", "Never delivered"], report.deliveries.map((each) => [each.destination, each.delivered, each.retried, each.never]))
      : h("p", "None was tried."),
    h("h2", "Time not listening"),
    report.gaps.length ? [
      h("p", h("b", words.duration(report.not_listening_s)), " in which at least one input was not listened to."),
      dailyPlot("Hours on each day", report.days.map((day) => ({ ...day, not_listening_h: day.not_listening_s / 3600 })), { not_listening_h: "hours" }),
      table(["Input", "Times", "In all", "Why, most lately"], report.gaps.map((each) => [each.source ?? "All", each.count, words.duration(each.duration_s), each.message])),
    ] : h("p", "None."),
    h("h2", "The last on-air test"),
    h("p", test
      ? [verdict(test), ` ${words.dateTime(test.from)}, on ${test.channel}: caught ${outOf(test.caught)}. `, test.signed_by ? `Signed by ${test.signed_by}.` : "Not signed."]
      : "None has been held."),
    h("p.dim", `It covers the time until ${words.dateTime(report.until)}. Days are those of spotter’s own clock.`),
  ];
}

async function show({ script: scriptId, test, month, agency }) {
  const page = month ? monthly(await call(`/api/reports/${encodeURIComponent(month)}?${query({ agency })}`))
    : (scriptId ? script : testReport)(await call(testUrl(scriptId ?? test)));
  patch(byId("report"), h("div.line.screen-only", h("button", { onclick: () => print() }, "Print")), page);
  document.title = document.querySelector("h1").textContent;
}

show(Object.fromEntries(new URLSearchParams(location.search))).catch((error) => patch(byId("report"), h("p", error.message)));
