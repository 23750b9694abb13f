"""The words that call signs are made of, from `config/call_signs.toml`."""

import tomllib
from functools import cache

from spotter.core.resources import CONFIG_DIR
from spotter.settings.base import Section


class CallSignWords(Section):
    common_kinds: tuple[str, ...]
    other_kinds: tuple[str, ...]
    everyday_kinds: tuple[str, ...]
    officers: tuple[str, ...]
    not_letters: tuple[str, ...]
    alphabet: tuple[str, ...]
    dispatch: tuple[str, ...]
    command: tuple[str, ...]
    everyone: tuple[str, ...]

    @property
    def kinds(self) -> tuple[str, ...]:
        return *self.common_kinds, *self.other_kinds


@cache
def call_sign_words() -> CallSignWords:
    text = (CONFIG_DIR / "call_signs.toml").read_text("utf-8")
    return CallSignWords.model_validate(tomllib.loads(text))
