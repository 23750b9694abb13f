import io
import json
import os
import subprocess
import sys
import threading

import pytest

from spotter.cli.output import open_output
from spotter.outputs import printer
from spotter.outputs.jsonlines import JsonLines
from spotter.outputs.terminal import Terminal
from tests.notify.rig import alert, fault, update
from tests.support import REPO, wait_until

READY = {"type": "ready", "sources": ["fire-main"]}
AWKWARD = "[/bold] [link=x]:fire: \x1b]0;title\x07 \x9b2J \u202e\r\nnext \udcff"


def said(text="Engine 7 on scene."):
    return alert(type="transmission", text=text)


class Screen(io.TextIOWrapper):
    def __init__(self, encoding="utf-8", is_terminal=True):
        super().__init__(io.BytesIO(), encoding)
        self.isatty = lambda: is_terminal

    @property
    def text(self):
        return self.buffer.getvalue().decode(self.encoding)

    @property
    def last_frame(self):
        return self.text.rpartition("\x1b[2K")[2]


@pytest.fixture(autouse=True)
def ordinary_terminal(monkeypatch):
    for name, value in {"TERM": "xterm", "COLUMNS": "100", "LINES": "24"}.items():
        monkeypatch.setenv(name, value)


def shown(clock, *events, **screen_options):
    screen = Screen(**{"is_terminal": False} | screen_options)
    with Terminal(screen, clock) as terminal:
        for event in events:
            terminal(event)
    return screen.text


def test_each_json_line_arrives_whole_before_the_next_event():
    reading, writing = os.pipe()
    with open(reading) as reader, open(writing, "w") as writer, JsonLines(writer) as lines:
        for event in (alert(utterance=AWKWARD), said()):
            lines(event)
            assert json.loads(reader.readline()) == event
        lines(alert(score=float("nan")))
        assert json.loads(reader.readline())["score"] is None


def test_a_replay_waits_for_a_slow_reader_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(printer, "MAX_WAITING_EVENTS", 5)
    stream = io.StringIO()
    with JsonLines(stream) as lines:
        for number in range(500):
            lines(said(str(number)))
    texts = [json.loads(line)["text"] for line in stream.getvalue().splitlines()]
    assert texts == [str(number) for number in range(500)]


def test_a_blocked_pipe_is_a_fault_that_drops_routine_lines_but_no_alert(monkeypatch, faults):
    monkeypatch.setattr(printer, "MAX_WAITING_EVENTS", 20)
    monkeypatch.setattr(printer, "_STALLED_S", 0.5)
    reading, writing = os.pipe()
    received = []
    with open(reading) as reader:
        drain = threading.Thread(target=lambda: received.extend(map(json.loads, reader)))
        with open(writing, "w") as writer, JsonLines(writer) as lines:
            lines.report_to(faults)
            lines(READY)
            wait_until(lambda: lines(said("x" * 50_000)) or faults.active)
            lines(alert())
            for _ in range(100):
                lines(said())
            monkeypatch.setattr(printer, "_STALLED_S", 60)
            drain.start()
            wait_until(lambda: not faults.active)
        drain.join()
    types = [event["type"] for event in received]
    assert types.count("alert") == 1
    assert "skipped" in types


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["closed", "blocked"])
def test_a_process_whose_reader_has_gone_ends_with_no_traceback(reader):
    script = (
        "import sys; from spotter.outputs.jsonlines import JsonLines\n"
        "with JsonLines(sys.stdout) as lines:\n"
        "    lines({'type': 'ready'})\n"
        "    for _ in range(300): lines({'type': 'transmission', 'text': 'x' * 1000})"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=REPO, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        if reader == "closed":
            process.stdout.close()
        assert process.wait(60) == 0
        assert process.stderr.read() == b""


def test_plain_lines_hold_the_whole_alert_and_no_control_codes(clock):
    text = shown(clock, alert(source="calls/night.wav", start_s=3725.0))
    for part in (
        "EMERGENCY: UTAH - Engine 7",
        "The crew is being threatened.",
        "Engine 7 (spoken call sign)",
        ">>Utah<< Engine 7 has arrived.",
        "calls/night.wav at 1:02:05",
        "2027-01-1",
    ):
        assert part in text
    assert text.replace(os.linesep, "").isprintable()


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"unit": None, "unit_from": None}, "unit unknown"),
        ({"spoken_unit": "Engine 7", "radio_unit": "Medic 2"}, "the radio is Medic 2's"),
        ({"drill": True}, "DRILL: UTAH"),
        ({"type": "review", "why": {"rule": "Utah the place"}}, "(Utah the place)"),
    ],
)
def test_it_says_what_is_unsure(clock, changes, expected):
    assert expected in shown(clock, alert(**changes))


def test_only_a_late_live_alert_shows_its_age(clock):
    assert "ago" not in shown(clock, READY, alert())
    clock.advance(600)
    assert "10 min ago" in shown(clock, READY, alert())
    assert "ago" not in shown(clock, alert())


