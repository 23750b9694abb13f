"""A channel's last few transmissions, and what each tells about its neighbours.

They are compared in Unix time, since each recording's `start_s` begins again from zero.
"""

from collections import deque
from collections.abc import Sequence
from itertools import takewhile

from spotter.core.messages import Finding, Segment, Speaker
from spotter.spotting.rules import Rules
from spotter.spotting.tracking import TrackedFinding, TrackedTransmission
from spotter.spotting.units.attribution import attribute, different_radios
from spotter.spotting.units.naming import Naming
from spotter.text.words import plain, split_words

_MOST_KEPT = 50  # under overload, a transcript can come this many transmissions late
_OPEN_MIC_S = 30.0
_SPLIT_GAP_S = 3.0  # two keyings this close can hold the halves of one codeword
_PAUSE_S = 0.6  # between the padded edges of two segments: a breath, not a reply
_CALL_SIGN_WORDS = 4
_EXCHANGE_S = 20.0  # a unit that spoke this recently may be the one speaking now


class RecentTraffic:
    def __init__(self) -> None:
        self.buttons_at_s: deque[float] = deque(maxlen=50)  # they arrive ahead of the speech
        self._transmissions: deque[TrackedTransmission] = deque(maxlen=_MOST_KEPT)
        self.current = TrackedTransmission("", 0.0, 0.0)

    def track(self, segment: Segment) -> TrackedTransmission:
        """Makes the segment's transmission the current one. If written late, it is not the last."""
        known = self._with_id(segment.transmission_id)
        self.current = known or TrackedTransmission(
            segment.transmission_id, segment.start_s, segment.started_at_s
        )
        if known is None:
            self._transmissions.append(self.current)
        if segment.speakers:
            self.current.radio = segment.speakers[-1]
        return self.current

    def is_open_mic(self, segment: Segment) -> bool:
        length_s = segment.end_s - segment.start_s
        return any(
            -_OPEN_MIC_S <= at - segment.started_at_s <= length_s for at in self.buttons_at_s
        )

    def lead_in(self, segment: Segment) -> TrackedTransmission | None:
        """What was said so shortly before a window that a codeword could have begun in it."""
        earlier = next((each for each in (self.current, *self._before()) if each.text), None)
        if (
            earlier is None
            or segment.stage == "early"
            or not -0.5 <= segment.started_at_s - earlier.ended_at_s <= _SPLIT_GAP_S
            or different_radios(earlier.radio, self.current.radio)
        ):
            return None
        return earlier

    def choose_units(
        self, rules: Rules, transmission: TrackedTransmission, findings: Sequence[TrackedFinding]
    ) -> tuple[Finding, ...]:
        """Chooses the unit of each of these findings afresh, and returns them as they now stand."""
        for each in findings:
            chosen = attribute(rules, each.naming, each.radio, self._earlier_unit(transmission))
            each.finding = chosen.applied_to(each.finding)
        return tuple(each.finding for each in findings)

    def name_previous(self, rules: Rules, segment: Segment, naming: Naming) -> tuple[Finding, ...]:
        """A pause after the codeword can leave the call sign in a transmission of its own."""
        previous, current = next(iter(self._before()), None), self.current
        if previous is None or not naming.unit or segment.stage != "final":
            return ()
        if (
            current.started_at_s - previous.ended_at_s > _PAUSE_S
            or len(split_words(current.text)) > _CALL_SIGN_WORDS
            or different_radios(previous.radio, current.radio)
        ):
            return ()
        unnamed = [each for each in previous.latest.values() if not each.naming.names_a_unit]
        for each in unnamed:
            each.naming = naming
        return self.choose_units(rules, previous, unnamed)

    def add_late_radio(
        self, rules: Rules, transmission_id: str | None, radio: Speaker
    ) -> tuple[Finding, ...]:
        """For a radio that sends its ID once it has finished speaking."""
        found = self._with_id(transmission_id)
        if found is None:
            return ()
        found.radio = radio
        for each in found.latest.values():
            each.radio = each.radio or radio
        return self.choose_units(rules, found, list(found.latest.values()))

    def _with_id(self, transmission_id: str | None) -> TrackedTransmission | None:
        return next((each for each in self._transmissions if each.id == transmission_id), None)

    def _before(self) -> list[TrackedTransmission]:
        """Those before the current one, the nearest first."""
        return [*takewhile(lambda each: each is not self.current, self._transmissions)][::-1]

    def _earlier_unit(self, later: TrackedTransmission) -> str | None:
        """The one unit in the exchange just before, unless that was another radio."""
        units = {
            plain(unit): unit
            for other in self._transmissions
            if other is not later and -1 <= later.started_at_s - other.ended_at_s <= _EXCHANGE_S
            for unit in _may_answer(other, later)
        }
        return next(iter(units.values())) if len(units) == 1 else None


def _may_answer(earlier: TrackedTransmission, later: TrackedTransmission) -> list[str]:
    """The units that spoke or were spoken to, and so may be the one that speaks next."""
    unit, reading = earlier.naming.unit, earlier.naming.reading
    if unit:
        return [unit] if reading.about or not different_radios(earlier.radio, later.radio) else []
    return [
        each.name for each in reading.called if each.is_unit and each.name and not each.is_doubtful
    ]
