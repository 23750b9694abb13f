"""What the model is told before it listens."""

from collections.abc import Sequence
from functools import lru_cache

from spotter.speech.engines.base import Tokens
from spotter.speech.whisper import Whisper
from spotter.text.words import split_words

_MAX_PROMPT_TOKENS = 220  # Whisper keeps half of its 448 positions for the transcript
# Made-up call signs teach the model how they are written. The two prompts use different
# numbers, so that one which leaks into a transcript is not confirmed by the other.
_PRIMED_NUMBERS = (947, 83, 639, 792, 74)
_PLAIN_NUMBERS = (836, 97, 758, 649, 86)
_PLAIN_FRAMES = ("Dispatch from {}.", "{} to Command.", "{},", "{},", "{},")
# A prompt that ended in a codeword or call sign would read as if that had been written down
# already, and the model would skip it.
ENDING = "Go ahead."


def plain_prompt(whisper: Whisper, unit_kinds: Sequence[str]) -> Tokens:
    """It only sets the scene."""
    return whisper.tokens(_plain_scene(unit_kinds))[-_MAX_PROMPT_TOKENS:]


def primed_prompt(whisper: Whisper, phrases: Sequence[str], unit_kinds: Sequence[str]) -> Tokens:
    """It suggests as many of the phrases as there is room for."""
    listed: Tokens = ()
    scene = whisper.tokens(_primed_scene(unit_kinds))
    for phrase in phrases:
        if len(longer := listed + whisper.tokens(f" {phrase},")) + len(scene) <= _MAX_PROMPT_TOKENS:
            listed = longer
    return listed + scene


@lru_cache(maxsize=256)
def suggested_words(unit_kinds: tuple[str, ...]) -> frozenset[str]:
    scenes = _plain_scene(unit_kinds) + _primed_scene(unit_kinds)
    return frozenset(word.text for word in split_words(scenes))


def token_limit(duration_s: float) -> int:
    """Room for fast speech, and a bound on what a loop can cost."""
    return int(8 + 6 * duration_s)


def _plain_scene(unit_kinds: Sequence[str]) -> str:
    examples = map("{} {}".format, unit_kinds, _PLAIN_NUMBERS)
    return " ".join(["", *map(str.format, _PLAIN_FRAMES, examples), ENDING.lower()])


def _primed_scene(unit_kinds: Sequence[str]) -> str:
    examples = map("{} {}".format, unit_kinds, _PRIMED_NUMBERS)
    return f" {', '.join(('Dispatch', *examples))}. {ENDING}"
