"""A transcript laid over the clip's sounds, so that each word has a time and a fit."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby

from spotter.core.hearing import Pronunciations
from spotter.recognition.spoken import wording_of
from spotter.speech.phones.sounds import Place, Sounds
from spotter.text.words import Word, split_words

_UNSAID_COST = 2.0  # for each sound; about 1 in 100 words that were said fit so badly
_LONGEST_LINK = 4  # letters: "to" and "from" are too common to blame on a prompt


@dataclass(frozen=True, slots=True)
class TimedWord:
    word: Word
    place: Place


def timed_words(text: str, sounds: Sounds, own: Pronunciations) -> list[TimedWord]:
    """Those that can be pronounced; none if there are more of them than the clip has room for."""
    pairs = zip(split_words(text), wording_of(text, own), strict=True)
    said = [(word, ways) for word, ways in pairs if ways]
    places = sounds.align(tuple(ways for _, ways in said)) if said else None
    return [TimedWord(word, place) for (word, _), place in zip(said, places or (), strict=False)]


def leaks_in(
    words: Sequence[TimedWord], suggested: Collection[str], unit_kinds: Collection[str]
) -> list[tuple[int, int]]:
    """The characters of each run of a prompt's words that the sounds do not bear out.

    A kind of unit is never taken out alone, since "Medic Engine 7" would become another crew.
    """

    def is_unsaid(each: TimedWord) -> bool:
        return (
            each.word.text in suggested and each.place.cost > _UNSAID_COST * each.place.sound_count
        )

    runs = ([each.word for each in run] for unsaid, run in groupby(words, is_unsaid) if unsaid)
    return [
        (run[0].start, run[-1].end)
        for run in runs
        if any(
            w.is_number or (len(w.text) > _LONGEST_LINK and w.text not in unit_kinds) for w in run
        )
    ]
