"""Weighs a whole transmission: was this use of a codeword a call, or routine talk?"""

import math
from collections import defaultdict
from dataclasses import dataclass

from spotter.settings.word_lists import words_of
from spotter.spotting.rules import Rules
from spotter.spotting.tagger.cues import cues_for
from spotter.spotting.tagger.network import tagger
from spotter.spotting.transcript import around
from spotter.spotting.uses import Use
from spotter.text.words import Span, split_words

# A missed call costs more than a false one, so routine talk must be clearly the likelier reading.
_HELD_BACK_BELOW = 0.3
_SURELY_BELOW, _SHORT_WORDS, _NEAR_WORDS = 0.03, 10, 3
_NOT_A_CALL = (
    *("negation", "ended", "mistake", "practice", "paperwork"),
    *("mention", "past", "future", "hypothetical"),
)
_MOST_CUES = 3


@dataclass(frozen=True, slots=True)
class Weighing:
    chance_of_call: float
    cues: tuple[str, ...]  # the words that speak most against a call
    is_routine: bool


def weigh(rules: Rules, text: str, use: Use) -> Weighing:
    near, at = around(rules, text, use)
    tokens, versions = near.tokens, near.versions
    by_token: dict[int, float] = defaultdict(float)
    for version in versions:
        for cue, token in cues_for(version, at).items():
            by_token[token] += tagger().cue_weights.get(cue, 0.0) / len(versions)
    # The network follows the sentence and the cues know more words. They err in different places.
    by_network = float(near.tags.call_log_odds[:, at].mean())
    log_odds = (by_network + sum(by_token.values())) / 2
    telling = [n for n in by_token if tokens[n].text not in words_of("determiner", "auxiliary")]
    against = sorted((n for n in telling if n != at and by_token[n] < 0), key=by_token.__getitem__)
    cues = (near.text[slice(*tokens[n].span)] for n in sorted(against[:_MOST_CUES]))
    chance = (math.tanh(log_odds / 2) + 1) / 2
    is_routine = chance < _HELD_BACK_BELOW
    if use.codeword.kind == "either":
        is_routine &= _is_plainly_routine(text, use.span, chance)
    return Weighing(chance, tuple(cues), is_routine)


def _is_plainly_routine(text: str, span: Span, chance_of_call: float) -> bool:
    """The tagger never met a site's own codeword, and takes strange talk near one for routine."""
    words = split_words(text)
    before = [word.text for word in words if word.end <= span[0]][-_NEAR_WORDS:]
    after = [word.text for word in words if word.start >= span[1]][:_NEAR_WORDS]
    is_sure = len(words) <= _SHORT_WORDS or chance_of_call < _SURELY_BELOW
    return is_sure and not words_of(*_NOT_A_CALL).isdisjoint(before + after)
