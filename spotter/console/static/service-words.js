// Words for the figures of a trial and an on-air test, the same on the console and on paper.
import { h, table } from "./dom.js";
import * as words from "./words.js";

export const testUrl = (id) => `/api/tests/${encodeURIComponent(id)}`;

export const RESULTS = {
  waiting: ["dim", "Waiting"],
  caught: ["good", "✓ Caught"],
  missed: ["warn", "✕ Missed"],
  review: ["warn", "✕ Missed: only in Review"],
  unheard: ["warn", "✕ Not heard"],
  quiet: ["good", "✓ No alert"],
  false: ["warn", "✕ False alert"],
  struck: ["dim", "Not read"],
};

const percent = (share) => Math.round(100 * share);
export const outOf = ({ count, of, share }) => (of ? `${count} of ${of} (${percent(share)}%)` : "None read");
export const shareRange = ({ of, low, high }) => of > 0 && `${percent(low)} to ${percent(high)}%`;

const rate = (value) => value.toLocaleString(undefined, { maximumFractionDigits: value < 10 ? 1 : 0 });
const rateRange = ({ low, high }) => `${rate(low)} to ${rate(high)}`;
export const weekly = (figure) => `${rate(figure.per_week)} a week (likely ${rateRange(figure)})`;

export const trialWords = (trial) => [
  h("b", trial.is_long_enough ? `False alerts: ${weekly(trial.false)}. ` : "A rate needs at least a day of listening. "),
  `${trial.false.count} false and ${trial.real} real in ${words.duration(trial.listened_s)} of listening, `,
  `from ${words.dateTime(trial.from)}${trial.is_running ? " until now" : ` to ${words.dateTime(trial.until)}`}.`,
  trial.waiting > 0 && ` ${trial.waiting} not yet judged in Review ${trial.waiting === 1 ? "counts" : "count"} as false.`,
];

export const trialTable = (trial) =>
  trial.is_long_enough && table(["Codeword", "Real", "False", "False a week", "Likely range"], trial.codewords.map((each) =>
    [each.label, each.real, each.false.count, rate(each.false.per_week), rateRange(each.false)],
  ));

export const verdict = ({ passed }) => h("b", { class: passed ? "good" : "warn" }, passed ? "✓ Pass." : "✕ Fail.");
