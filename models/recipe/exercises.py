"""What the encoder is adapted on: short talk as a receiver gives it, with its words and sounds."""

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models.recipe import material
from models.recipe.excerpts import Excerpt, cut_out, decoded, joined
from spotter.measure.corpus import dsp
from spotter.measure.corpus.units import say_unit
from spotter.measure.corpus.voices import speak
from spotter.settings.word_lists import call_sign_words
from spotter.speech.engines.base import Floats
from spotter.speech.phones.alphabet import GAP

_SHARES = {"read": 67, "generated": 21, "radio": 10, "noise": 2}
_PIECES = (1, 1, 1, 2, 2, 3)  # from other sentences, so that a word cannot be guessed from the last
_WORDS_IN_A_PIECE = (1, 1, 1, 2, 2, 3, 3, 4, 5, 6, 8, 10, 14)
_LEAST_SOUNDS = 4
_HARSHNESS = (0.3, 0.5, 0.8, 1.1)
_PARTIES = ("Dispatch", "Command", "Control", "County")


@dataclass(frozen=True, slots=True)
class Exercise:
    samples: Floats
    text: str
    sounds: str
    kind: str  # one of `_SHARES`


class Exercises:
    """No codeword is among them, so a site's own are heard as well as the built-in ones."""

    def __init__(
        self, read: Sequence[list[Excerpt]], radio: Sequence[tuple[str, Excerpt]], seed: int
    ) -> None:
        """`read` has the words of each utterance, and `radio` real calls with their transcripts."""
        self._read, self._radio = read, radio
        self._by_speaker = defaultdict(list)
        for words in read:
            self._by_speaker[_speaker(words)].append(words)
        self._words = sorted({w.text for words in read for w in words if w.text.isalpha()})
        self._rng, self._noise = random.Random(seed), np.random.default_rng(seed)

    def __iter__(self) -> Iterator[Exercise]:
        makers = (self._of_read, self._generated, self._of_radio, self._of_noise)
        while True:
            yield self._rng.choices(makers, [*_SHARES.values()])[0]()

    def _of_read(self) -> Exercise:
        rng = self._rng
        utterances = self._by_speaker[_speaker(rng.choice(self._read))]
        pieces = [self._piece(rng.choice(utterances)) for _ in range(rng.choice(_PIECES))]
        parts = [(cut_out(each), dsp.silence(rng.uniform(0, 0.25))) for each in pieces]
        speech = np.concatenate([part for pair in parts for part in pair])
        text = " ".join(each.text for each in pieces)
        sounds = _sounds([word for each in pieces for word in each.sounds])
        return Exercise(self._received(speech), text, sounds, "read")

    def _piece(self, words: Sequence[Excerpt]) -> Excerpt:
        count = self._rng.choice(_WORDS_IN_A_PIECE)
        first = self._rng.randint(0, max(len(words) - count, 0))
        piece = joined(words[first : first + count])
        is_enough = len("".join(piece.sounds)) >= _LEAST_SOUNDS or count >= len(words)
        return piece if is_enough else self._piece(words)

    def _generated(self) -> Exercise:
        rng, kinds = self._rng, call_sign_words()

        def unit() -> str:
            kind = rng.choice(kinds.common_kinds * 6 + kinds.other_kinds)
            return f"{kind} {rng.randint(1, 10 ** rng.choice([1, 2, 2, 3, 3, 4]))}"

        def words() -> str:
            return " ".join(rng.sample(self._words, rng.randint(1, 2)))

        link = rng.choice([" to ", " from ", ", "])
        parts = [
            link.join(rng.sample([unit(), rng.choice(_PARTIES), unit()], 2)),
            rng.choice([unit(), f"{words()} {unit()}"]),
            f"{words()} {rng.randint(1, 20)}",
            words(),
        ]
        text = ", ".join(rng.sample(parts, rng.randint(1, 2)))
        speech = speak(say_unit(text), rng.choice(material.VOICES))
        sounds = material.sounds_of(say_unit(text))
        return Exercise(self._received(speech), text[0].upper() + text[1:], sounds, "generated")

    def _of_radio(self) -> Exercise:
        text, call = self._rng.choice(self._radio)
        speech = material.varied(decoded(call.path), 0.3, self._noise)
        heard = material.through_a_receiver(speech, 0.8, self._noise)
        return Exercise(material.for_the_model(heard), text, _sounds(call.sounds), "radio")

    def _of_noise(self) -> Exercise:
        noise = dsp.hiss(round(self._rng.uniform(0.3, 2) * dsp.RATE_HZ), self._noise)
        return Exercise(self._received(noise), "", "", "noise")

    def _received(self, speech: dsp.Samples) -> Floats:
        underneath, harshness = self._rng.choice(self._read)[0].path, self._rng.choice(_HARSHNESS)
        return material.received(speech, underneath, harshness, self._noise)


def _speaker(words: Sequence[Excerpt]) -> str:
    return words[0].path.stem.partition("-")[0]


def _sounds(words: Sequence[str]) -> str:
    return GAP + GAP.join(words) + GAP
