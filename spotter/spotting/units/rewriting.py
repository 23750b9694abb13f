"""Writes each option for a doubtful call sign into its transcript, and asks the sounds which fits.

The words on either side are in doubt too: "forty-five" gets written "4 to 5", and "forty to" "42".
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from rapidfuzz.distance.Levenshtein import distance

from spotter.core.hearing import Hearing, Pronunciations, Rewrite
from spotter.recognition.spoken import can_be_sounded, wording_of
from spotter.speech.phones.paths import Wording
from spotter.speech.phones.sounds import Sounds
from spotter.spotting.units.options import Doubt
from spotter.text.words import plain, split_words

_MOST_DROPPED_BEFORE, _MOST_DROPPED_AFTER = 1, 2  # words
_SHORTLIST = 10
_VERSIONS_OF_AN_OPTION = 2
# Log-odds, chosen on the tuning audio.
_PER_PRIOR = 0.5
_PER_LOG_MISFIT = -11.0  # the same difference says more in clear audio
_MISFIT_OFFSET = 15.0
_PER_EDIT = -1.0  # from what Whisper wrote, in letters and digits
_MOST_EDITS = 3
_PRIOR_OF_NO_OPTION = -13.0


@dataclass(frozen=True, slots=True)
class _Version:
    unit: str
    text: str
    log_odds: float


def rewrites(doubt: Doubt, hearing: Hearing, own: Pronunciations) -> tuple[Rewrite, ...]:
    """What their probabilities leave over is the chance that no option was said."""
    if not can_be_sounded(wording_of(doubt.text[slice(*doubt.span)], own)):
        return ()
    as_it_is, *versions = _versions(doubt, Sounds(hearing.sounds), own)
    if not np.isfinite(as_it_is.log_odds):  # more words than the clip has room for
        return ()
    kept = [as_it_is, *islice(_likeliest(versions), _SHORTLIST)]
    kept += [each for each in versions if each.text == doubt.text and each not in kept]
    log_odds = np.array([each.log_odds for each in kept])
    chances = np.exp(log_odds - np.logaddexp.reduce(log_odds))
    weighed = [
        Rewrite(v.unit, v.text, round(float(p), 3)) for v, p in zip(kept, chances, strict=True)
    ]
    return tuple(sorted(weighed[1:], key=lambda each: -each.probability))


def _versions(doubt: Doubt, sounds: Sounds, own: Pronunciations) -> Iterator[_Version]:
    """The first is the transcript as it stands, taken to name none of the options."""

    def sounded(text: str) -> Wording:
        return tuple(filter(None, wording_of(text, own)))

    text, (start, end) = doubt.text, doubt.span
    options = [(text[start:end], _PRIOR_OF_NO_OPTION), *doubt.options]
    options = [each for each in options if can_be_sounded(wording_of(each[0], own))]
    befores, afters = _befores(text[:start]), _afters(text[end:])
    if doubt.next_party_at is not None:
        afters = [*dict.fromkeys([*afters, f" to {text[doubt.next_party_at :]}"])]
    parts = (befores, [unit for unit, _ in options], afters)
    misfits = sounds.misfits(*([*map(sounded, each)] for each in parts))
    for (row, at, column), misfit in np.ndenumerate(misfits):
        unit, prior = options[at]
        if at or not (row or column):
            log_odds = _PER_PRIOR * prior + _PER_LOG_MISFIT * np.log(_MISFIT_OFFSET + misfit)
            version = befores[row] + unit + afters[column]
            edits = distance(plain(version), plain(text), score_cutoff=_MOST_EDITS - 1)
            yield _Version(unit, version, float(log_odds) + _PER_EDIT * edits)


def _likeliest(versions: list[_Version]) -> Iterator[_Version]:
    counts: Counter[str] = Counter()
    for each in sorted(versions, key=lambda each: -each.log_odds):
        counts[each.unit] += 1
        if counts[each.unit] <= _VERSIONS_OF_AN_OPTION:
            yield each


def _befores(text: str) -> list[str]:
    words = split_words(text)[::-1][:_MOST_DROPPED_BEFORE]
    return [text, *(text[: word.start] for word in words)]


def _afters(text: str) -> list[str]:
    words = split_words(text)[:_MOST_DROPPED_AFTER]
    return [text, *(text[word.end :] for word in words)]
