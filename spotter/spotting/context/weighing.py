"""Weighs a whole transmission: was this use of a codeword a call, or routine talk?"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from spotter.settings.base import read_bundled
from spotter.settings.word_lists import words_of
from spotter.spotting.rules import Rules
from spotter.spotting.tagger.cues import cues_for
from spotter.spotting.tagger.network import tagger
from spotter.spotting.transcript import around
from spotter.spotting.units.tokens import Token
from spotter.spotting.uses import Use

# A missed call costs more than a false one, so routine talk must be clearly the likelier reading.
_HELD_BACK_BELOW = 0.3
_MOST_CUES = 3
_UNDOING = {where: {*words.split()} for where, words in read_bundled("undoing.toml").items()}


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
        is_routine &= _is_undone(tokens, at)
    return Weighing(chance, tuple(cues), is_routine)


def _is_undone(tokens: Sequence[Token], at: int) -> bool:
    """The tagger never met a site's own codeword, and takes strange talk near one for routine.

    "10-33, he's not breathing" is a call, so a word that undoes one must be said of the codeword.
    """
    starts = [number for number, token in enumerate(tokens) if token.after_pause]
    first = max((each for each in starts if each <= at), default=0)
    stop = min((each for each in starts if each > at), default=len(tokens))
    small = words_of("determiner", "filler", "auxiliary") | {"on", "for", "longer"}
    before, after = (
        [token.text for token in clause if token.text not in small]
        for clause in (tokens[first:at], tokens[at + 1 : stop])
    )
    if before and before[-1] in _UNDOING["before"] | _UNDOING["either"]:
        return True
    if after and tokens[at + 1].text in words_of("auxiliary"):
        return after[0] in _UNDOING["after_is"] | _UNDOING["after"] | _UNDOING["either"]
    return bool(after) and after[0] in _UNDOING["after"] | _UNDOING["either"]
