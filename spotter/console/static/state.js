// What this console knows. The server holds the truth; this copy follows it.
import { call, incidentUrl } from "./api.js";
import { claimDrafts } from "./drafts.js";
import { remembered, typedName } from "./remembered.js";

const LINK_SILENT_MS = 6000;
export const MAX_TRANSMISSIONS = 200;
const TOAST_MS = 8000;
const MAX_FETCHED_SINGLY = 10;
const ROLES = ["viewer", "dispatcher", "supervisor"];

export const state = {
  incidents: new Map(), // by id: all that are not closed, and those lately closed or fetched from History
  incidentChanges: 0,
  reviews: [],
  reviews_waiting: 0,
  passedOver: [],
  trials: [],
  alarms_off: [],
  tests: [], // on the air now
  notices: [],
  transmissions: [],
  codewords: [],
  settings: { codewords: [], weakened: [] },
  roster: [],
  status: null,
  account: null,
  agency: null, // the only one that this account sees
  agencies: [],
  role: "dispatcher", // until the server says; it is the one that refuses
  loaded: false,
  signedOut: false,
  beats: 0,
  toast: null,
  problems: {}, // why a list could not be fetched, by its name
};

let beatAtMs = performance.now();
let serverAheadMs = 0;
let listener = () => {};
const putAwayKeys = remembered("put away");
const loaders = new Map();

export const onChange = (callback) => (listener = callback);
export const changed = () => listener();
export const nowMs = () => Date.now() + serverAheadMs;
export const secondsSince = (time) => (nowMs() - Date.parse(time)) / 1000;
export const silentS = () => (performance.now() - beatAtMs) / 1000;
export const linkDown = () => performance.now() - beatAtMs > LINK_SILENT_MS;
export const may = (role) => ROLES.indexOf(state.role) >= ROLES.indexOf(role);
export const awaitingDrawing = [];
export const afterDrawing = (callback) => (awaitingDrawing.push(callback), changed());
export const isClosed = (incident) => incident.state === "closed";

/** By the server's own count where there is one, which a change of the clock does not upset. */
export function ageS(incident) {
  if (!incident.fetchedAtMs) return incident.late_s + secondsSince(incident.opened_at);
  return incident.late_s + incident.age_s + (performance.now() - incident.fetchedAtMs) / 1000;
}

export function toast(text, failed = false) {
  state.toast = { text, failed, untilMs: performance.now() + TOAST_MS };
  changed();
}

/** Posts an action. Resolves to the answer, or to null once the failure is on screen. */
export async function act(path, body = {}, onRefusal = () => null) {
  try {
    const answer = await call(path, { by: typedName.get(), ...body });
    if (answer.revision !== undefined) keep(answer);
    changed();
    return answer;
  } catch (error) {
    toast(`Not done: ${error.message}`, true);
    if (error.status === 403) refresh.desk(); // the account's role has changed
    return onRefusal(error);
  }
}

/** `incident` is as it was on screen, so the server can refuse if it has sounded since. */
export async function actOn(incident, action, body, onRefusal) {
  const answer = await act(`${incidentUrl(incident.id)}/${action}`, { alarms: incident.alarms, ...body }, onRefusal);
  if (!answer && state.incidents.has(incident.id)) loadIncident(incident.id);
  return answer;
}

/** One run at a time; asking again meanwhile brings exactly one more, and waits for it. */
export function singly(runOnce) {
  let running = null;
  let again = false;
  async function run() {
    while (again) {
      again = false;
      await runOnce();
    }
    running = null;
    changed();
  }
  return () => {
    again = true;
    return (running ??= run());
  };
}

const refresher = (name, fetchOnce) =>
  singly(async () => {
    try {
      await fetchOnce();
      delete state.problems[name];
    } catch (error) {
      state.problems[name] = error.message;
      if (error.status === 401) state.signedOut = true;
    }
  });

const listRefresher = (name, path = name) => refresher(name, async () => (state[name] = await call(`/api/${path}`)));

export const refresh = {
  desk: refresher("desk", async () => {
    Object.assign(state, await call("/api/desk"), { signedOut: false });
    claimDrafts(state.account ?? "");
  }),
  incidents: refresher("incidents", async () => {
    const left = new Set(state.incidents.keys());
    const { incidents, closed, time } = await call("/api/state?detail=0");
    serverAheadMs = Date.parse(time) - Date.now();
    for (const each of [...incidents, ...closed.filter((each) => !putAwayKeys.get().includes(closingKey(each)))]) {
      keep(each, isClosed(each) ? secondsSince(each.closed_at) : 0);
      left.delete(each.id);
    }
    // One that has left stays on screen, to say who closed it and how.
    for (const id of left) state.incidents.get(id)?.fetchedAtMs ? loadIncident(id) : forget(id);
    state.loaded = true;
  }),
  reviews: listRefresher("reviews"),
  passedOver: listRefresher("passedOver", "passed-over"),
  notices: listRefresher("notices"),
  codewords: listRefresher("codewords"),
  settings: listRefresher("settings"),
  roster: listRefresher("roster"),
  transmissions: refresher("transmissions", async () => {
    const fetched = await call("/api/transmissions");
    const ids = new Set(fetched.map((each) => each.id));
    setTransmissions([...fetched, ...state.transmissions.filter((each) => !ids.has(each.id))]);
  }),
};

