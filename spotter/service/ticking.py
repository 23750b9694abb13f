"""Which transmission each line of a script was read in, and what came of it. It is all pure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from rapidfuzz import fuzz

from spotter.incidents.incident import ExpectedCall, Item, ended_at_s
from spotter.incidents.state import State
from spotter.service.script import Line, OnAirTest, Reading
from spotter.text.units import plain_words, same_crew

SETTLE_S = 4.0  # a second listen may yet find the codeword
_LEAST_LIKENESS = 60
_LEAST_LIKENESS_IF_REAL = 85  # an emergency must not pass for a line that is merely near it


class OnAir(NamedTuple):
    """A transmission on the test's channel, in its time."""

    reading: Reading
    ended_at_s: float
    is_unit_sure: bool


def line_id(test: OnAirTest, line: Line) -> str:
    return f"{test.id}-{line.number}"


def expected_calls(test: OnAirTest) -> list[ExpectedCall]:
    """The lines still to come, and those that have been counted, which may be read back."""
    where = test.plan.channel, test.plan.agency, test.from_s, test.until_s
    return [
        ExpectedCall(line_id(test, line), line.codeword, line.unit, *where)
        for line in test.lines
        if line.is_call and not line.is_struck
        if line.reading is None or line.reading.taken_for == line_id(test, line)
    ]


def on_air(test: OnAirTest, state: State) -> list[OnAir]:
    """Oldest first, without a dispatcher's read-backs."""
    channel, items = test.plan.channel, dict[str, list[Item]]()
    for item in state.items.values():
        call = item.finding
        if test.from_s <= call.started_at_s <= test.until_s and (
            channel in (call.channel, *call.other_channels)
        ):
            items.setdefault(call.transmission_id, []).append(item)
    found = {}
    for said, _ in state.recent:
        if (
            said.channel == channel
            and test.from_s <= said.started_at_s <= test.until_s
            and test.plan.agency in (None, said.agency or test.plan.agency)
        ):
            is_sure = said.unit_is_sure and said.unit_from != "earlier"
            reading = Reading(said.id, said.started_at_s, said.text, said.unit)
            found[said.id] = OnAir(reading, ended_at_s(said), is_sure)
    for name, own in items.items():
        if any(each.finding.dispatcher_proof for each in own):
            found.pop(name, None)
        elif test.plan.agency in (None, own[0].finding.agency or test.plan.agency):
            found[name] = _with_findings(found.get(name), own)
    return sorted(found.values(), key=lambda each: each.reading.at_s)


def _with_findings(said: OnAir | None, items: Sequence[Item]) -> OnAir:
    alerts = [each for each in items if each.finding.tier == "alert" or each.would_alert]
    first = next((each for each in alerts if each.expected_id), (alerts or items)[0])
    call = first.finding
    end_s = said.ended_at_s if said else ended_at_s(call)
    reading = Reading(
        call.transmission_id,
        call.started_at_s,
        said.reading.text if said else call.utterance,
        call.unit,
        alerted=tuple(each.finding.codeword for each in alerts),
        reviewed=tuple(each.finding.codeword for each in items if each.finding.tier == "review"),
        delay_s=round(max(0.0, first.heard_at_s - end_s), 1) if alerts else None,
        was_real=any(not each.expected_id for each in alerts),
        taken_for=first.expected_id,
    )
    return OnAir(reading, end_s, call.unit_from != "earlier")


def tick_lines(test: OnAirTest, heard: Sequence[OnAir], now_s: float) -> OnAirTest:
    for each in heard:
        name = each.reading.transmission_id
        own = (e for e in test.lines if e.reading and e.reading.transmission_id == name)
        line = next(own, None)
        if line is None and name not in test.not_lines:
            line = _line_of(test, each, now_s)
        if line and not line.is_erased and line.reading != each.reading:
            test = test.with_line(replace(line, reading=each.reading))
    return test


def _line_of(test: OnAirTest, heard: OnAir, now_s: float) -> Line | None:
    reading, unread = heard.reading, [line for line in test.lines if line.is_open]
    if reading.taken_for:
        return next((line for line in unread if line_id(test, line) == reading.taken_for), None)
    if now_s < heard.ended_at_s + SETTLE_S:
        return None
    if reading.unit and heard.is_unit_sure:
        unread = [line for line in unread if same_crew(line.unit, reading.unit)]
    best = max(unread, key=lambda line: _likeness(line, reading), default=None)
    least = _LEAST_LIKENESS_IF_REAL if reading.was_real else _LEAST_LIKENESS
    return best if best and _likeness(best, reading) >= least else None


def _likeness(line: Line, reading: Reading) -> float:
    """From 0 to 100. All that a crew says begins alike, so the rest must fit too."""
    if line.is_call and line.codeword in (*reading.alerted, *reading.reviewed):
        return fuzz.token_set_ratio(plain_words(line.text), plain_words(reading.text))
    text, words, heard = map(plain_words, (line.text, line.words, reading.text))
    opening = set(text.removesuffix(words).split())
    rest = " ".join(word for word in heard.split() if word not in opening or word in words.split())
    return min(fuzz.ratio(text, heard), fuzz.ratio(words, rest) + 15)
