"""Weighs the evidence in one hearing: which codewords, and how surely."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from spotter.core.hearing import Evidence, Hearing
from spotter.core.messages import TIER_ORDER, Tier
from spotter.settings.codewords import Codeword, ContextRule
from spotter.settings.word_lists import words_of
from spotter.spotting.context.danger import dangers_in
from spotter.spotting.context.patterns import rule_that_applies
from spotter.spotting.context.weighing import weigh
from spotter.spotting.decision import sensitivity_needed, tier_for
from spotter.spotting.rules import Rules
from spotter.spotting.uses import Use
from spotter.text.matching import Match, find_matches, overlap
from spotter.text.numbers import is_other_number
from spotter.text.words import Span, split_words

DEFAULT_SENSITIVITY = 0.5
_OPEN_MIC_BOOST = 0.2
_SAME_USE_LIKENESS = 0.85  # "abandoned"
_DANGER_SHOWN_FROM = 0.6
_PLAIN_WORDS_MARGIN = 0.15  # of sensitivity: no ear has checked these words, as it has a codeword
_REVIEW_ONLY = ContextRule(why="a codeword that this site sends only to review")
_OTHER_NUMBER = ContextRule(why="part of an address, a time or some other number")
SELDOM_MET = ContextRule(then="alert", why="routine talk here seldom sounds like it")
_LONGER_NUMBER = ContextRule(why="the start of a longer number")


@dataclass(frozen=True, slots=True)
class Verdict:
    codeword: Codeword
    evidence: Evidence
    tier: Tier
    alerts_from: float | None
    rule: str

    @property
    def rank(self) -> tuple[int, bool, float]:
        return TIER_ORDER[self.tier], self.alerts_from is not None, self.evidence.score


def judge(rules: Rules, hearing: Hearing, open_mic: bool) -> list[Verdict]:
    """A verdict on each use of a codeword, the strongest first."""
    verdicts = [
        _verdict(rules, codeword, evidence, hearing, open_mic)
        for evidence in hearing.evidence
        for codeword in rules.codewords_with(evidence.phrase)
        if open_mic or not codeword.only_after_button
    ]
    if not any(verdict.tier == "alert" for verdict in verdicts):
        verdicts += _plain_words(rules, hearing.text)
    return sorted(verdicts, key=lambda verdict: verdict.rank, reverse=True)


def _plain_words(rules: Rules, text: str) -> Iterator[Verdict]:
    """No sensitivity hides them, and they alert only where the speaker is surely the victim."""
    for codeword, evidence in dangers_in(rules, text):
        if evidence.score >= _DANGER_SHOWN_FROM:
            is_own = any(word.text in words_of("first_person") for word in split_words(text))
            needed = round(sensitivity_needed(evidence.score) + _PLAIN_WORDS_MARGIN, 2)
            may_alert = is_own and not codeword.review_only
            tier = tier_for(needed, codeword.sensitivity, codeword.severity, not may_alert)
            rule = "No codeword was said, but the words read as a crew in danger."
            tier = "review" if tier == "ignored" else tier
            yield Verdict(codeword, evidence, tier, needed if may_alert else None, rule)


def _verdict(
    rules: Rules, codeword: Codeword, evidence: Evidence, hearing: Hearing, open_mic: bool
) -> Verdict:
    places = [(text, Use(codeword, span)) for text, span in _places(evidence, hearing)]
    found = [rule_that_applies(rules, *place) for place in places]
    own_rule = min(filter(None, found), key=codeword.context.index, default=None)
    context = _held_back(rules, codeword, evidence, hearing, places) or own_rule
    innocent = context is not None and context.then == "review"
    boost = own_rule.boost if own_rule else 0.0
    needed = sensitivity_needed(evidence.score)
    keenness = rules.keenness.get((codeword.id, codeword.phrases + codeword.exceptions), 0.0)
    # It was measured on plain scores, so it adds to no boost and to no raised sensitivity.
    if not innocent and keenness > boost and round(needed - keenness, 2) <= DEFAULT_SENSITIVITY:
        context, boost = SELDOM_MET, keenness
    needed = max(0.0, round(needed - boost - _OPEN_MIC_BOOST * open_mic, 2))
    tier = tier_for(needed, codeword.sensitivity, codeword.severity, innocent)
    if context and innocent:
        rule = f"Held back as {context.why}."
    else:
        verb = "is enough" if needed <= codeword.sensitivity else "is too low"
        rule = f"A score of {evidence.score:.2f} {verb} at sensitivity {codeword.sensitivity:g}"
        rule += " after an emergency button" if open_mic else ""
        rule += f"; {context.why}" if context else ""
        rule += f", which adds {boost:g}." if boost else "."
    return Verdict(codeword, evidence, tier, None if innocent or needed > 1 else needed, rule)


def _places(evidence: Evidence, hearing: Hearing) -> list[tuple[str, Span]]:
    """Another transcript may have kept the word that makes this use innocent."""
    places = [(evidence.reading, evidence.span)]
    for text in hearing.other_texts:
        same = find_matches(text, [evidence.phrase], _SAME_USE_LIKENESS)
        if len(same) == 1 and len(find_matches(evidence.reading, [evidence.phrase], 1.0)) == 1:
            places.append((text, same[0].span))
    return places


def _held_back(
    rules: Rules,
    codeword: Codeword,
    evidence: Evidence,
    hearing: Hearing,
    places: Sequence[tuple[str, Use]],
) -> ContextRule | None:
    if codeword.review_only:
        return _REVIEW_ONLY
    if _is_start_of_longer_number(evidence, hearing):
        return _LONGER_NUMBER
    for text, use in places:
        for match in _exceptions_in(text, codeword.exceptions):
            if overlap(match.span, use.span):
                return ContextRule(why=f'the exception "{match.phrase}"')
    return _routine_talk(rules, places) if codeword.kind else None


@lru_cache(maxsize=64)
def _exceptions_in(text: str, exceptions: tuple[str, ...]) -> list[Match]:
    return find_matches(text, exceptions, 1.0) if exceptions else []


def _routine_talk(rules: Rules, places: Sequence[tuple[str, Use]]) -> ContextRule | None:
    for text, use in dict.fromkeys(places):
        if is_other_number(text, use.span):
            return _OTHER_NUMBER
        weighing = weigh(rules, text, use)
        if weighing.is_routine:
            cues = ", ".join(f'"{cue}"' for cue in weighing.cues)
            return ContextRule(why="probably routine talk" + f", going most by {cues}" * bool(cues))
    return None


def _is_start_of_longer_number(evidence: Evidence, hearing: Hearing) -> bool:
    """Told to expect "Signal 1", the model writes "signal one five" as "Signal 1, 5"."""
    *words, last = (word.text for word in split_words(evidence.phrase))
    after = [word.text for word in split_words(evidence.reading[evidence.span[1] :][:20])]
    if not (last.isdigit() and after and after[0].isdigit() and len(after[0]) == 1):
        return False
    longer = " ".join([*words, last + after[0]])
    return any(
        find_matches(text, [longer], 1.0) and not find_matches(text, [evidence.phrase], 1.0)
        for text in hearing.other_texts
    )
