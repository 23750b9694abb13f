"""What is known so far of one transmission, over all of its windows."""

from dataclasses import dataclass, field

from spotter.core.messages import Evidence, Finding, Segment, Speaker, Vocabulary
from spotter.spotting.units.naming import Naming, Witness
from spotter.text.words import plain, split_words

SAME_CALL_S = 20.0  # in one long transmission, a codeword said again later is a new call
_ONE_BREATH_S = 4.0  # "Mayday, mayday, mayday"; also how far out the time of a word can be


@dataclass(slots=True)
class Call:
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
        return apart_s > SAME_CALL_S or (is_news and apart_s > _ONE_BREATH_S)

    def came_after(self, said_at_s: float) -> bool:
        return self.said_at_s - said_at_s > _ONE_BREATH_S


@dataclass(frozen=True, slots=True)
class Question:
    """A window that is to be heard again for its unit."""

    vocabulary: Vocabulary
    witnesses: list[Witness]
    finding_ids: set[str]


@dataclass(frozen=True, slots=True)
class Join:
    """Two keyings that are to be heard as one, for a codeword that may be split between them."""

    vocabulary: Vocabulary
    phrases: tuple[str, ...]
    later: Segment


@dataclass(slots=True)
class Talk:
    id: str
    start_s: float
    end_s: float = 0.0  # of the last window that was not an early look
    text: str = ""
    naming: Naming = field(default_factory=Naming)
    radio: Speaker | None = None
    calls: dict[str, Call] = field(default_factory=dict)
    questions: dict[float, Question | Join] = field(default_factory=dict)  # by their start

    def may_have_cut_short(self, evidence: Evidence, segment: Segment) -> bool:
        """At a window's edge, "Signal 1 (hundred)" and "(no) shots fired" wait for a wider view."""
        start, end = evidence.span
        if segment.stage == "early" and not split_words(evidence.reading[end:]):
            return True
        seen_before = segment.start_s > self.start_s and (
            segment.stage == "early" or self.end_s - segment.start_s >= 1.5
        )
        return seen_before and evidence.at_s < 0.5 and not split_words(evidence.reading[:start])
