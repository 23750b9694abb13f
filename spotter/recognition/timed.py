"""A transcript laid over the clip's sounds, so that each word has a time and a fit."""

from dataclasses import dataclass

from spotter.core.hearing import Pronunciations
from spotter.recognition.spoken import wording_of
from spotter.speech.phones.sounds import Place, Sounds
from spotter.text.words import Word, split_words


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
