"""Scores a codeword from text alone, for typed sentences, rewordings and phrases split in two."""

import math
from collections.abc import Sequence

from spotter.core.hearing import Evidence
from spotter.settings.codewords import Codeword
from spotter.spotting.uses import find_rewordings
from spotter.text.matching import Match, find_matches, overlap
from spotter.text.phonetics import sound_likeness, sound_of
from spotter.text.words import split_words

_LEAST_LIKENESS = 0.7
_LOG_ODDS_PER_LIKENESS = 22
_EVEN_ODDS_LIKENESS = 0.88
_LOG_ODDS_PER_PAUSE = -1.5
_REWORDED_SCORE = 0.9  # several words that the model wrote unprompted, but that no ear has checked


def written_evidence(text: str, phrases: Sequence[str]) -> tuple[Evidence, ...]:
    return tuple(
        Evidence(m.phrase, text, m.span, 0.0, _score(text, m), (("likeness", m.likeness),))
        for m in find_matches(text, phrases, _LEAST_LIKENESS)
    )


def reworded_evidence(
    text: str, duration_s: float, codewords: Sequence[Codeword]
) -> tuple[Evidence, ...]:
    """`text` must be a transcript that was made with no codewords suggested."""
    found = []
    for codeword in codewords:
        spans = [*find_rewordings(text, codeword)]
        exact = find_matches(text, codeword.phrases, 1.0) if spans else []
        for span in spans:
            if not any(overlap(span, match.span) for match in exact):
                at_s = duration_s * span[0] / len(text)
                found.append(Evidence(codeword.phrases[0], text, span, at_s, _REWORDED_SCORE))
    return tuple(found)


def _score(text: str, match: Match) -> float:
    if match.exact:
        return 1.0
    wanted, written = split_words(match.phrase), split_words(text[slice(*match.span)])
    likeness = match.likeness
    if len(wanted) == len(written):  # every word counts: "needs his" is not "needs help"
        pairs = zip(wanted, written, strict=True)
        weakest = min(sound_likeness(sound_of(a.text), sound_of(b.text)) for a, b in pairs)
        likeness = min(likeness, weakest + 0.1)
    elif len(written) > len(wanted):
        likeness -= 0.05
    log_odds = _LOG_ODDS_PER_LIKENESS * (likeness - _EVEN_ODDS_LIKENESS)
    log_odds += _LOG_ODDS_PER_PAUSE * sum(word.after_pause for word in written[1:])
    return 1 / (1 + math.exp(-log_odds))
