"""Fits the weight of each cue, by logistic regression."""

import numpy as np
from examples import Example

from spotter.spotting.tagger.cues import cues_for
from spotter.spotting.tagger.features import without_pauses

SHRINKAGE = 4.0
STEPS = 150
LEAST_WEIGHT = 0.02


def cue_weights(examples: list[Example]) -> tuple[list[str], np.ndarray]:
    columns: dict[str, int] = {}
    cases, answers = [], []
    for example in examples:
        uses = [(call[-1], 1) for call in example.calls] + [(at, 0) for at in example.innocent]
        for at, answer in uses:
            for rows in (example.rows, without_pauses(example.rows)):
                cases.append([columns.setdefault(cue, len(columns)) for cue in cues_for(rows, at)])
                answers.append(answer)
    column = np.concatenate(cases)
    case = np.repeat(np.arange(len(cases)), [len(each) for each in cases])
    weights, squares, step = np.zeros((3, len(columns)))
    for _ in range(STEPS):
        errors = 1 / (1 + np.exp(-np.bincount(case, weights[column]))) - answers
        slope = np.bincount(column, errors[case]) + SHRINKAGE * weights
        squares += slope**2
        step = 0.8 * step + slope / np.sqrt(squares + 1e-8)
        weights -= 0.05 * step
    kept = sorted(cue for cue, at in columns.items() if abs(weights[at]) >= LEAST_WEIGHT)
    return kept, weights[[columns[cue] for cue in kept]].astype(np.float16)
