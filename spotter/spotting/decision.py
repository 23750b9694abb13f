"""Turns a score and a sensitivity into a tier."""

import math

from spotter.core.messages import Severity, Tier

# Scores are compared as log-odds. Sensitivity 0 alerts from a score of 0.98, 0.5 from 0.7,
# and 1 from 0.1.
DEFAULT_LOG_ODDS = 0.85
_LOG_ODDS_RANGE = 6.0
_REVIEW_BAND = 0.25  # what would alert at this much more sensitivity goes to review


def sensitivity_needed(score: float) -> float:
    """The lowest sensitivity at which this score alerts; above 1 if there is none."""
    score = min(max(score, 1e-6), 1 - 1e-6)
    needed = 0.5 - (math.log(score / (1 - score)) - DEFAULT_LOG_ODDS) / _LOG_ODDS_RANGE
    return max(0.0, math.ceil(round(needed * 100, 6)) / 100)


def tier_for(needed: float, sensitivity: float, severity: Severity, innocent: bool) -> Tier:
    if needed <= sensitivity and not innocent:
        return "notice" if severity == "advisory" else "alert"
    # Neither heard well enough nor read as a call: that is no near miss.
    if needed <= sensitivity + _REVIEW_BAND * (not innocent) and severity != "advisory":
        return "review"
    return "ignored"
