"""Weighs a whole transmission: was this use of a codeword a call, or routine talk?"""

import math
import re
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
_SURELY_BELOW, _NEAR_WORDS = 0.003, 3
_UNDOING = ("ended", "mistake", "practice")  # on either side: "cancel the 10-33", "a 10-33 drill"
_UNDOING_BEFORE, _UNDOING_AFTER = (*_UNDOING, "negation", "mention"), (*_UNDOING, "paperwork")
_NOT_A_CALL = (*_UNDOING_BEFORE, "paperwork", "past", "future", "hypothetical")
_CLAUSE_END = re.compile(r"[,.;:!?]")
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
    """The tagger never met a site's own codeword, and takes strange talk near one for routine.

    "10-33, he's not breathing" is a call, so a word that undoes one must be said of the codeword.
    """
    before = split_words(_CLAUSE_END.split(text[: span[0]])[-1])[::-1]
    after = split_words(_CLAUSE_END.split(text[span[1] :])[0])
    small = words_of("determiner", "filler", "auxiliary") | {"on", "for", "longer"}
    for words, undoing in ((before, _UNDOING_BEFORE), (after, _UNDOING_AFTER)):
        if next((word.text for word in words if word.text not in small), "") in words_of(*undoing):
            return True
    near = split_words(text[: span[0]])[-_NEAR_WORDS:] + split_words(text[span[1] :])[:_NEAR_WORDS]
    return chance_of_call < _SURELY_BELOW and any(w.text in words_of(*_NOT_A_CALL) for w in near)
