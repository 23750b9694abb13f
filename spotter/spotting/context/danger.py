"""Finds danger that a crew tells of in plain words, with no codeword: "we're trapped"."""

from collections.abc import Iterator

import numpy as np

from spotter.core.hearing import Evidence
from spotter.settings.codewords import Codeword
from spotter.spotting.rules import Rules
from spotter.spotting.tagger.network import DANGERS, sigmoid
from spotter.spotting.transcript import transcript_of


def dangers_in(rules: Rules, text: str) -> Iterator[tuple[Codeword, Evidence]]:
    """The likeliest kind that the site listens for, placed on the word that tells of it most."""
    wanted = [each for each in rules.codewords if each.id in DANGERS]
    transcript = transcript_of(rules, text)
    if not (wanted and transcript.tokens):
        return
    by_token = transcript.tags.danger_log_odds
    chances = sigmoid(by_token.max(axis=1).mean(axis=0))
    codeword = max(wanted, key=lambda each: chances[DANGERS.index(each.id)])
    kind = DANGERS.index(codeword.id)
    span = transcript.tokens[int(np.argmax(by_token[..., kind].mean(axis=0)))].span
    yield codeword, Evidence(codeword.label, text, span, 0.0, round(float(chances[kind]), 3))
