// What this console knows. The server holds the truth; this copy follows it.
import { call, incidentUrl } from "./api.js";

const LINK_SILENT_MS = 6000;
const MAX_TRANSMISSIONS = 200;
const TOAST_MS = 8000;

export const state = {
  incidents: [], // not closed, newest first
  selectedId: null,
  reviews: [],
  notices: [],
  transmissions: [],
  codewords: [],
  roster: [],
  status: null,
  account: null,
  loaded: false,
  signedOut: false,
  beats: 0,
  toast: null,
  problems: {}, // why a list could not be fetched, by its name
};

let beatAtMs = performance.now();
let serverAheadMs = 0;
let listener = () => {};
let pushedDuringFetch = [];

export const onChange = (callback) => (listener = callback);
export const changed = () => listener();
export const nowMs = () => Date.now() + serverAheadMs;
export const secondsSince = (time) => (nowMs() - Date.parse(time)) / 1000;
export const silentS = () => (performance.now() - beatAtMs) / 1000;
export const linkDown = () => performance.now() - beatAtMs > LINK_SILENT_MS;
export const unacknowledged = () => state.incidents.filter((each) => each.state === "open");
export const selected = () => state.incidents.find((each) => each.id === state.selectedId);

export function toast(text, failed = false) {
  state.toast = { text, failed, untilMs: performance.now() + TOAST_MS };
  changed();
}

export const typedName = {
  get() {
    try {
      return localStorage.getItem("name") ?? "";
    } catch {
      return this.fallback ?? ""; // storage is switched off in this browser
    }
  },
  set(name) {
    this.fallback = name;
    try {
      localStorage.setItem("name", name);
    } catch {}
  },
};

/** Posts an action. Resolves to the answer, or to null once the failure is on screen. */
export async function act(path, body = {}) {
  try {
    const answer = await call(path, { by: typedName.get(), ...body });
    if (answer.state) mergeIncident(answer);
    return answer;
  } catch (error) {
    toast(`Not done: ${error.message}`, true);
    return null;
  }
}

export const actOn = (incident, action, body) => act(`${incidentUrl(incident.id)}/${action}`, body);

/** One fetch at a time; asking again meanwhile brings exactly one more. */
function refresher(name, fetchOnce) {
  let running = false;
  let again = false;
  return async () => {
    again = true;
    if (running) return;
    running = true;
    while (again) {
      again = false;
      try {
        await fetchOnce();
        delete state.problems[name];
      } catch (error) {
        state.problems[name] = error.message;
        if (error.status === 401) state.signedOut = true;
      }
      changed();
    }
    running = false;
  };
}

const listRefresher = (name) => refresher(name, async () => (state[name] = await call(`/api/${name}`)));

export const refresh = {
  incidents: refresher("incidents", async () => {
    pushedDuringFetch = [];
    const { incidents, account, time } = await call("/api/state");
    serverAheadMs = Date.parse(time) - Date.now();
    Object.assign(state, { account, loaded: true, signedOut: false });
    const fetchedAtMs = performance.now();
    // The answer may be older than an event that overtook it.
    const fetched = incidents.map((each) => ({ ...each, fetchedAtMs }));
    setIncidents(pushedDuringFetch.reduce(withIncident, fetched));
  }),
  reviews: listRefresher("reviews"),
  notices: listRefresher("notices"),
  codewords: listRefresher("codewords"),
  roster: listRefresher("roster"),
  transmissions: refresher("transmissions", async () => {
    const fetched = await call("/api/transmissions");
    const ids = new Set(fetched.map((each) => each.id));
    setTransmissions([...fetched, ...state.transmissions.filter((each) => !ids.has(each.id))]);
  }),
};

export const refreshAll = () => Object.values(refresh).forEach((each) => each());

function withIncident(incidents, incident) {
  const known = incidents.find((each) => each.id === incident.id);
  if (known?.revision > incident.revision) return incidents;
  const others = incidents.filter((each) => each !== known);
  if (incident.state === "closed") return others;
  return [...others, { procedures: [], timeline: [], traffic: [], ...known, ...incident }];
}

function setIncidents(incidents) {
  // The order never depends on state, so that a press cannot land on a neighbour.
  state.incidents = incidents.sort((a, b) => b.opened_at.localeCompare(a.opened_at) || a.id.localeCompare(b.id));
  if (!selected()) state.selectedId = (unacknowledged()[0] ?? state.incidents[0])?.id ?? null;
}

function mergeIncident(incident) {
  pushedDuringFetch.push(incident);
  setIncidents(withIncident(state.incidents, incident));
  changed();
  refresh.incidents();
}

function setTransmissions(transmissions) {
  state.transmissions = transmissions.sort((a, b) => b.time.localeCompare(a.time)).slice(0, MAX_TRANSMISSIONS);
}

function takeHeartbeat({ time, status, revisions }) {
  beatAtMs = performance.now();
  serverAheadMs = Date.parse(time) - Date.now();
  state.status = status;
  state.beats += 1;
  const inStep =
    Object.keys(revisions).length === state.incidents.length &&
    state.incidents.every((each) => revisions[each.id] === each.revision);
  if (!inStep) refresh.incidents();
  for (const name of Object.keys(state.problems)) refresh[name]();
}

export function take(event) {
  switch (event.type) {
    case "alert":
    case "update":
      return mergeIncident(event);
    case "transmission":
      setTransmissions([event, ...state.transmissions.filter((each) => each.id !== event.id)]);
      if (state.incidents.length) refresh.incidents(); // for the traffic beside them
      break;
    case "review":
    case "reviewed":
      return refresh.reviews();
    case "revised":
      return event.tier === "notice" ? refresh.notices() : refresh.reviews();
    case "notice":
      state.notices = [{ procedures: [], ...event }, ...state.notices.filter((each) => each.id !== event.id)];
      refresh.notices();
      break;
    case "reloaded": // the codewords and roster may have changed
    case "resync":
      return refreshAll();
    case "heartbeat":
      takeHeartbeat(event);
      break;
    case "tick":
      if (!linkDown()) return;
      refresh.incidents(); // if only the stream is broken, alerts still get through this way
  }
  changed();
}
