"""Keeps how routine talk scores for each codeword: numbers alone, with no audio or words."""

import json
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain
from pathlib import Path

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

from spotter.core.atomic_file import replace_file
from spotter.core.clock import Clock
from spotter.core.errors import UsageError, writing
from spotter.core.events import Event
from spotter.core.hearing import Hearing
from spotter.core.messages import Finding, Heard
from spotter.core.ranges import HOURS_IN_A_WEEK
from spotter.incidents.state import State
from spotter.learning.chance import Chance, reach_with
from spotter.recognition import METHOD_VERSION
from spotter.settings.codewords import Codeword
from spotter.settings.config import MAX_CODEWORDS, Config
from spotter.spotting.decision import sensitivity_needed

FILE_NAME = "scores.json"
_REFRESH_S = 120.0
_LAST_SAVE_S = 5.0  # a hung disk must not keep spotter from stopping
_WEEKS_KEPT = 8
_CALLS_KEPT = 1000
_SCORES_A_WEEK = 64
_NEAR_A_CALL_S = 600  # in which a near miss may be the same crew, trying
_LONGEST_LULL_S = 7200  # a longer silence may be a dead feed, which is no proof of quiet
_LONGEST_RECORDED_LULL_S = 300  # recordings may be picked from hours of talk

_Key = tuple[str, tuple[str, ...]]  # a codeword, and its phrases and exceptions
_Call = tuple[str, float, float]  # its codeword, and its first and last Unix time


@dataclass(slots=True)
class _Week:
    listened_s: float = 0.0
    needed: dict[int, float] = field(default_factory=dict)  # the best score, by Unix minute


@dataclass(slots=True)
class _Record:
    codeword: str
    wording: tuple[str, ...]
    weeks: list[_Week] = field(default_factory=lambda: [_Week()])


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(slots=True)
class _Stored:
    hearing: str  # what made the scores
    records: list[_Record] = field(default_factory=list)
    calls: dict[str, _Call] = field(default_factory=dict)  # all that nobody has judged false


_JSON = TypeAdapter(_Stored)


