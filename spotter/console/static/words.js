// Words for things, the same on the console and in the report.
import { h } from "./dom.js";

const LATE_S = 30;
const UNIT_ORIGINS = {
  spoken: "as said on the air",
  radio: "from its radio ID",
  earlier: "from an earlier transmission",
  relayed: "relayed by another speaker",
  manual: "entered by hand",
};
const LOCATION_ORIGINS = {
  cad: "from CAD",
  dispatched: "as dispatched",
  spoken: "as the crew said",
  manual: "entered by hand",
};
export const OUTCOMES = { real: "Real", false: "False alarm", drill: "Drill" };

const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
export const clockTime = (time) => TIME.format(new Date(time));
export const dateTime = (time) => `${DATE.format(new Date(time))}, ${clockTime(time)}`;
export const day = (isoDate) => DATE.format(new Date(`${isoDate}T00:00`));
export const when = (time) =>
  new Date(time).toDateString() === new Date().toDateString() ? clockTime(time) : dateTime(time);

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export function duration(lengthS) {
  const seconds = Math.max(0, Math.floor(lengthS));
  const minutes = Math.floor(seconds / 60);
  if (seconds < 60) return `${seconds} s`;
  if (minutes < 10) return `${minutes} min ${seconds % 60} s`;
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 48 * 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return `${Math.floor(minutes / 1440)} days`;
}

export function countdown(remainingS) {
  const seconds = Math.max(0, Math.ceil(remainingS));
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}

export const isByHand = ({ origin }) => origin === "manual" || origin === "drill";

export const unitName = (item) => item.unit ?? "Unit unknown";

export const name = (incident) => `${incident.drill ? "DRILL " : ""}${incident.label} · ${unitName(incident)}`;

export const unitOrigin = (item) =>
  [item.unit && UNIT_ORIGINS[item.unit_from], item.radio_id && `radio ${item.radio_id}`]
    .filter(Boolean)
    .join(", ");

export const locationOrigin = (incident) => LOCATION_ORIGINS[incident.location_from];

/** Who was told and when, or else who could not be. */
export const told = (incident, delivered) =>
  incident.told.filter((each) => each.delivered === delivered).map((each) => `${each.destination} at ${when(each.time)}`).join(", ");

const spelling = (text) => text.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");

/** The transcript made with no codeword suggested, where its words differ from those shown. */
export function otherReading({ why, utterance, first_utterance: first }) {
  return why.heard && spelling(why.heard) !== spelling(first ?? utterance) && why.heard;
}

export function unitConflict({ spoken_unit: spoken, radio_unit: radio }) {
  if (!spoken || !radio || spoken.toLowerCase() === radio.toLowerCase()) return null;
  return `Voice says ${spoken}, but the radio is ${radio}’s.`;
}

export const lateness = (incident) =>
  incident.late_s >= LATE_S ? `Late call: it reached spotter ${duration(incident.late_s)} after it was said.` : null;

export function stateWords(incident) {
  if (incident.state === "closed") return `Closed: ${OUTCOMES[incident.outcome]}`;
  if (incident.paused) return "Paused since a restore";
  return incident.state === "open" ? "Not acknowledged" : "Acknowledged";
}

export const closedBy = (incident) => `${stateWords(incident)}, by ${incident.closed_by ?? "someone"} at ${when(incident.closed_at)}`;

export const verdict = (item) => OUTCOMES[item.outcome] ?? { promoted: "Real", confirmed: "Real", dismissed: "Not a call" }[item.verdict] ?? "";

/** Before, within and after a span, which counts code points as Python does. */
export const splitAt = (text, [from, to]) => [[0, from], [from, to], [to]].map((part) => [...text].slice(...part).join(""));

/** The utterance with the codeword marked. What was typed never passes for what was heard. */
export function marked({ utterance, span, utterance_is_typed: isTyped }) {
  if (isTyped) return utterance && [h("b.typed", "Dispatcher’s note"), " ", utterance];
  if (!span) return utterance;
  const [before, word, after] = splitAt(utterance, span);
  return [before, h("mark", word), after];
}

/** Whose line of a procedure it is: the section of the agency's document, or our suggestion. */
export const basis = (given) => given && [" ", h("small.basis", { class: given.kind }, given.mark)];
export const procedureSource = (procedure) => procedure.document ?? procedure.agency;

export function reasons({ why, score, origin }) {
  const measures = Object.entries(why.scores).map(([name, value]) => `${name.replaceAll("_", " ")} ${value}`);
  return h("ul.plain",
    why.rule && h("li", why.rule),
    why.reading && h("li", why.reading),
    why.heard && h("li", "Heard with no codewords suggested: ", h("q", why.heard)),
    !isByHand({ origin }) && h("li.dim",
      `Score ${score.toFixed(2)}`,
      why.alerts_from != null && `; alerts from sensitivity ${why.alerts_from.toFixed(2)}`,
      measures.length > 0 && ` (${measures.join(", ")})`,
    ),
  );
}