export const refreshAll = () => Object.values(refresh).forEach((each) => each());

/** An answer may be older than an event that overtook it. */
function keep(incident, closedForS = 0) {
  const known = state.incidents.get(incident.id);
  if (known?.revision > incident.revision) return;
  const closedSeenAtMs = isClosed(incident) ? known?.closedSeenAtMs ?? performance.now() - closedForS * 1000 : undefined;
  state.incidents.set(incident.id, { procedures: [], timeline: [], traffic: [], ...known, ...incident, closedSeenAtMs });
  state.incidentChanges += 1;
}

export function forget(id) {
  loaders.delete(id);
  if (state.incidents.delete(id)) state.incidentChanges += 1;
}

const closingKey = (incident) => `${incident.id} ${incident.closed_at};`;

export function putAway(incident) {
  putAwayKeys.set(putAwayKeys.get().slice(-5000) + closingKey(incident));
  forget(incident.id);
}

/** Resolves to the incident in detail, or to nothing if it is gone. */
export async function loadIncident(id) {
  const loader = loaders.get(id) ?? singly(async () => {
    try {
      const detail = await call(incidentUrl(id));
      if (loaders.get(id) === loader) keep({ ...detail, fetchedAtMs: performance.now() }); // unless it has been put away
    } catch (error) {
      if (error.status === 404) forget(id);
      else loader.failed = true;
    }
  });
  loaders.set(id, loader);
  await Object.assign(loader, { askedAt: state.incidents.get(id)?.revision })();
  return state.incidents.get(id);
}

/** Fetches the detail if the incident has changed since that was last asked for. */
export const followDetail = ({ id }) => loaders.get(id)?.askedAt === state.incidents.get(id).revision || loadIncident(id);
export const hasAskedForDetail = ({ id }) => loaders.has(id);
const markStale = (loader) => loader && Object.assign(loader, { askedAt: null, failed: false });

function setTransmissions(transmissions) {
  state.transmissions = transmissions.sort((a, b) => b.time.localeCompare(a.time)).slice(0, MAX_TRANSMISSIONS);
}

function takeHeartbeat({ time, status, revisions, trials, tests }) {
  beatAtMs = performance.now();
  serverAheadMs = Date.parse(time) - Date.now();
  Object.assign(state, { status, trials, tests, beats: state.beats + 1 });
  const missed = [
    ...Object.keys(revisions).filter((id) => !(state.incidents.get(id)?.revision >= revisions[id])),
    ...[...state.incidents.values()].filter((each) => !isClosed(each) && !(each.id in revisions)).map((each) => each.id),
  ];
  if (missed.length > MAX_FETCHED_SINGLY) refresh.incidents();
  else if (state.loaded) missed.forEach(loadIncident);
  for (const loader of loaders.values()) if (loader.failed) markStale(loader);
  for (const name of Object.keys(state.problems)) refresh[name]();
}

export function take(event) {
  switch (event.type) {
    case "alert":
    case "update":
      if (!isClosed(event) || state.incidents.has(event.id)) keep(event);
      break;
    case "removed":
      forget(event.id);
      break;
    case "transmission":
      setTransmissions([event, ...state.transmissions.filter((each) => each.id !== event.id)]);
      for (const id of event.incidents) markStale(loaders.get(id));
      break;
    case "review":
    case "reviewed":
      return [refresh.reviews(), refresh.desk()];
    case "revised":
      return event.tier === "notice" ? refresh.notices() : refresh.reviews();
    case "passed-over":
    case "overturned":
      return refresh.passedOver();
    case "notice":
      state.notices = [{ procedures: [], ...event }, ...state.notices.filter((each) => each.id !== event.id)];
      refresh.notices();
      break;
    case "resync":
      // A restart can lose changes that were not yet stored, and revisions then go back.
      for (const each of state.incidents.values()) each.revision = 0;
      loaders.forEach(markStale);
      state.transmissions = []; // the account may now be another agency's
      return refreshAll();
    case "reloaded":
      return [refresh.codewords(), refresh.settings(), refresh.roster(), refresh.desk()];
    case "heartbeat":
      takeHeartbeat(event);
      break;
    case "tick":
      if (!linkDown()) return;
      refresh.incidents(); // if only the stream is broken, alerts still get through this way
  }
  changed();
}
