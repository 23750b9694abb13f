// The transcript, the channels and the notices.
import { call, query } from "./api.js";
import { byId, h } from "./dom.js";
import { hearButton } from "./player.js";
import { procedureView } from "./procedure.js";
import { changed, linkDown, MAX_TRANSMISSIONS, secondsSince, state } from "./state.js";
import * as words from "./words.js";

const FRESH_NOTICE_S = 300;
const MAX_FRESH_NOTICES = 3;
const SEARCH_AFTER_MS = 300;
const FLOOR_DBFS = -70;
const LAG_WORTH_SHOWING_S = 3;
const dismissedNotices = new Set();
let filter = "";
let search = { ids: new Set() };

function setFilter(text) {
  filter = text;
  byId("live-filter").value = text;
  changed();
}

/** The server knows that "M11" is Medic 11. It is asked again whenever there is more traffic. */
function searched() {
  const text = filter.trim();
  const about = `${state.transmissions[0]?.id} ${state.transmissions[0]?.text} ${text}`;
  if (text && search.about !== about) {
    clearTimeout(search.timer);
    const mine = (search = { about, text, ids: search.text === text ? search.ids : new Set() });
    mine.timer = setTimeout(async () => {
      const { items } = await call(`/api/history/transmissions?${query({ text, limit: MAX_TRANSMISSIONS })}`).catch(() => ({ items: [] }));
      mine.ids = new Set(items.map((each) => each.id));
      changed();
    }, SEARCH_AFTER_MS);
  }
  return search.ids;
}

const fits = (...texts) => texts.some((text) => text?.toLowerCase().includes(filter.trim().toLowerCase()));

export function transmissionRow(said) {
  return h("li", { "data-key": said.id },
    hearButton(said, { compact: true }),
    h("time", words.when(said.time)),
    h("span.channel", said.source),
    h("span.said", said.unit && h("b", { title: words.unitOrigin(said) }, `${said.unit}: `), said.text),
  );
}

export function liveView() {
  const found = searched();
  const transmissions = state.transmissions.filter((each) => found.has(each.id) || fits(each.source, each.unit, each.text));
  return h("div.columns",
    h("section.panel",
      h("div.line",
        h("h2", "Transcript"),
        h("input", {
          id: "live-filter", type: "search", value: filter, maxlength: 200, placeholder: "Channel, unit or words", "aria-label": "Filter",
          oninput: (event) => setFilter(event.target.value),
        }),
      ),
      !transmissions.length && h("p.dim", filter ? "Nothing recent fits." : "Nothing has been said yet."),
      h("ul.rows.transcript", transmissions.map(transmissionRow)),
    ),
    h("div.stack",
      channels(),
      h("section.panel",
        h("h2", "Notices"),
        !state.notices.length && h("p.dim", "None. Advisory phrases appear here, with no alarm."),
        state.notices.map((notice) => noticeView(notice)),
      ),
    ),
  );
}

function channels() {
  const { channels: all = [], faults = [] } = state.status ?? {};
  const troubled = new Set(faults.map((fault) => fault.source));
  const healthOf = (each) => {
    if (linkDown()) return [0, "? unknown"];
    if (!each.listening) return [0, "✕ not listening"];
    if (troubled.has(each.channel) || troubled.has(each.source)) return [1, "▲ trouble"];
    if (each.lag_s >= LAG_WORTH_SHOWING_S) return [2, `▲ ${words.duration(each.lag_s)} behind`];
    return [3, each.last_heard ? `✓ heard ${words.duration(secondsSince(each.last_heard))} ago` : "✓ nothing heard yet"];
  };
  const named = all.filter((each) => fits(each.channel));
  const rows = (named.length ? named : all)
    .map((each) => [each, ...healthOf(each)])
    .sort(([a, rankA], [b, rankB]) => rankA - rankB || NATURAL.compare(a.channel, b.channel));
  return h("section.panel",
    h("h2", `Channels (${all.length})`),
    !all.length && h("p.dim", "No audio has arrived yet."),
    h("ul.channels", rows.map(([{ channel, level_dbfs: levelDbfs }, rank, health]) =>
      h("li", { "data-key": channel },
        h("button.link", { title: "Show only this channel", onclick: () => setFilter(filter === channel ? "" : channel) }, channel),
        levelDbfs == null || linkDown()
          ? h("span")
          : h("meter", { min: FLOOR_DBFS, max: 0, value: levelDbfs, title: `${Math.round(levelDbfs)} dBFS`, "aria-label": "Level" }),
        h("span", { class: rank < 3 ? "warn" : "dim" }, health),
      ),
    )),
  );
}

const NATURAL = new Intl.Collator(undefined, { numeric: true });

function noticeView(notice, extra) {
  return h("div.notice", { "data-key": notice.id },
    hearButton(notice, { compact: true }),
    h("details",
      h("summary",
        h("b", `Notice: ${notice.label}`),
        [notice.unit, notice.source, words.when(notice.time)].filter(Boolean).map((each) => ` · ${each}`),
        h("div", words.marked(notice)),
      ),
      h("p", notice.meaning),
      notice.procedures.map((procedure) => procedureView(procedure)),
    ),
    extra,
  );
}

const fresh = () =>
  state.notices
    .filter((each) => secondsSince(each.time) < FRESH_NOTICE_S && !dismissedNotices.has(each.id))
    .slice(0, MAX_FRESH_NOTICES);

/** Shown above every view for a few minutes. */
export function freshNotices() {
  const hide = (notice) => () => {
    dismissedNotices.add(notice.id);
    changed();
  };
  return fresh().map((notice) => noticeView(notice, h("button", { onclick: hide(notice) }, "Hide")));
}

/** For the list of alerts, since a card can push the notices themselves off the screen. */
export const freshNoticeLinks = () =>
  fresh().map((notice) =>
    h("button.notice-link", { "data-key": notice.id, onclick: () => byId("fresh-notices").scrollIntoView() },
      h("b", `Notice: ${notice.label}`), ` · ${notice.unit ?? notice.source}`,
    ),
  );
