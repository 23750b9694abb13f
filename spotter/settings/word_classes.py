"""The classes of words in `config/word_classes.toml`."""

import tomllib
from functools import cache

from spotter.core.resources import CONFIG_DIR


@cache
def word_classes() -> dict[str, frozenset[str]]:
    table = tomllib.loads((CONFIG_DIR / "word_classes.toml").read_text("utf-8"))
    return {name: frozenset(words.split()) for name, words in table.items()}


@cache
def words_of(*class_names: str) -> frozenset[str]:
    return frozenset().union(*(word_classes()[name] for name in class_names))


@cache
def classed_words() -> frozenset[str]:
    return words_of(*word_classes())
