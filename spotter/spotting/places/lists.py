"""The words of `config/places.toml`."""

from functools import cache

from spotter.settings.base import read_bundled
from spotter.settings.word_lists import words_of


@cache
def _tables() -> dict[str, dict[str, list[str]]]:
    return {
        table: {name: [each.strip() for each in text.split(",")] for name, text in lists.items()}
        for table, lists in read_bundled("places.toml").items()
    }


@cache
def place_words(*names: str) -> frozenset[str]:
    return frozenset(word for name in names for word in _tables()["words"][name])


@cache
def street_kinds() -> frozenset[str]:
    return words_of("street") | place_words("sure_street", "other_street")


@cache
def cue_phrases() -> dict[tuple[str, ...], str]:
    cues = _tables()["cues"]
    return {tuple(phrase.split()): cue for cue, phrases in cues.items() for phrase in phrases}