class Learner:
    """`hear` and `take` are cheap, for the deciding thread. `refresh` and `save` are not."""

    def __init__(
        self, config: Config, data_dir: Path, monotonic_s: Callable[[], float] | None = None
    ) -> None:
        """With no clock, the time listened goes by the recordings' own times."""
        self.path = data_dir / FILE_NAME
        self.keenness: Mapping[_Key, float] = {}  # replaced, never edited
        self._chances: Mapping[_Key, Chance] = {}
        self._monotonic_s = monotonic_s
        self._lock = threading.Lock()
        self._heard_at_s: dict[_Key, float] = {}
        self._hearing = json.dumps([METHOD_VERSION, config.model, config.pronunciations])
        stored = self._read()
        self._records = {(each.codeword, each.wording): each for each in stored.records}
        self._calls = stored.calls
        self.refresh(math.inf)

    def chance_of(self, codeword: Codeword) -> Chance:
        return self._chances.get(_key(codeword)) or Chance(codeword.phrases)

    def hear(
        self, heard: Heard, hearing: Hearing, codewords: Sequence[Codeword], state: State
    ) -> None:
        segment, scores = heard.segment, dict(hearing.best_scores)
        if not segment or not scores:
            return
        at_s = segment.started_at_s
        if any(test.from_s <= at_s <= test.until_s for test in state.expected):
            return  # a line of an on-air test that is missed would look like a near miss
        now_s = self._monotonic_s() if self._monotonic_s else at_s
        for each in codewords:
            score = max((scores[one] for one in each.phrases if one in scores), default=None)
            if score is not None:
                needed = self._needed(each, score, heard.findings)
                with self._lock:
                    self._add(_key(each), int(at_s // 60), needed, now_s)

    def take(self, event: Event, state: State) -> None:
        """Nothing near a call counts as chance, until a person judges that call false."""
        if event["type"] in ("alert", "update"):
            is_call = event["outcome"] != "false"
            times = [datetime.fromisoformat(event[k]).timestamp() for k in ("time", "last_call_at")]
            self._mark(event["id"], event["codeword"], times if is_call else [])
        elif event["type"] in ("review", "revised", "reviewed", "drill-call") and (
            item := state.items.get(event["id"])
        ):
            is_call = bool(item.would_alert or item.expected_id or item.verdict == "confirmed")
            times = [item.finding.started_at_s] * (is_call and item.verdict != "dismissed")
            self._mark(f"item {event['id']}", item.finding.codeword, times)

    def refresh(self, now_s: float) -> None:
        with self._lock:
            records, calls = dict(self._records), list(self._calls.values())
        self._chances = {key: self._weigh(each, calls, now_s) for key, each in records.items()}
        self.keenness = {key: chance.keenness for key, chance in self._chances.items()}

    def save(self, now_s: float = math.inf) -> None:
        """Refreshes first. Raises UsageError."""
        self.refresh(now_s)
        with self._lock:
            stored = _Stored(self._hearing, [*self._records.values()], self._calls)
            content = _JSON.dump_json(stored)
        with writing(self.path, "Check the disk and its permissions."):
            replace_file(self.path, content)

    @contextmanager
    def running(self, clock: Clock) -> Iterator[None]:
        """Saves on a thread of its own, and saves once more at the end."""
        stopping = threading.Event()

        def keep_up() -> None:
            is_last = False
            while not is_last:
                is_last = stopping.wait(_REFRESH_S)
                with suppress(UsageError):  # the incidents' store reports a failing disk
                    self.save(clock.now_s())

        thread = threading.Thread(target=keep_up, name="learner", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join(_LAST_SAVE_S)

    def _read(self) -> _Stored:
        """Scores that are unreadable or from another hearing are given up, and learned again."""
        try:
            stored = _JSON.validate_json(self.path.read_bytes())
        except (OSError, ValidationError):
            return _Stored(self._hearing)
        is_whole = all(each.weeks and each.wording for each in stored.records)
        return stored if is_whole and stored.hearing == self._hearing else _Stored(self._hearing)

    def _needed(self, codeword: Codeword, score: float, findings: Sequence[Finding]) -> float:
        """As context left it: a use that was held back is no false alert, and a boosted one is."""
        reach = reach_with(self.keenness.get(_key(codeword), 0.0), codeword.sensitivity)
        needed = sensitivity_needed(score)
        if any(each.codeword == codeword.id and each.tier == "alert" for each in findings):
            return min(needed, reach)
        return needed if needed > reach else math.inf

    def _add(self, key: _Key, minute: int, needed: float, now_s: float) -> None:
        record = self._records[key] = self._records.pop(key, _Record(*key))
        if len(self._records) > MAX_CODEWORDS:
            del self._records[next(iter(self._records))]
        if record.weeks[-1].listened_s >= HOURS_IN_A_WEEK * 3600:
            record.weeks = [*record.weeks, _Week()][-_WEEKS_KEPT:]
        week = record.weeks[-1]
        longest_s = _LONGEST_LULL_S if self._monotonic_s else _LONGEST_RECORDED_LULL_S
        week.listened_s += min(max(0.0, now_s - self._heard_at_s.get(key, now_s)), longest_s)
        self._heard_at_s[key] = now_s
        if needed < week.needed.get(minute, math.inf):
            week.needed[minute] = needed

    def _mark(self, call_id: str, codeword: str, times_s: Sequence[float]) -> None:
        with self._lock:
            self._calls.pop(call_id, None)
            if times_s:
                self._calls[call_id] = codeword, min(times_s), max(times_s)
            if len(self._calls) > _CALLS_KEPT:
                del self._calls[next(iter(self._calls))]

    def _weigh(self, record: _Record, calls: Sequence[_Call], now_s: float) -> Chance:
        """Also drops all but each week's nearest, of those that count and of those that may yet."""
        spans = [times for codeword, *times in calls if codeword == record.codeword]
        spans.append([now_s, now_s])  # a call may still follow
        nearest: list[float] = []
        for week in record.weeks:
            with self._lock:
                needed = dict(week.needed)
            by_chance: dict[bool, list[int]] = {True: [], False: []}
            for minute in sorted(needed, key=needed.__getitem__):
                is_near = (
                    a - _NEAR_A_CALL_S <= 60 * minute <= b + _NEAR_A_CALL_S for a, b in spans
                )
                by_chance[not any(is_near)].append(minute)
            nearest += [needed[minute] for minute in by_chance[True][:_SCORES_A_WEEK]]
            with self._lock:
                for minute in chain(*(each[_SCORES_A_WEEK:] for each in by_chance.values())):
                    del week.needed[minute]
        hours = sum(week.listened_s for week in record.weeks) / 3600
        return Chance(record.wording, sorted(nearest), hours)


def _key(codeword: Codeword) -> _Key:
    return codeword.id, codeword.phrases + codeword.exceptions
