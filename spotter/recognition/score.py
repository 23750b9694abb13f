"""Weighs what the ears have measured of a phrase into one score. It knows no particular phrase."""

import json
import math
from functools import cache
from pathlib import Path

WEIGHTS_FILE = Path(__file__).with_name("weights.json")  # from models/recipe
EARS = ("sounds", "draft", "whisper", "both")  # each has its own weights, from the same fit
# Thresholds in log-odds, chosen on real radio. Nearly all that chance meets there is short.
_MOST_LOST_TO_THE_SOUNDS = 1.0
_PER_DOUBLING, _SHORT = 1.2, 7  # of a phrase's sounds, beyond so many
_USUAL_SOUND_S = 0.07
_MOST_TOKENS = 4

Measures = dict[str, float]


def score_of(measures: Measures) -> float:
    """With every ear that has heard it. The second ear cannot veto what Whisper is sure of."""
    if "primed" not in measures:
        return _chance(_log_odds(measures, "draft" if "log_probability" in measures else "sounds"))
    alone = _log_odds(measures, "whisper")
    if "misfit_per_sound" not in measures:
        return _chance(alone)
    both = max(_log_odds(measures, "both"), alone - _MOST_LOST_TO_THE_SOUNDS)
    return _chance(both + _PER_DOUBLING * max(math.log2(measures["sound_count"] / _SHORT), 0))


def terms_of(measures: Measures, ears: str) -> dict[str, float]:
    parts = {
        "sounds": (_fit, _outline),
        "draft": (_fit, _outline, _words, _in_the_draft),
        "whisper": (_words, _in_the_draft, _primed, _likeness),
        "both": (_fit, _words, _primed, _agreement),
    }
    return {"base": 1.0} | {k: v for part in parts[ears] for k, v in part(measures).items()}


def shown(measures: Measures) -> tuple[tuple[str, float], ...]:
    """With what Whisper alone would make of them, for whoever asks why."""
    alone = {"whisper": _chance(_log_odds(measures, "whisper"))} if "primed" in measures else {}
    return tuple((name, round(float(value), 3)) for name, value in (alone | measures).items())


def _fit(m: Measures) -> Measures:
    return {
        "misfit": m["misfit_per_sound"] * m["sound_count"],
        "root_misfit_per_sound": math.sqrt(m["misfit_per_sound"]),  # steep near a clean fit
        "run_on_after": m["run_on_after"],  # into a longer word
    }


def _outline(m: Measures) -> Measures:
    """What tells a phrase from chance, before Whisper is asked."""
    return {
        "sound_count": m["sound_count"],
        "worst_word": m["worst_word"] - m["misfit_per_sound"],
        "run_on_before": m["run_on_before"],
        "blur": m["blur"],
        "misfit_in_blur": m["blur"] * math.sqrt(m["misfit_per_sound"]),
        "log_other_sounds": math.log(1 + m["other_sounds"]),  # each is a chance to be met
        "haste": min(math.log(m["length_s"] / m["sound_count"] / _USUAL_SOUND_S), 0),
    }


def _words(m: Measures) -> Measures:
    return {
        "on_noise": m["on_noise"],  # a rare phrase is less often met by chance
        "token_count": min(m["token_count"], _MOST_TOKENS),
        "written": m["written"],
    }


def _doubt(m: Measures, log_probability: float) -> float:
    """0 when the audio compels the phrase, 1 when it helps no more than noise does."""
    return log_probability / min(m["on_noise"], -1.0)


def _in_the_draft(m: Measures) -> Measures:
    return {"doubt": _doubt(m, m["log_probability"])}


def _primed(m: Measures) -> Measures:
    return {"root_primed": math.sqrt(max(-m["primed"], 0))}


def _likeness(m: Measures) -> Measures:
    return {name: m[name] for name in ("likeness", "near_miss", "first_token", "clearness")}


def _agreement(m: Measures) -> Measures:
    return {
        "least_doubt": _doubt(m, max(m["alone"], m["log_probability"])),
        "lead_over_rivals": m["lead_over_rivals"],
        "outdone": m["outdone"],
        # Whisper begins with what it was told to expect, whatever it hears.
        "opens_longer_talk": m["opens"] * math.log(1 + m["other_sounds"]),
    }


def _log_odds(measures: Measures, ears: str) -> float:
    return sum(_weights()[ears][name] * value for name, value in terms_of(measures, ears).items())


def _chance(log_odds: float) -> float:
    return 1 / (1 + math.exp(min(-log_odds, 50)))


@cache
def _weights() -> dict[str, dict[str, float]]:
    return dict(json.loads(WEIGHTS_FILE.read_text("utf-8")))
