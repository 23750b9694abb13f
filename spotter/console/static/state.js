// What this console knows. The server holds the truth; this copy follows it.
import { call, incidentUrl } from "./api.js";

const LINK_SILENT_MS = 6000;
export const MAX_TRANSMISSIONS = 200;
const TOAST_MS = 8000;
const ROLES = ["viewer", "dispatcher", "supervisor"];

export const state = {
  incidents: [], // all that are not closed, and those lately closed or fetched from History
  reviews: [],
  notices: [],
  transmissions: [],
  codewords: [],
  settings: { codewords: [], weakened: [] },
  roster: [],
  status: null,
  account: null,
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

export const onChange = (callback) => (listener = callback);
export const changed = () => listener();
export const nowMs = () => Date.now() + serverAheadMs;
export const secondsSince = (time) => (nowMs() - Date.parse(time)) / 1000;
export const silentS = () => (performance.now() - beatAtMs) / 1000;
export const linkDown = () => performance.now() - beatAtMs > LINK_SILENT_MS;
export const may = (role) => ROLES.indexOf(state.role) >= ROLES.indexOf(role);
export const afterDrawing = (callback) => requestAnimationFrame(callback); // `changed` asked for its frame first
const unclosed = () => state.incidents.filter((each) => each.state !== "closed");

/** By the server's own count where there is one, which a change of the clock does not upset. */
export function ageS(incident) {
  if (!incident.fetchedAtMs) return incident.late_s;
  return incident.late_s + incident.age_s + (performance.now() - incident.fetchedAtMs) / 1000;
}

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
    if (answer.state) {
      mergeIncident(answer);
      await refresh.incidents();
    }
    return answer;
  } catch (error) {
    toast(`Not done: ${error.message}`, true);
    if (error.status === 403) refresh.incidents(); // the account's role has changed
    return null;
  }
}

export const actOn = (incident, action, body) => act(`${incidentUrl(incident.id)}/${action}`, body);

/** One fetch at a time; asking again meanwhile brings exactly one more, and waits for it. */
function refresher(name, fetchOnce) {
  let running = null;
  let again = false;
  async function run() {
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
    running = null;
  }
  return () => {
    again = true;
    return (running ??= run());
  };
}

const listRefresher = (name) => refresher(name, async () => (state[name] = await call(`/api/${name}`)));

export const refresh = {
  incidents: refresher("incidents", async () => {
    const { incidents, account, role, time } = await call("/api/state");
    serverAheadMs = Date.parse(time) - Date.now();
    Object.assign(state, { account, role, loaded: true, signedOut: false });
    const left = state.incidents.filter((known) => !incidents.some((each) => each.id === known.id));
    incidents.forEach(keepDetail);
    // One that has left stays on screen, to say who closed it and how.
    for (const each of left) if (each.detailRevision !== each.revision || each.state !== "closed") loadIncident(each.id);
  }),
  reviews: listRefresher("reviews"),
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
function keep(incident) {
  const known = state.incidents.find((each) => each.id === incident.id);
  if (known?.revision > incident.revision) return;
  const closedSeenAtMs = incident.state === "closed" ? known?.closedSeenAtMs ?? performance.now() : undefined;
  const merged = { procedures: [], timeline: [], traffic: [], ...known, ...incident, closedSeenAtMs };
  state.incidents = [...state.incidents.filter((each) => each !== known), merged];
}

const keepDetail = (detail) => keep({ ...detail, fetchedAtMs: performance.now(), detailRevision: detail.revision });
const isKept = (id) => state.incidents.some((each) => each.id === id);

/** Resolves to the incident, or to nothing if it is gone. */
export async function loadIncident(id) {
  const wasKept = isKept(id);
  try {
    const detail = await call(incidentUrl(id));
    if (isKept(id) || !wasKept) keepDetail(detail); // unless it has been put away meanwhile
  } catch (error) {
    if (error.status === 404) state.incidents = state.incidents.filter((each) => each.id !== id);
  }
  changed();
  return state.incidents.find((each) => each.id === id);
}

function mergeIncident(incident) {
  if (incident.state !== "closed" || isKept(incident.id)) keep(incident);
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
    Object.keys(revisions).length === unclosed().length &&
    unclosed().every((each) => revisions[each.id] === each.revision);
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
      if (unclosed().length) refresh.incidents(); // for the traffic beside them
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
    case "resync":
      // A restart can lose changes that were not yet stored, and revisions then go back.
      for (const each of state.incidents) each.revision = 0;
      return refreshAll();
    case "reloaded": // the codewords and roster may have changed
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
