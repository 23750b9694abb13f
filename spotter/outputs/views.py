"""How each event looks in a terminal. Words carry the meaning; colour only repeats it.

Everything is built as `Text`, which Rich never reads as markup.
"""

from rich import box
from rich.console import Group
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from spotter.core import wording
from spotter.core.clock import in_words
from spotter.core.events import Event
from spotter.core.wording import plain

TROUBLE_STYLE = "bold black on cyan"
METER_FLOOR_DBFS = -60.0
LATE_S = 15.0
_TAG_WIDTH = 9


def _colour(alert: Event) -> str:
    if wording.is_drill(alert):
        return "blue"
    return "red" if alert.get("severity") == "emergency" else "magenta"


def utterance(event: Event) -> Text:
    said = plain(event.get("utterance"))
    start, end = event.get("span") or (0, 0)
    if not 0 <= start < end <= len(said):
        return Text(f'"{said}"' if said else "(no words)")
    marked = (f">>{said[start:end]}<<", "bold reverse")
    return Text.assemble('"', said[:start], marked, said[end:], '"')


def headline(alert: Event) -> str:
    kind = "DRILL" if wording.is_drill(alert) else plain(alert.get("severity")).upper()
    return f"{kind}: {wording.label(alert).upper()} - {wording.unit_name(alert)}"


def place(event: Event, live: bool) -> str:
    source = plain(event.get("source"))
    return source if live else f"{source} at {wording.offset(event.get('start_s') or 0)}"


def alert_facts(alert: Event, now_s: float | None) -> list[tuple[str, Text]]:
    """`now_s` is None for an alert from a file."""
    age_s = 0.0 if now_s is None else wording.age_s(alert, now_s)
    age = f"  {in_words(age_s)} ago" if age_s >= LATE_S else ""
    facts = [
        ("Meaning", Text(plain(alert.get("meaning")))),
        ("Unit", Text(wording.unit_with_origin(alert), "bold")),
        ("Location", Text(wording.location_with_origin(alert, now_s), "bold")),
        ("Agency", Text(plain(alert.get("agency")))),
        ("Typed" if wording.is_typed(alert) else "Heard", utterance(alert)),
        ("Also", Text(", ".join(plain(each["label"]) for each in alert.get("also", ())))),
        ("Source", Text(place(alert, now_s is not None))),
        ("Time", Text.assemble(wording.local_time(alert), (age, "bold"))),
    ]
    return [(name, value) for name, value in facts if value]


def alert_panel(alert: Event, now_s: float | None) -> Panel:
    facts = Table.grid(padding=(0, 2))
    facts.add_column(no_wrap=True)
    facts.add_column(overflow="fold")
    for name, value in alert_facts(alert, now_s):
        facts.add_row(name, value)
    return Panel(
        Group(banner(alert), facts),
        title=Text("DRILL, NOT A REAL ALERT" if wording.is_drill(alert) else "!!! ALERT !!!"),
        subtitle=None if now_s is None else Text(wording.state_words(alert)),
        box=box.HEAVY,
        border_style=f"bold {_colour(alert)}",
    )


def banner(alert: Event, detail: str = "") -> Text:
    style = f"bold bright_white on {_colour(alert)}"
    return Text(f" {headline(alert)}{detail}", style, justify="left")


def line(event: Event, live: bool, tag: str, style: str, *words: str | Text) -> Text:
    """A row of the running log: when, what kind, and the rest."""
    said = wording.moment(event)
    if not live and "start_s" in event:
        when = wording.offset(event["start_s"])
    else:
        when = said.strftime("%H:%M:%S") if said else ""
    return Text.assemble((f"{when:>8} ", "dim"), (f"{tag:<{_TAG_WIDTH}}", style), " ", *words)


def alert_line(alert: Event, live: bool, tag: str, detail: str = "") -> Text:
    words = Text(f"{headline(alert)}{detail}", "bold")
    return line(alert, live, tag, f"bold bright_white on {_colour(alert)}", words)


def quiet_line(event: Event, live: bool) -> Text:
    """A review item or a notice, with its reason."""
    rule = (event.get("why") or {}).get("rule")
    reason = rule if event.get("tier", event["type"]) == "review" else event.get("meaning") or rule
    if event.get("would_alert"):
        reason = "silent trial: this would have alerted"
    return line(
        event,
        live,
        "test call" if event["type"] == "drill-call" else plain(event["type"]),
        "yellow",
        f"{wording.label(event)}, {wording.unit_name(event)}",
        f" on {plain(event.get('source'))}: " if live else ": ",
        utterance(event),
        Text(f" ({plain(reason)})" if reason else "", "dim"),
    )


def passed_over_line(event: Event, live: bool) -> Text:
    by = plain(event.get("overturned_by"))
    news = f"overturned by {by}" if event["type"] == "overturned" else plain(event.get("reason"))
    words = f"{plain(event.get('kind'))} on {plain(event.get('source'))}: {news}"
    return line(event, live, "no alarm", "dim", Text(words, "dim"))


def transmission_line(event: Event, live: bool) -> Text:
    channel = Text(f"{plain(event.get('source'))}  " if live else "", "dim")
    unit = Text(f"{plain(event['unit'])}: " if event.get("unit") else "", "bold")
    return line(event, live, "", "", channel, unit, plain(event.get("text")))


def fault_line(event: Event) -> Text:
    words = f"{plain(event.get('source'))}: {plain(event.get('message'))}"
    if event["type"] == "trouble":
        return line(event, True, "TROUBLE", TROUBLE_STYLE, Text(words, "cyan"))
    return line(event, True, "recovered", "green", words)


def bar(share: float, width: int, ascii_only: bool, colour: str) -> Text:
    full, empty = "#." if ascii_only else "\u2588\u2591"
    filled = round(width * min(max(0.0, share), 1.0))
    return Text.assemble((full * filled, colour), (empty * (width - filled), "dim"))


def meter(channel: str, level_dbfs: float, name_width: int, ascii_only: bool) -> Text:
    audible = level_dbfs > -90
    return Text.assemble(
        f"{plain(channel):<{name_width}.{name_width}} ",
        bar(1 - level_dbfs / METER_FLOOR_DBFS, 24, ascii_only, "green"),
        f" {level_dbfs:4.0f} dBFS" if audible else " silent",
    )


def progress_words(label: str, done_s: float, total_s: float | None) -> str:
    done = wording.offset(done_s)
    if total_s:
        done = f"{min(done_s / total_s, 1):.0%}, {done} of {wording.offset(total_s)}"
    return f"{done}  {plain(label)}"
