"""Fits the weight of each cue, by logistic regression."""

from collections.abc import Iterable

import numpy as np
from examples import Example

from spotter.spotting.tagger.cues import cues_for, danger_cues
from spotter.spotting.tagger.features import without_pauses

SHRINKAGE = 4.0
STEPS = 150
LEAST_WEIGHT = 0.02


def cue_weights(examples: list[Example], garbled: list[Example]) -> tuple[list[str], np.ndarray]:
    calls = [
        (cues_for(rows, at), at not in example.innocent)
        for example in examples
        for at in (*(call[-1] for call in example.calls), *example.innocent)
        for rows in (example.rows, without_pauses(example.rows))
    ]
    dangers = [(danger_cues(e.rows), e.danger != "-") for e in (*examples, *garbled) if e.danger]
    weights = _fitted(calls) | _fitted(dangers)
    return list(weights), np.array(list(weights.values()), np.float16)


def _fitted(labelled: list[tuple[Iterable[str], bool]]) -> dict[str, float]:
    columns: dict[str, int] = {}
    cases = [[columns.setdefault(cue, len(columns)) for cue in cues] for cues, _ in labelled]
    answers = np.array([answer for _, answer in labelled], float)
    column = np.concatenate(cases)
    case = np.repeat(np.arange(len(cases)), [len(each) for each in cases])
    weights, squares, step = np.zeros((3, len(columns)))
    for _ in range(STEPS):
        errors = 1 / (1 + np.exp(-np.bincount(case, weights[column]))) - answers
        slope = np.bincount(column, errors[case]) + SHRINKAGE * weights
        squares += slope**2
        step = 0.8 * step + slope / np.sqrt(squares + 1e-8)
        weights -= 0.05 * step
    return {
        cue: weights[at] for cue, at in sorted(columns.items()) if abs(weights[at]) >= LEAST_WEIGHT
    }
