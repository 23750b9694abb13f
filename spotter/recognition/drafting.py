"""Makes the model's first transcript into what was said: no loop, no leak, and nothing left out."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from spotter.core.hearing import Vocabulary
from spotter.recognition.timed import TimedWord, timed_words
from spotter.recognition.transcripts import GAP_MARK, without_loops, without_spans
from spotter.speech.checker import Checker
from spotter.speech.phones.sounds import Sounds
from spotter.text.words import Word, split_words

_UNSAID_COST = 2.0  # for each sound; about 1 in 100 words that were said fit so badly
_UNSAID_LOG_PROBABILITY = -5.0  # of a word with no prompt, where there is no second ear
_LONGEST_LINK = 4  # letters: "to" and "from" are too common to blame on a prompt
_LEAST_SOUNDS_LEFT_OUT = 8  # about two words
_MARGIN_S = 0.1
_MISHEARD_COST = 2.5  # for each sound


@dataclass(frozen=True)
class Drafting:
    """For one clip."""

    sounds: Sounds | None
    unprompted: Checker
    write_part: Callable[[float, float], str]  # between two times
    suggested: Collection[str]  # the words of the prompts
    vocabulary: Vocabulary
    _timings: dict[str, list[TimedWord]] = field(default_factory=dict)

    def timed(self, text: str) -> list[TimedWord]:
        if self.sounds and text not in self._timings:
            self._timings[text] = timed_words(text, self.sounds, self.vocabulary.pronunciations)
        return self._timings.get(text, [])

    def completed(self, text: str) -> str:
        """Whisper often writes one speaker of two, or stops at a pause. It is given the rest."""
        words = self.timed(text)
        if self.sounds is None or (split_words(text) and not words):
            return text
        starts_s = [0.0, *(each.place.end_s for each in words)]
        ends_s = [*(each.place.start_s for each in words), self.sounds.duration_s]
        places = [*(text.rfind(" ", 0, each.word.start) + 1 for each in words), len(text)]
        unwritten = len(self.sounds.onsets_s()) - sum(each.place.sound_count for each in words)
        for start_s, end_s, at in reversed([*zip(starts_s, ends_s, places, strict=True)]):
            left_out = len(self.sounds.onsets_s(start_s, end_s))
            if left_out >= _LEAST_SOUNDS_LEFT_OUT and unwritten >= left_out / 2:
                more = self._understood(self.sounds, max(start_s - _MARGIN_S, 0), end_s)
                text = f"{text[:at].rstrip()} {more} {text[at:]}".strip()
        return text

    def _understood(self, sounds: Sounds, start_s: float, end_s: float) -> str:
        """The words between these times, if the sounds bear them out."""
        text = without_loops(self.write_part(start_s, end_s))
        words = timed_words(text, sounds.part(start_s, end_s), self.vocabulary.pronunciations)
        misfit = sum(each.place.cost - _MISHEARD_COST * each.place.sound_count for each in words)
        return text if misfit < 0 else GAP_MARK

    def without_leaks(self, text: str, first: int = 0) -> str:
        """From this character on, each run of a prompt's words that the audio does not bear out.

        A kind of unit is never taken out alone, since "Medic Engine 7" would become another crew.
        """
        kinds = {*map(str.lower, self.vocabulary.unit_kinds)}

        def is_leak(word: Word) -> bool:
            return (
                word.start >= first and word.text in self.suggested and self._is_unsaid(word, text)
            )

        def is_telling(run: Sequence[Word]) -> bool:
            return any(
                w.is_number or (len(w.text) > _LONGEST_LINK and w.text not in kinds) for w in run
            )

        runs = ([*run] for leaked, run in groupby(split_words(text), is_leak) if leaked)
        return without_spans(text, [(run[0].start, run[-1].end) for run in runs if is_telling(run)])

    def _is_unsaid(self, word: Word, text: str) -> bool:
        if self.sounds is None:
            log_probs = self.unprompted.log_probs(text, (word.start, word.end))
            return bool(log_probs.sum() < _UNSAID_LOG_PROBABILITY)
        places = (each.place for each in self.timed(text) if each.word == word)
        return any(place.cost > _UNSAID_COST * place.sound_count for place in places)
