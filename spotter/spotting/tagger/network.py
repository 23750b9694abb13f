"""Runs the tagger: a few small two-way recurrent networks, whose answers are averaged.

`models/talk/` has the recipe, the sentences and the card.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spotter.spotting.tagger.features import WORD

WEIGHTS = Path(__file__).with_name("weights.npz")
ROLES = ("caller", "called", "about", "mentioned", "none")
DANGERS = ("crew-threatened", "crew-trapped")  # the codewords that plain words can raise
_LISTS = ("features", "words", "cues")  # stored as lines of UTF-8

Floats = NDArray[np.float32]
Rows = Sequence[Sequence[str]]  # the features of each token


@dataclass(frozen=True, slots=True)
class Predictions:
    """For each transmission that was given."""

    roles: Floats  # probabilities by [transmission, token, role], for tokens that may be parties
    danger_log_odds: Floats  # by [transmission, token, danger]; the highest token counts
    call_log_odds: Floats  # by [transmission, token], for codewords
    by_dispatch: Floats  # a probability by [transmission]


class Tagger:
    def __init__(self, weights: Mapping[str, NDArray[np.generic]]) -> None:
        features, words, cues = (weights[name].tobytes().decode().split("\n") for name in _LISTS)
        self._features = {name: row for row, name in enumerate(features)}
        self._words = {WORD + word: row for row, word in enumerate(words)}
        self._weights = {  # but for word vectors and cues, the first axis is the network
            name: array.astype(np.float32) for name, array in weights.items() if name not in _LISTS
        }
        self.cue_weights: dict[str, float] = dict(
            zip(cues, self._weights["cue_weights"].tolist(), strict=True)
        )

    def tag(self, transmissions: Sequence[Rows]) -> Predictions:
        """They must have the same number of tokens."""
        weights = self._weights
        inputs = np.tanh(np.stack([self._embed(rows) for rows in transmissions], axis=1))
        forwards = self._recur(inputs, "forwards")
        backwards = self._recur(inputs[:, :, ::-1], "backwards")[:, :, ::-1]
        states = np.concatenate([forwards, backwards], axis=-1)
        whole = np.broadcast_to(states.max(axis=2, keepdims=True), states.shape)
        both = np.concatenate([states, whole], axis=-1)
        hidden = np.maximum(both @ weights["hidden"][:, None] + weights["hidden_bias"], 0)
        logits = hidden @ weights["output"][:, None] + weights["output_bias"]
        roles = logits[..., : len(ROLES)]
        roles = np.exp(roles - roles.max(axis=-1, keepdims=True))
        return Predictions(
            (roles / roles.sum(axis=-1, keepdims=True)).mean(axis=0),
            logits[..., len(ROLES) : -2].mean(axis=0),
            logits[..., -2].mean(axis=0),
            sigmoid(logits[..., -1].mean(axis=-1)).mean(axis=0),
        )

    def _embed(self, rows: Rows) -> Floats:
        weights = self._weights
        tokens = []
        for row in rows:
            known = [self._features[name] for name in row if name in self._features]
            words = [self._words[name] for name in row if name in self._words]
            meaning = weights["word_vectors"][words].sum(axis=0) @ weights["meaning"]
            tokens.append(weights["embedding"][:, known].sum(axis=1) + meaning)
        return np.stack(tokens, axis=1)

    def _recur(self, inputs: Floats, direction: str) -> Floats:
        """A gated recurrent unit, over [network, transmission, token, feature]."""
        input_weight, input_bias, state_weight, state_bias = (
            self._weights[f"{direction}_{name}"]
            for name in ("input", "input_bias", "state", "state_bias")
        )
        size = state_weight.shape[1]
        driven = inputs @ input_weight[:, None] + input_bias
        state = np.zeros((*inputs.shape[:2], size), np.float32)
        states = []
        for step in np.moveaxis(driven, 2, 0):
            carried = state @ state_weight + state_bias[:, 0]
            gates = sigmoid(step[..., : 2 * size] + carried[..., : 2 * size])
            fresh = np.tanh(step[..., 2 * size :] + gates[..., :size] * carried[..., 2 * size :])
            state = fresh + gates[..., size:] * (state - fresh)
            states.append(state)
        return np.stack(states, axis=2)


def sigmoid(values: Floats) -> Floats:
    result: Floats = (np.tanh(values / 2) + 1) / 2
    return result


@cache
def tagger() -> Tagger:
    with np.load(WEIGHTS) as weights:
        return Tagger(dict(weights))
