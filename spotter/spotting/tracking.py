"""What is known so far of one transmission, over all of its windows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from spotter.core.hearing import Evidence, Hearing
from spotter.core.messages import TIER_ORDER, Finding, Segment, Speaker, Transmission, UnitOrigin
from spotter.settings.codewords import Codeword
from spotter.spotting.findings import of_verdict, short_id
from spotter.spotting.judge import Verdict
from spotter.spotting.rules import Rules
from spotter.spotting.stitching import join_overlapping
from spotter.spotting.units.attribution import attribute, radio_at
from spotter.spotting.units.naming import Naming
from spotter.spotting.uses import find_uses
from spotter.text.words import plain, split_words

_SAME_CALL_S = 20.0  # in one long transmission, a codeword said again later is a new call
_COMPLETED_FOR_S = 3 * _SAME_CALL_S  # later windows no longer add to a finding
_ONE_BREATH_S = 4.0  # "Mayday, mayday, mayday"; also how far out the time of a word can be
_MAX_UTTERANCE_CHARACTERS = 1500
_MOST_WINDOWS = 15


@dataclass(slots=True)
class TrackedFinding:
    """A finding, with what its unit is chosen from."""

    finding: Finding
    naming: Naming
    radio: Speaker | None
    said_at_s: float
    raised_at_s: float  # the end of the window that it was first heard in

    def is_another(self, said_at_s: float, naming: Naming) -> bool:
        """What is said after the alert went out may follow its acknowledgement, so must sound."""
        apart_s = said_at_s - self.said_at_s
        units = {plain(each.unit) for each in (self.naming, naming) if each.unit}
        is_news = len(units) > 1 or said_at_s > self.raised_at_s - 1
        return apart_s > _SAME_CALL_S or (is_news and apart_s > _ONE_BREATH_S)

    def outranks(self, verdict: Verdict, said_at_s: float) -> bool:
        """Whether it stands, against a weaker use soon after it or any use well before it."""
        apart_s, tier = said_at_s - self.said_at_s, self.finding.tier
        is_weaker = TIER_ORDER[verdict.tier] < TIER_ORDER[tier]
        return (is_weaker and apart_s <= _SAME_CALL_S) or (
            tier == "alert" and apart_s < -_ONE_BREATH_S
        )


@dataclass(slots=True)
class TrackedTransmission:
    id: str
    start_s: float
    started_at_s: float  # Unix time
    end_s: float = 0.0  # of the last window that was not an early look
    windows: dict[tuple[float, float], str] = field(default_factory=dict)  # by start and end
    ending: Hearing | None = None  # of the last window, for a codeword that the next may finish
    naming: Naming = field(default_factory=Naming)
    radio: Speaker | None = None
    latest: dict[str, TrackedFinding] = field(default_factory=dict)  # for each codeword

    @property
    def ended_at_s(self) -> float:
        return self.started_at_s + self.end_s - self.start_s

    @property
    def text(self) -> str:
        text, end_s = "", 0.0
        for (start_s, stop_s), words in self.windows.items():
            text, end_s = join_overlapping(text, words, start_s < end_s), stop_s
        return text[-_MAX_UTTERANCE_CHARACTERS:]

    @property
    def findings(self) -> list[Finding]:
        return [each.finding for each in self.latest.values()]

    def may_have_cut_short(self, evidence: Evidence, segment: Segment) -> bool:
        """At a window's edge, "Signal 1 (hundred)" and "(no) shots fired" wait for a wider view."""
        start, end = evidence.span
        ends_in_a_number = split_words(evidence.phrase)[-1].is_number
        rest = split_words(evidence.reading[end:])
        if segment.stage == "early" and all(ends_in_a_number and w.is_number for w in rest):
            return True
        seen_before = segment.start_s > self.start_s and (
            segment.stage == "early" or self.end_s - segment.start_s >= 1.5
        )
        return seen_before and evidence.at_s < 0.5 and not split_words(evidence.reading[:start])

    def add_window(
        self,
        segment: Segment,
        hearing: Hearing,
        verdicts: Sequence[Verdict],
        naming: Naming,
        codewords: Sequence[Codeword],
    ) -> list[TrackedFinding]:
        """Returns the findings that it may have changed. Their units are still to be chosen."""
        recorded = self._record_strongest(segment, hearing, verdicts, naming)
        if segment.stage == "early":
            return recorded
        self.windows[segment.start_s, segment.end_s] = hearing.text
        self.windows = dict(sorted(self.windows.items())[-_MOST_WINDOWS:])  # one may come late
        if segment.end_s >= self.end_s:
            self.end_s, self.ending = segment.end_s, Hearing(hearing.text, sounds=hearing.sounds)
        if not self.naming.unit and hearing.text:
            self.naming = naming
        still_open = [
            each
            for each in self.latest.values()
            if segment.start_s - each.said_at_s <= _COMPLETED_FOR_S
        ]
        for tracked in still_open:
            self._complete(tracked, segment, codewords)
        return still_open

    def _record_strongest(
        self, segment: Segment, hearing: Hearing, verdicts: Sequence[Verdict], naming: Naming
    ) -> list[TrackedFinding]:
        """The strongest use of each codeword counts, so an innocent one never hides a call."""
        strongest: dict[tuple[bool, str], Verdict] = {}
        for verdict in verdicts:
            tracked = self.latest.get(verdict.codeword.id)
            said_at_s = segment.start_s + verdict.evidence.at_s
            is_new = tracked is None or tracked.is_another(said_at_s, naming)
            strongest.setdefault((is_new, verdict.codeword.id), verdict)
        known_first = sorted(strongest.items(), key=lambda each: each[0][0])
        recorded = (self._record(segment, hearing, verdict, naming) for _, verdict in known_first)
        return list(filter(None, recorded))

    def as_said(self, rules: Rules, segment: Segment, text: str, naming: Naming) -> Transmission:
        """One window, for the log of what was said. Its unit is the one that is speaking."""
        chosen = attribute(rules, naming, self.radio)
        speaker: tuple[str | None, UnitOrigin | None] = chosen.unit, chosen.unit_from
        if chosen.unit_from == "relayed":
            speaker = (chosen.radio_unit, "radio") if chosen.radio_unit else (None, None)
        is_first_window = segment.start_s <= self.start_s
        return Transmission(
            self.id if is_first_window else short_id(self.id, segment.start_s),
            *(segment.source, segment.channel, segment.start_s, segment.end_s),
            segment.started_at_s,
            text,
            *speaker,
            chosen.radio_id,
            unit_is_sure=bool(chosen.radio_unit) or naming.reading.caller_is_sure,
        )

    def _record(
        self, segment: Segment, hearing: Hearing, verdict: Verdict, naming: Naming
    ) -> TrackedFinding | None:
        codeword_id, said_at_s = verdict.codeword.id, segment.start_s + verdict.evidence.at_s
        times_s = said_at_s, segment.end_s
        place = (self.id, codeword_id, segment.start_s)
        tracked, before = self.latest.get(codeword_id), None
        if tracked is None:
            finding_id = short_id(*place)
        elif tracked.outranks(verdict, said_at_s):
            return None
        elif tracked.is_another(said_at_s, naming):
            finding_id = short_id(*place, tracked.finding.id)
        else:
            finding_id, before, known = tracked.finding.id, tracked.finding, tracked.naming.unit
            # A later window may open inside the call sign, and hold only the "11" of Medic 11.
            if known and (not naming.unit or known.endswith(f" {naming.unit}")):
                naming = tracked.naming
            if before.tier == verdict.tier:
                times_s = tracked.said_at_s, tracked.raised_at_s
        finding = of_verdict(finding_id, verdict, segment, hearing, before)
        radio = radio_at(segment.speakers, said_at_s) or self.radio
        self.latest[codeword_id] = TrackedFinding(finding, naming, radio, *times_s)
        return self.latest[codeword_id]

    def _complete(
        self, tracked: TrackedFinding, segment: Segment, codewords: Sequence[Codeword]
    ) -> None:
        """Adds what other windows on the same transmission held."""
        # A crew can key up on the heels of a read-back, with no gap between them.
        if not tracked.naming.unit and self.naming.unit and not self.naming.reading.by_dispatch:
            tracked.naming = self.naming
        tracked.radio = tracked.radio or radio_at(segment.speakers, tracked.said_at_s)
        finding, text = tracked.finding, self.text
        if segment.stage == "final" and len(text) > len(finding.utterance):
            own = [each for each in codewords if each.id == finding.codeword]
            if finding.tier == "alert" and (uses := find_uses(text, own)):
                span = uses[0].span
                tracked.finding = replace(finding, utterance=text, span=span, end_s=segment.end_s)
