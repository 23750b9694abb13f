"""Fits the weights that make one score of what the ears measure."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from models.recipe.cases import Played
from spotter.recognition.score import EARS, Measures, terms_of
from spotter.recognition.search import Search
from spotter.speech.phones.sounds import Sounds
from spotter.spotting.decision import DEFAULT_LOG_ODDS
from spotter.text.matching import find_matches

# Two thresholds, chosen on real radio: the log-odds that alert at the default sensitivity, and how
# far the others are stretched about them, which sets how much goes to review.
_ALERTS_FROM, _STRETCH = -0.3, 1.5
# Of a lead that was wrong. A site hears far more routine talk than calls, and fewer near misses
# than are made up here.
_ROUTINE_WEIGHT, _CHANCE_WEIGHT, _NEAR_MISS_WEIGHT = 25.0, 2.0, 0.2
_SHRINKAGE = 1.0
_STEPS = 15

Weights = dict[str, float]
Terms = dict[str, float]


@dataclass(frozen=True, slots=True)
class Example:
    """One phrase in one recording, with the terms of each lead to it."""

    leads: list[Terms]
    was_said: bool
    weight: float = 1.0


def fit(played: Sequence[Played]) -> dict[str, Weights]:
    """The same regression for each set of ears that a phrase may be heard with."""
    fitted = {}
    for ears in EARS:
        found = _searched if ears == "sounds" else partial(_examined, ears=ears)
        weights = regress([e for each in played for e in _examples(each, found(each), ears)])
        fitted[ears] = weights if ears == "sounds" else _on_the_scale_of_alerts(weights)
    return fitted


def _on_the_scale_of_alerts(weights: Weights) -> Weights:
    base = weights["base"] - _ALERTS_FROM + DEFAULT_LOG_ODDS / _STRETCH
    return {name: round(_STRETCH * each, 3) for name, each in (weights | {"base": base}).items()}


def _searched(played: Played) -> Iterator[tuple[str, Measures]]:
    for hearing in played.hearings:
        if hearing.sounds:
            search = Search(Sounds(hearing.sounds), played.case.rules.vocabulary)
            yield from ((form, search.measures(place)) for form, place in search.places.items())


def _examined(played: Played, ears: str) -> Iterator[tuple[str, Measures]]:
    for hearing in played.hearings:
        for phrase, measures in dict.fromkeys((e.phrase, e.measures) for e in hearing.evidence):
            if {"misfit_per_sound", "written" if ears == "draft" else "primed"} <= {
                *dict(measures)
            }:
                yield phrase, dict(measures)


def _examples(played: Played, leads: Iterable[tuple[str, Measures]], ears: str) -> list[Example]:
    """ "Utah plates" counts as said: it is for the context rules to hold back, not for the ears."""
    case, terms = played.case, defaultdict(list)
    for phrase, measures in leads:
        terms[phrase].append(terms_of(measures, ears))
    text = case.labels["text"] if "codeword" in case.labels else ""
    said = case.said | {match.phrase for match in find_matches(text, [*terms], 1.0)}

    def weight(phrase: str) -> float:
        if phrase in said or ears == "sounds":
            return 1.0
        if phrase in case.near_misses:
            return _NEAR_MISS_WEIGHT
        return _CHANCE_WEIGHT if case.labels else _ROUTINE_WEIGHT

    return [Example(each, phrase in said, weight(phrase)) for phrase, each in terms.items()]


def regress(examples: Sequence[Example]) -> Weights:
    """Logistic regression. Of several leads to a phrase, only the best counts."""
    weights = _regress([(terms, each) for each in examples for terms in each.leads])

    def log_odds(terms: Terms) -> float:
        return sum(weights[name] * value for name, value in terms.items())

    return _regress([(max(each.leads, key=log_odds), each) for each in examples])


def _regress(rows: Sequence[tuple[Terms, Example]]) -> Weights:
    terms = np.array([[*each.values()] for each, _ in rows])
    said, counts = np.array([(each.was_said, each.weight) for _, each in rows], float).T
    shrinkage = _SHRINKAGE * np.diag(terms.var(axis=0) + 1e-6)
    weights = np.zeros(terms.shape[1])
    for _ in range(_STEPS):
        chances = 1 / (1 + np.exp(-np.clip(terms @ weights, -30, 30)))
        curvature = (terms.T * counts * chances * (1 - chances)) @ terms + shrinkage
        weights -= np.linalg.solve(
            curvature, terms.T @ (counts * (chances - said)) + shrinkage @ weights
        )
    return {name: round(float(each), 3) for name, each in zip(rows[0][0], weights, strict=True)}


def save(weights: dict[str, Weights], path: Path) -> None:
    path.write_text(json.dumps(weights, indent=2) + "\n", "utf-8")