def test_only_alerts_ring(clock):
    quiet = (READY, said(), fault(), alert(type="review"), alert(type="notice"))
    text = shown(clock, *quiet, is_terminal=True)
    assert "TROUBLE" in text
    assert "\a" not in text and "ALERT" not in text
    assert shown(clock, READY, alert(), update(unit="Medic 2"), is_terminal=True).count("\a") == 1


@pytest.mark.parametrize("is_terminal", [True, False])
@pytest.mark.parametrize("encoding", ["utf-8", "ascii", "cp437"])
def test_heard_text_and_file_names_stay_text_in_any_encoding(clock, encoding, is_terminal):
    odd = {"utterance": AWKWARD, "unit": AWKWARD, "source": AWKWARD}
    events = (said(AWKWARD + "\u6f22"), alert(**odd), fault(source=AWKWARD))
    text = shown(clock, *events, encoding=encoding, is_terminal=is_terminal)
    assert text.count("[/bold] [link=x]:fire:") >= 5
    assert not any(code in text for code in ("\x1b]", "\x9b", "\u202e", "\r\nnext"))


def test_an_alert_stays_pinned_above_the_transcript_until_it_is_closed(clock):
    screen = Screen()
    with Terminal(screen, clock, live=True) as terminal:
        terminal(alert())
        terminal.show_levels({"fire-main": -23.0, "ems": float("-inf")})
        for number in range(60):
            terminal(said(f"line {number}."))
        frame = wait_until(lambda: "line 59." in screen.last_frame and screen.last_frame)
        assert frame.index("!!! ALERT !!!") < frame.index("line 59.") < frame.index("-23 dBFS")
        terminal(update(state="closed", outcome="false", closed_by="Desk 1"))
        frame = wait_until(lambda: "by Desk 1" in screen.last_frame and screen.last_frame)
        assert "!!! ALERT !!!" not in frame
    assert all(f"line {number}." in screen.text for number in range(60))


def test_more_alerts_than_fit_are_counted_with_the_newest_in_full(clock):
    screen = Screen()
    with Terminal(screen, clock, live=True) as terminal:
        for number in range(40):
            terminal(alert(f"a{number}", unit=f"Engine {number}"))
        frame = wait_until(lambda: "39 (spoken" in screen.last_frame and screen.last_frame)
    assert "more open alerts" in frame
    assert frame.partition("!!! ALERT !!!")[2].count("\n") < 24


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_replay_shows_progress(clock, is_terminal):
    screen = Screen(is_terminal=is_terminal)
    with Terminal(screen, clock) as terminal:
        terminal.show_progress("[b]night.wav", 900, 3600)
        clock.advance(60)
        wait_until(lambda: "25%, 15:00 of 1:00:00  [b]night.wav" in screen.text)


def test_a_review_item_is_followed_to_its_verdict(clock):
    review = alert(type="review", tier="review", unit=None)
    revised = alert(type="revised", tier="review", unit="Medic 11")
    verdict = {"type": "reviewed", "id": "a1", "verdict": "dismissed", "by": "Desk 1"}
    *_, first, second, third = shown(clock, READY, review, revised, verdict).splitlines()
    assert "unit unknown" in first
    assert "revised" in second and "Medic 11" in second
    assert "dismissed by Desk 1" in third


QUIET_EVENTS = (
    said("Patient is Jo Bloggs"),
    alert(type="review", would_alert=True, utterance="Patient is Al Bloggs"),
    alert(type="notice", utterance="Utah Bloggs"),
    alert(type="drill-call", utterance="Utah Bloggs"),
    {"type": "passed-over", "kind": "loop", "source": "ems", "reason": "Bloggs was said 9 times."},
    {"type": "overturned", "kind": "loop", "source": "ems", "overturned_by": "Pat Bloggs"},
)


@pytest.mark.parametrize(("options", "lines"), [({}, 0), ({"traffic": True}, len(QUIET_EVENTS))])
def test_a_log_of_listening_holds_only_alerts_and_troubles(capsys, options, lines):
    with open_output(False, live=True, **options) as output:
        for event in (READY, *QUIET_EVENTS, alert(), fault()):
            output(event)
    text = capsys.readouterr().out
    assert text.count("Bloggs") == lines and "ALERT" in text and "TROUBLE" in text


def test_an_alert_shows_where_and_whose_and_a_note_is_not_shown_as_heard(clock):
    where = {"location": "9 Elm St", "location_from": "cad", "location_at": alert()["time"]}
    typed = alert(origin="manual", agency="North", **where)
    clock.advance(300)
    text = shown(clock, READY, typed, typed | {"type": "update", "location": "6 Oak St"})
    for part in ("9 Elm St (from CAD, 5 min ago)", "North", "Typed:", "now at 6 Oak St"):
        assert part in text
    assert "Heard" not in text
