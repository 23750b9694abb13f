"""What the model is told before it listens, and how much audio it is shown."""

from dataclasses import dataclass

from spotter.messages import Vocabulary
from spotter.speech.whisper import FULL_WINDOW_S, MAX_PROMPT_TOKENS, Whisper

# The encoder's cost grows with its window, and it needs some silence after the speech.
# Few sizes, so that clips can be decoded together.
_WINDOWS_S = ((3.5, 6), (5.5, 8), (7.5, 10), (12.0, 14))  # longest clip, window
# Made-up call signs teach the model how they are written. The two prompts use different
# numbers, so that one which leaks into a transcript is not confirmed by the other.
_PRIMED_NUMBERS = (947, 83, 639, 792, 74)
_NEUTRAL_NUMBERS = (836, 97, 758, 649, 86)
_ENDING = "Go ahead."
WIDER_BY_S = 12  # for a second look at a doubtful clip
_NEUTRAL_FRAMES = ("Dispatch from {}.", "{} to Command.", "{},", "{},", "{},")


@dataclass(frozen=True, slots=True)
class Prompts:
    primed: tuple[int, ...]  # suggests the codewords
    neutral: tuple[int, ...]  # sets the scene only
    primed_examples: tuple[str, ...]
    neutral_examples: tuple[str, ...]
    first_tokens: tuple[tuple[str, int], ...]  # how each primed phrase can begin
    ending: str = _ENDING


def prompts_for(whisper: Whisper, vocabulary: Vocabulary) -> Prompts:
    primed_examples, neutral_examples = (
        tuple(f"{kind} {n}" for kind, n in zip(vocabulary.unit_kinds, numbers, strict=False))
        for numbers in (_PRIMED_NUMBERS, _NEUTRAL_NUMBERS)
    )
    # A prompt that ended in a codeword or call sign would read as if that had been written
    # down already, and the model would skip it.
    scene = whisper.tokens(f" {', '.join(('Dispatch', *primed_examples))}. {_ENDING}")
    primed: tuple[int, ...] = ()
    for phrase in vocabulary.primed:
        tokens = whisper.tokens(f" {phrase},")
        if len(primed) + len(tokens) + len(scene) <= MAX_PROMPT_TOKENS:
            primed += tokens
    neutral = " ".join([*map(str.format, _NEUTRAL_FRAMES, neutral_examples), _ENDING.lower()])
    first_tokens = dict.fromkeys(
        (phrase, whisper.tokens(f" {form}")[0])
        for phrase in vocabulary.primed
        for form in (phrase, phrase.lower(), phrase.capitalize())
    )
    return Prompts(
        primed + scene,
        whisper.tokens(f" {neutral}"),
        primed_examples,
        neutral_examples,
        tuple(first_tokens),
    )


def window_for(duration_s: float) -> int:
    return next((window for longest, window in _WINDOWS_S if duration_s <= longest), FULL_WINDOW_S)


def token_limit(duration_s: float) -> int:
    """Room for fast speech, and a bound on what a loop can cost."""
    return int(8 + 6 * duration_s)
