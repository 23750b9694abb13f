"""Weighs a whole transmission: was this use of a codeword a call, or routine talk?"""

import math
from collections import defaultdict
from dataclasses import dataclass

from spotter.settings.word_lists import words_of
from spotter.spotting.rules import Rules
from spotter.spotting.tagger.cues import cues_for
from spotter.spotting.tagger.features import features_of, without_pauses
from spotter.spotting.tagger.network import tagger
from spotter.spotting.units.tokens import tokenise
from spotter.spotting.uses import Use, find_uses

# A missed call costs more than a false one, so routine talk must be clearly the likelier reading.
HELD_BACK_BELOW = 0.3
_CHARACTERS_AROUND = 160  # on an open microphone, what is further off is about something else
_MOST_CUES = 3


@dataclass(frozen=True, slots=True)
class Weighing:
    chance_of_call: float
    cues: tuple[str, ...]  # the words that speak most against a call


def weigh(text: str, use: Use, rules: Rules) -> Weighing:
    text, use = _near(text, use)
    uses = find_uses(text, rules.alarm_codewords, [use])
    tokens = tokenise(text, [each.span for each in uses], rules.call_signs)
    at = next(n for n, t in enumerate(tokens) if not t.party and t.span[1] > use.span[0])
    rows = features_of(text, tokens, uses)
    versions = [rows, without_pauses(rows)]  # commas are a guess
    by_token: dict[int, float] = defaultdict(float)
    for version in versions:
        for cue, token in cues_for(version, at).items():
            by_token[token] += tagger().cue_weights.get(cue, 0.0) / len(versions)
    # The network follows the sentence and the cues know more words. They err in different places.
    by_network = float(tagger().tag(versions).call_log_odds[:, at].mean())
    log_odds = (by_network + sum(by_token.values())) / 2
    telling = [n for n in by_token if tokens[n].text not in words_of("determiner", "auxiliary")]
    against = sorted((n for n in telling if n != at and by_token[n] < 0), key=by_token.__getitem__)
    cues = (text[slice(*tokens[n].span)] for n in sorted(against[:_MOST_CUES]))
    return Weighing((math.tanh(log_odds / 2) + 1) / 2, tuple(cues))


def _near(text: str, use: Use) -> tuple[str, Use]:
    start, end = use.span
    first = text.rfind(" ", 0, max(start - _CHARACTERS_AROUND, 0)) + 1
    stop = f"{text} ".find(" ", min(end + _CHARACTERS_AROUND, len(text)))
    return text[first:stop], Use(use.codeword, (start - first, end - first))
