"""Events for a person at a terminal: open alerts pinned above a transcript and level meters."""

import sys
from collections import deque
from collections.abc import Mapping
from typing import IO, TextIO, cast

from rich.console import Console, RenderableType
from rich.live import Live
from rich.segment import Segment, SegmentLines
from rich.text import Text

from spotter.core import wording
from spotter.core.clock import Clock, SystemClock
from spotter.core.events import Event
from spotter.core.wording import plain
from spotter.outputs import views
from spotter.outputs.printer import ROUTINE_TYPES, Printer

_MAX_REMEMBERED = 1000
_TRANSCRIPT_ROWS = 12
_MAX_METERS = 6
_MAX_PINNED_FAULTS = 3
_PLAIN_PROGRESS_EVERY_S = 30.0
_CHANGES_SHOWN = (
    *("repeat", "read-back", "duress", "timer", "all-clear", "tones", "unit-spoke"),
    *("unit-maybe-spoke", "delivery"),
)

Rows = list[list[Segment]]


class Terminal(Printer):
    """Where the stream is no terminal, it writes plain lines.

    Until the `ready` event (or with `live` false), events are taken to come from files, and
    show their offset in the file rather than their age. Without `traffic` it shows only alerts
    and troubles, since a log would keep what patients said beyond any retention.
    """

    def __init__(
        self,
        stream: TextIO | None = None,
        clock: Clock | None = None,
        live: bool = False,
        traffic: bool = True,
    ) -> None:
        super().__init__(stream or sys.stdout, live)
        self._clock, self._shows_traffic = clock or SystemClock(), traffic
        self._console = Console(
            file=cast(IO[str], self._stream),
            force_terminal=self._stream.isatty(),
            markup=False,
            emoji=False,
            highlight=False,
        )
        self._draws = self._console.is_terminal and not self._console.is_dumb_terminal
        self._display: Live | None = None
        self._drawn: Rows = []
        self._transcript: deque[list[Segment]] = deque()
        self._open: dict[str, Event] = {}
        self._troubles: dict[tuple[str, str], Event] = {}
        self._levels: Mapping[str, float] = {}
        self._progress: tuple[str, float, float | None] | None = None
        self._progress_said_s = self._clock.monotonic_s()
        self._file = ""
        self._footer = ""

    def say(self, message: str) -> None:
        """Adds a line of our own to the log, in order with the events."""
        self({"type": "remark", "message": message})

    def show_levels(self, levels_dbfs: Mapping[str, float]) -> None:
        self._levels = dict(levels_dbfs)

    def show_progress(self, label: str, done_s: float, total_s: float | None) -> None:
        self._progress = (label, done_s, total_s)

    def _show(self, event: Event) -> None:
        if event["type"] in (*ROUTINE_TYPES, "notice", "drill-call") and not self._shows_traffic:
            return
        if not self._live and "start_s" in event and event["source"] != self._file:
            self._file = event["source"]
            self._log(Text(f"== {plain(self._file)}", "bold"))
        match event["type"]:
            case "alert" | "update":
                self._show_alert(event)
            case "transmission":
                self._log(views.transmission_line(event, self._live))
            case "review" | "notice" | "revised" | "drill-call":
                self._log(views.quiet_line(event, self._live))
            case "passed-over" | "overturned":
                self._log(views.passed_over_line(event, self._live))
            case "reviewed" if event["verdict"] == "dismissed":  # the others come with an alert
                self._log(Text(f"A review item was dismissed by {plain(event['by'])}.", "dim"))
            case "trouble" | "recovered":
                key = (event["source"], event.get("cause", ""))
                self._troubles.pop(key, None)
                if event["type"] == "trouble" and self._live:
                    self._troubles[key] = event
                self._log(views.fault_line(event))
            case "ready":
                sources = ", ".join(map(plain, event.get("sources") or ()))
                url = plain(event.get("url"))
                self._footer = f"Console: {url}" if url else ""
                listening = f"Listening to {sources}." if sources else "Listening."
                self._log(Text(f"{listening} {self._footer}".strip(), "green"))
            case "reloaded":
                self._log(Text("The edited config is now in use.", "green"))
            case "skipped":
                self._log(Text(f"({event['count']} lines skipped while output was held up)"))
            case "remark":
                for row in event["message"].splitlines():
                    self._log(Text(plain(row)))

    def _show_alert(self, alert: Event) -> None:
        before = self._open.get(alert["id"])
        closed = alert.get("state") == "closed"
        self._open[alert["id"]] = alert
        if closed or len(self._open) > _MAX_REMEMBERED:
            del self._open[alert["id"] if closed else next(iter(self._open))]
        if alert["type"] == "alert" and alert.get("part_of") in self._open:
            self._log(views.alert_line(alert, self._live, "also", ", in the same call"))
        elif alert["type"] == "alert" or (before is None and not closed):
            if not (is_paused := alert.get("paused")):
                self._ring()
            self._log(views.alert_line(alert, self._live, "paused" if is_paused else "ALERT"))
            if not self._draws:
                for name, value in views.alert_facts(alert, self._now_s()):
                    self._log(Text.assemble(f"{'':9}{name + ':':<10}", value))
            else:  # the log must keep the words once the pinned alert has gone
                tag = "typed" if wording.is_typed(alert) else ""
                self._log(views.line({}, True, tag, "", views.utterance(alert)))
        elif news := self._news(before or {}, alert):
            self._log(views.alert_line(alert, self._live, "update", f": {news}"))

    def _news(self, before: Event, alert: Event) -> str:
        news = []
        if alert.get("state") != before.get("state"):
            news.append(wording.state_words(alert))
        if before and alert.get("escalation", 0) > before.get("escalation", 0):
            self._ring()
            news.append("STILL NOT ACKNOWLEDGED")
        if before and wording.unit_with_origin(alert) != wording.unit_with_origin(before):
            news.append(f"now {wording.unit_with_origin(alert)}")
        if before and alert.get("location") != before.get("location"):
            where = wording.location_with_origin(alert, self._now_s())
            news.append(f"now at {where}" if where else "location withdrawn")
        is_quoted = alert.get("change") == "repeat"
        if before and alert.get("utterance") != before.get("utterance") and not is_quoted:
            news.append(views.utterance(alert).plain)
        if alert.get("change") in _CHANGES_SHOWN:
            news.append(plain(alert.get("detail") or alert["change"]))
        if before and alert.get("alarms", 1) > before.get("alarms", 1):
            self._ring()
        return "; ".join(news)

    def _ring(self) -> None:
        if self._console.is_terminal:
            self._stream.write("\a")

    def _now_s(self) -> float | None:
        return self._clock.now_s() if self._live else None

    def _log(self, text: Text) -> None:
        if self._draws:
            self._transcript.extend(self._rows(text))
        else:
            self._stream.write(text.plain + "\n")

    def _rows(self, view: RenderableType) -> Rows:
        return self._console.render_lines(view, pad=False)

    def _row(self, text: Text) -> Rows:
        return self._rows(text)[:1]

    def _redraw(self) -> None:
        if not self._draws:
            self._say_progress()
            return
        room = self._console.height - 1
        status = self._status_rows()[: room // 3]
        pinned = self._pinned_rows(room - len(status) - (3 if room > 14 else 0))
        kept = min(_TRANSCRIPT_ROWS, max(room - len(status) - len(pinned), 0))
        older = [self._transcript.popleft() for _ in range(len(self._transcript) - kept)]
        rows = [*pinned, *self._transcript, *status]
        if rows == self._drawn and not older:
            return
        self._drawn = rows
        if self._display is None:
            self._display = Live(
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=sys.stderr is not None and sys.stderr.isatty(),
            )
            self._display.start()
        self._display.update(SegmentLines(rows, new_lines=True), refresh=True)
        if older:
            self._console.print(SegmentLines(older, new_lines=True), end="")

    def _pinned_rows(self, room: int) -> Rows:
        """Unacknowledged, grave and new ones first: in full while they fit, then a row each."""
        alerts = [e for e in reversed(self._open.values()) if e.get("part_of") not in self._open]
        alerts.sort(key=_urgency)
        rows: Rows = []
        for index, alert in enumerate(alerts):
            others = len(alerts) - index - 1
            if others and len(rows) >= room - 1:
                return rows + self._row(Text(f" and {others + 1} more open alerts", "bold red"))
            if len(rows) + 7 <= room:
                panel = self._rows(views.alert_panel(alert, self._now_s()))
                if len(rows) + len(panel) + (others if index else min(others, 1)) <= room:
                    rows += panel
                    continue
            state = f", {wording.state_words(alert)}" if self._live else ""
            rows += self._row(views.banner(alert, f" - {views.place(alert, self._live)}{state}"))
        return rows

    def _status_rows(self) -> Rows:
        ascii_only = self._console.options.ascii_only
        troubles = list(self._troubles.values())
        texts = [
            Text(f" TROUBLE {plain(each['source'])}: {plain(each['message'])}", views.TROUBLE_STYLE)
            for each in troubles[-_MAX_PINNED_FAULTS:]
        ]
        if len(troubles) > _MAX_PINNED_FAULTS:
            texts.append(Text(f" and {len(troubles) - _MAX_PINNED_FAULTS} more troubles", "cyan"))
        levels = self._levels
        shown = sorted(sorted(levels, key=lambda name: -levels[name])[:_MAX_METERS])
        name_width = min(max(map(len, shown), default=0), 30)
        texts += [views.meter(name, levels[name], name_width, ascii_only) for name in shown]
        if self._progress is not None:
            _, done_s, total_s = progress = self._progress
            bar = views.bar(done_s / total_s if total_s else 0, 20, ascii_only, "blue")
            texts.append(Text.assemble(bar, " ", views.progress_words(*progress)))
        if self._footer:
            texts.append(Text(self._footer, "dim"))
        for text in texts:
            text.no_wrap, text.overflow = True, "crop"
        return [row for text in texts for row in self._row(text)]

    def _say_progress(self) -> None:
        now_s = self._clock.monotonic_s()
        if self._progress and now_s - self._progress_said_s >= _PLAIN_PROGRESS_EVERY_S:
            self._log(Text(f"Checked {views.progress_words(*self._progress)}"))
            self._progress, self._progress_said_s = None, now_s

    def _finish(self) -> None:
        """Leaves the log on screen, and under it every alert that is still open."""
        if self._display is not None:
            self._display.update(Text())
            self._display.stop()
        if self._draws:
            self._console.print(SegmentLines(self._transcript, new_lines=True), end="")
            for alert in self._open.values():
                self._console.print(views.alert_panel(alert, self._now_s()))


def _urgency(alert: Event) -> tuple[bool, ...]:
    is_answered = alert.get("state") == "acknowledged"
    return is_answered, wording.is_drill(alert), alert.get("severity") != "emergency"
