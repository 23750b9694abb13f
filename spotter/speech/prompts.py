"""What the model is told before it listens."""

from collections.abc import Sequence
from dataclasses import dataclass

from spotter.core.hearing import Vocabulary
from spotter.speech.engines.base import Tokens
from spotter.speech.whisper import Whisper

_MAX_PROMPT_TOKENS = 220  # Whisper keeps half of its 448 positions for the transcript
# Made-up call signs teach the model how they are written. The two prompts use different
# numbers, so that one which leaks into a transcript is not confirmed by the other.
_PRIMED_NUMBERS = (947, 83, 639, 792, 74)
_PLAIN_NUMBERS = (836, 97, 758, 649, 86)
_PLAIN_FRAMES = ("Dispatch from {}.", "{} to Command.", "{},", "{},", "{},")
# A prompt that ended in a codeword or call sign would read as if that had been written down
# already, and the model would skip it.
ENDING = "Go ahead."


@dataclass(frozen=True, slots=True)
class Prompts:
    primed: Tokens  # suggests the codewords, and the units if the vocabulary lists any
    plain: Tokens  # sets the scene only
    primed_examples: tuple[str, ...]
    plain_examples: tuple[str, ...]
    first_tokens: tuple[tuple[str, int], ...]  # how each primed phrase can begin
    scenes: str  # the words of both, but for the codewords and units

    @property
    def watched(self) -> Tokens:
        return tuple(token for _, token in self.first_tokens)


def prompts_for(whisper: Whisper, vocabulary: Vocabulary) -> Prompts:
    primed_examples, plain_examples = (
        tuple(f"{kind} {n}" for kind, n in zip(vocabulary.unit_kinds, numbers, strict=False))
        for numbers in (_PRIMED_NUMBERS, _PLAIN_NUMBERS)
    )
    primed_examples = () if vocabulary.units else primed_examples
    scene = whisper.tokens(f" {', '.join(('Dispatch', *primed_examples))}. {ENDING}")
    codewords = _listed(whisper, vocabulary.primed, _MAX_PROMPT_TOKENS - len(scene))
    units = _listed(whisper, vocabulary.units, _MAX_PROMPT_TOKENS - len(scene + codewords))
    plain = " ".join([*map(str.format, _PLAIN_FRAMES, plain_examples), ENDING.lower()])
    first_tokens = dict.fromkeys(
        (phrase, whisper.tokens(f" {form}")[0])
        for phrase in vocabulary.primed
        for form in (phrase, phrase.lower(), phrase.capitalize())
    )
    return Prompts(
        units + codewords + scene,
        whisper.tokens(f" {plain}")[-_MAX_PROMPT_TOKENS:],
        primed_examples,
        plain_examples,
        tuple(first_tokens),
        f"{whisper.text(scene)} {plain}",
    )


def _listed(whisper: Whisper, phrases: Sequence[str], room: int) -> Tokens:
    listed: Tokens = ()
    for phrase in phrases:
        if len(longer := listed + whisper.tokens(f" {phrase},")) <= room:
            listed = longer
    return listed


def token_limit(duration_s: float) -> int:
    """Room for fast speech, and a bound on what a loop can cost."""
    return int(8 + 6 * duration_s)
