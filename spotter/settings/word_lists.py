"""The lists of words in `config/`: call signs, word classes and everyday words."""

from functools import cache

from spotter.core.resources import CONFIG_DIR
from spotter.settings.base import Section, read_bundled


class CallSignWords(Section):
    common_kinds: tuple[str, ...]
    other_kinds: tuple[str, ...]
    everyday_kinds: tuple[str, ...]
    officers: tuple[str, ...]
    not_letters: tuple[str, ...]
    alphabet: tuple[str, ...]
    seats: tuple[str, ...]
    everyday_seats: tuple[str, ...]
    tasks: tuple[str, ...]
    teams: tuple[str, ...]
    dispatch: tuple[str, ...]
    command: tuple[str, ...]
    everyone: tuple[str, ...]

    @property
    def kinds(self) -> tuple[str, ...]:
        return *self.common_kinds, *self.other_kinds


@cache
def call_sign_words() -> CallSignWords:
    return CallSignWords.model_validate(read_bundled("call_signs.toml"))


@cache
def word_classes() -> dict[str, frozenset[str]]:
    table = read_bundled("word_classes.toml")
    return {name: frozenset(words.split()) for name, words in table.items()}


@cache
def words_of(*class_names: str) -> frozenset[str]:
    return frozenset().union(*(word_classes()[name] for name in class_names))


@cache
def classed_words() -> frozenset[str]:
    return words_of(*word_classes())


@cache
def everyday_words() -> frozenset[str]:
    """Those heard all day on a public-safety channel."""
    lines = (CONFIG_DIR / "everyday_words.txt").read_text("utf-8").splitlines()
    return frozenset(word for line in lines if not line.startswith("#") for word in line.split())
