"""Finds danger that a crew tells of in plain words, with no codeword: "we're trapped"."""

from collections.abc import Iterator

import numpy as np

from spotter.core.hearing import Evidence
from spotter.settings.codewords import Codeword
from spotter.spotting.rules import Rules
from spotter.spotting.tagger.cues import danger_cues
from spotter.spotting.tagger.network import DANGERS, sigmoid, tagger
from spotter.spotting.transcript import transcript_of

_TOKENS_AROUND = 15


def dangers_in(rules: Rules, text: str) -> Iterator[tuple[Codeword, Evidence]]:
    """The likeliest kind, if the site listens for it, placed on the word that tells of it most."""
    transcript = transcript_of(rules, text)
    if not transcript.tokens:
        return
    by_token = transcript.tags.danger_log_odds
    by_kind = by_token.max(axis=1).mean(axis=0)
    kind = int(by_kind.argmax())
    at = int(by_token[..., kind].mean(axis=0).argmax())
    # On an open microphone, the cues of all the other talk would drown it.
    rows = transcript.versions[0][max(at - _TOKENS_AROUND, 0) : at + _TOKENS_AROUND]
    by_cues = sum(tagger().cue_weights.get(cue, 0.0) for cue in danger_cues(rows))
    chance = float(sigmoid((np.logaddexp.reduce(by_kind) + by_cues) / 2))
    if codeword := rules.codeword(DANGERS[kind]):
        span = transcript.tokens[at].span
        yield codeword, Evidence(codeword.label, text, span, 0.0, round(chance, 3))
