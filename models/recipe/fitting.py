"""Fits the weights that make one score of both ears' measures."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from models.recipe import cases
from models.recipe.cases import Case, Played
from spotter.recognition.score import terms_of, two_ear_weights
from spotter.spotting.decision import DEFAULT_LOG_ODDS
from spotter.text.matching import find_matches

_ROUTINE_WEIGHT = 3.0  # of a lead in routine traffic, which a site hears far more of than calls
# The default sensitivity alerts from odds of 1 to 2 in the fit: a missed call costs more.
_SHIFT = DEFAULT_LOG_ODDS + 0.69
_SHRINKAGE = 1.0
_STEPS = 15


@dataclass(frozen=True, slots=True)
class Example:
    """One codeword in one clip, with the terms of each lead to it."""

    source: str
    leads: list[dict[str, float]]
    was_said: bool
    weight: float


def examples(folders: cases.Folders, play: Callable[[list[Case]], list[Played]]) -> list[Example]:
    sets = (cases.air_traffic, cases.read_speech, cases.calls)
    labelled = [played for make in sets for played in play(make(folders, "fit"))]
    found = [example for played in labelled for example in _from_labelled(played)]
    for feed, recordings in cases.feeds(folders).items():
        leads = (terms for played in play(recordings) for _, terms in _leads(played))
        found += [Example(feed, [terms], False, _ROUTINE_WEIGHT) for terms in leads]
    return found


def _leads(played: Played) -> Iterator[tuple[str, dict[str, float]]]:
    for _, hearing in played.heard:
        for phrase, measures in dict.fromkeys((e.phrase, e.measures) for e in hearing.evidence):
            if "misfit_per_sound" in dict(measures):
                yield phrase, terms_of(dict(measures))


def _from_labelled(played: Played) -> Iterator[Example]:
    case, leads = played.case, list(_leads(played))
    for phrase in dict(leads):
        was_said = any(each.id in case.said for each in case.rules.codewords_with(phrase))
        # "Utah plates" is for the context rules to hold back, not for the ears.
        if "text" not in case.labels or was_said == bool(
            find_matches(case.labels["text"], [phrase], 1)
        ):
            yield Example("", [terms for other, terms in leads if other == phrase], was_said, 1.0)


def fit(found: Sequence[Example]) -> dict[str, float]:
    """Logistic regression. Of several leads to a phrase that was said, only the best is right."""
    weights = _regress([(terms, each) for each in found for terms in each.leads])

    def log_odds(terms: dict[str, float]) -> float:
        return sum(weights[name] * value for name, value in terms.items())

    weights = _regress([(max(each.leads, key=log_odds), each) for each in found])
    return weights | {"base": round(weights["base"] + _SHIFT, 3)}


def _regress(rows: Sequence[tuple[dict[str, float], Example]]) -> dict[str, float]:
    terms = np.array([[*each.values()] for each, _ in rows])
    said, counts = np.array([(each.was_said, each.weight) for _, each in rows]).T
    shrinkage = _SHRINKAGE * np.diag(terms.var(axis=0) + 1e-6)
    weights = np.zeros(terms.shape[1])
    for _ in range(_STEPS):
        chances = 1 / (1 + np.exp(-np.clip(terms @ weights, -30, 30)))
        curvature = (terms.T * counts * chances * (1 - chances)) @ terms + shrinkage
        slope = terms.T @ (counts * (chances - said)) + shrinkage @ weights
        weights -= np.linalg.solve(curvature, slope)
    return {name: round(float(each), 3) for name, each in zip(rows[0][0], weights, strict=True)}


def save(weights: dict[str, float], path: Path) -> None:
    path.write_text(json.dumps(weights, indent=2) + "\n", "utf-8")


@contextlib.contextmanager
def as_if_fitted_to(found: Sequence[Example]) -> Iterator[None]:
    """With nothing to fit to, the shipped weights stay."""
    weights = two_ear_weights()
    shipped = dict(weights)
    weights.update(fit(found) if found else {})
    try:
        yield
    finally:
        weights.update(shipped)
