"""Chooses one unit from several transcripts of the same audio, or none.

A wrong unit sends help to the wrong crew, so one that the model only guessed is dropped.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from spotter.messages import Hearing
from spotter.spotting.callsigns import CallSigns
from spotter.spotting.matching import find_matches
from spotter.spotting.speaker import Naming, who_is_speaking
from spotter.spotting.words import plain

# All are log-probabilities of a call sign's number or letters.
_GUESSED = -1.2
_CLEAR_LEAD = 1.0
_ON_ROSTER = 3.0
_OFF_ROSTER = -0.8
_KIND_BY_SOUND = -1.0
_MANY_SPELLINGS = 2.5  # "104" shares its probability with "1-0-4" and "one oh four"
_DOUBTFUL_LETTER = -1.0
# A radio cuts off the hiss that tells these from F, and the onset that tells them from E.
_DOUBTFUL_LETTERS = frozenset("sbcdgptvz")


@dataclass(frozen=True, slots=True)
class Witness:
    naming: Naming
    trust: float


def witnesses(
    hearing: Hearing,
    texts: Sequence[str],
    phrases: Sequence[str],
    call_signs: CallSigns,
    from_console: bool,
) -> list[Witness]:
    """Whom each of the hearing's `texts` names. `phrases` are the codewords in them."""
    found = []
    for text in dict.fromkeys(texts):
        spans = [match.span for match in find_matches(text, phrases, 0.95)]
        naming = who_is_speaking(text, call_signs, spans, from_console)
        found.append(Witness(naming, _trust(naming, dict(hearing.certainty), call_signs)))
    return found


def _trust(naming: Naming, certainty: dict[str, float], call_signs: CallSigns) -> float:
    if not naming.unit:
        return 0.0
    telling = [word for word in naming.words if word.isdigit() or len(word) <= 2]
    trust = min(
        (
            min(certainty.get(word, 0.0) + _MANY_SPELLINGS * word[1:-1].count("0"), 0.0)
            for word in telling
        ),
        default=0.0,
    )
    if call_signs.on_roster(naming.unit):
        return trust + _ON_ROSTER
    letters = "".join(word for word in telling if not word.isdigit())
    if certainty and _DOUBTFUL_LETTERS & set(letters):
        trust += _DOUBTFUL_LETTER
    return trust + _KIND_BY_SOUND * (not naming.sure) + _OFF_ROSTER * call_signs.has_roster


def most_trusted(heard: Sequence[Witness]) -> Naming:
    named = sorted((each for each in heard if each.naming.unit), key=lambda each: -each.trust)
    if named and named[0].trust >= _GUESSED:
        best = named[0]
        rivals = [w for w in named if plain(w.naming.unit or "") != plain(best.naming.unit or "")]
        if not rivals or best.trust - rivals[0].trust >= _CLEAR_LEAD:
            return best.naming
    return Naming(
        by_dispatch=bool(heard) and all(each.naming.by_dispatch for each in heard),
        names_a_unit=any(each.naming.names_a_unit for each in heard),
    )
