"""Weighs the evidence in one hearing: which codewords, and how surely."""

from collections.abc import Sequence
from dataclasses import dataclass

from spotter.core.hearing import Evidence, Hearing
from spotter.core.messages import TIER_ORDER, Tier
from spotter.settings.codewords import Codeword, ContextRule
from spotter.spotting.context.patterns import rule_that_applies
from spotter.spotting.context.weighing import HELD_BACK_BELOW, weigh
from spotter.spotting.decision import sensitivity_needed, tier_for
from spotter.spotting.rules import Rules
from spotter.spotting.uses import Use
from spotter.text.matching import find_matches, overlap
from spotter.text.words import Span, split_words

_OPEN_MIC_BOOST = 0.2
_SAME_USE_LIKENESS = 0.85  # "abandoned"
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
    return sorted(verdicts, key=lambda verdict: verdict.rank, reverse=True)


def _verdict(
    rules: Rules, codeword: Codeword, evidence: Evidence, hearing: Hearing, open_mic: bool
) -> Verdict:
    places = _places(evidence, hearing)
    found = [rule_that_applies(codeword.context, *place, rules.call_signs) for place in places]
    own_rule = min(filter(None, found), key=codeword.context.index, default=None)
    context = _held_back(rules, codeword, evidence, hearing, places) or own_rule
    innocent = context is not None and context.then == "review"
    boost = own_rule.boost if own_rule else 0.0
    needed = sensitivity_needed(evidence.score) - boost - _OPEN_MIC_BOOST * open_mic
    needed = max(0.0, round(needed, 2))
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
    places: Sequence[tuple[str, Span]],
) -> ContextRule | None:
    if _is_start_of_longer_number(evidence, hearing):
        return _LONGER_NUMBER
    for text, span in places:
        for match in find_matches(text, codeword.exceptions, 1.0):
            if overlap(match.span, span):
                return ContextRule(why=f'the exception "{match.phrase}"')
    return _routine_talk(rules, codeword, places) if codeword.kind else None


def _routine_talk(
    rules: Rules, codeword: Codeword, places: Sequence[tuple[str, Span]]
) -> ContextRule | None:
    for text, span in dict.fromkeys(places):
        weighing = weigh(text, Use(codeword, span), rules)
        if weighing.chance_of_call < HELD_BACK_BELOW:
            cues = ", ".join(f'"{cue}"' for cue in weighing.cues)
            why = f"routine talk, with a {weighing.chance_of_call:.0%} chance of being a call"
            return ContextRule(why=f"{why}, going most by {cues}" if cues else why)
    return None


def _is_start_of_longer_number(evidence: Evidence, hearing: Hearing) -> bool:
    """Told to expect "Signal 1", the model writes "signal one five" as "Signal 1, 5"."""
    *words, last = (word.text for word in split_words(evidence.phrase))
    after = [word.text for word in split_words(evidence.reading[evidence.span[1] :])]
    if not (last.isdigit() and after and after[0].isdigit() and len(after[0]) == 1):
        return False
    longer = " ".join([*words, last + after[0]])
    return any(
        find_matches(text, [longer], 1.0) and not find_matches(text, [evidence.phrase], 1.0)
        for text in hearing.other_texts
    )
