"""Wires the model to the matcher: transcribe with and without the codewords suggested."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial

from spotter.examination import Ear, Examination, word_certainty
from spotter.messages import SAMPLE_RATE_HZ, Hearing, Recogniser, Request, Vocabulary
from spotter.settings.recogniser import RecogniserSettings
from spotter.speech.checker import Checker, Rarity
from spotter.speech.engines.base import Decoded, Dictation, Floats
from spotter.speech.prompts import Prompts, prompts_for, token_limit
from spotter.speech.store import ensure_model, verify_model
from spotter.speech.whisper import Whisper, samples_of
from spotter.spotting.leads import Draft
from spotter.spotting.transcripts import without_loops

METHOD_VERSION = 4  # raise it whenever the same audio could give another Hearing
# How far below the word that was written a codeword's first token may be, in log-odds.
_NEAR_START_PRIMED = 4.5
_NEAR_START_PLAIN = 3.0


class WhisperRecogniser:
    def __init__(self, whisper: Whisper) -> None:
        self._whisper = whisper
        self._rarity = Rarity(whisper)
        self._prompts = lru_cache(256)(partial(prompts_for, whisper))

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        clips = [samples_of(request.pcm) for request in requests]
        alike: dict[Vocabulary, list[int]] = defaultdict(list)
        for index, clip in enumerate(clips):
            if clip.any():
                alike[requests[index].vocabulary].append(index)
        hearings: dict[int, Hearing] = {}
        size = self._whisper.engine.clips_at_once
        for vocabulary, indexes in alike.items():
            for batch in (indexes[at : at + size] for at in range(0, len(indexes), size)):
                if vocabulary.units:
                    heard = [self._hear_units(clips[index], vocabulary) for index in batch]
                else:
                    heard = self._hear([clips[index] for index in batch], vocabulary)
                hearings.update(zip(batch, heard, strict=True))
        return [hearings.get(index, Hearing("")) for index in range(len(requests))]

    def _hear(self, clips: Sequence[Floats], vocabulary: Vocabulary) -> list[Hearing]:
        engine, prompts = self._whisper.engine, self._prompts(vocabulary)
        dictations = [
            Dictation(encoded, prompt, token_limit(_duration_s(clip)))
            for clip, encoded in zip(clips, map(engine.encode, clips), strict=True)
            for prompt in (prompts.primed, prompts.plain)
        ]
        drafts = engine.decode(dictations, tuple(token for _, token in prompts.first_tokens))
        margins = (_NEAR_START_PRIMED, _NEAR_START_PLAIN) * len(clips)
        ears = [
            Ear(self._draft(decoded, prompts, margin), Checker(self._whisper, d.clip, d.prompt))
            for d, decoded, margin in zip(dictations, drafts, margins, strict=True)
        ]
        on_noise = partial(self._rarity.on_noise, prompt=prompts.plain)
        return [
            Examination(primed, plain, _duration_s(clip), vocabulary, prompts, on_noise).hearing()
            for clip, primed, plain in zip(clips, ears[::2], ears[1::2], strict=True)
        ]

    def _draft(self, decoded: Decoded, prompts: Prompts, margin: float) -> Draft:
        near = sorted(
            (float(shortfall), step, phrase)
            for step, shortfalls in enumerate(decoded.shortfalls)
            for (phrase, _), shortfall in zip(prompts.first_tokens, shortfalls, strict=True)
            if shortfall <= margin
        )
        text_of = self._whisper.text
        starts = dict.fromkeys((p, text_of(decoded.tokens[:at]).strip()) for _, at, p in near)
        return Draft(without_loops(text_of(decoded.tokens)), decoded.no_speech, tuple(starts))

    def _hear_units(self, clip: Floats, vocabulary: Vocabulary) -> Hearing:
        prompts, encoded = self._prompts(vocabulary), self._whisper.engine.encode(clip)
        checkers = [Checker(self._whisper, encoded, p) for p in (prompts.primed, prompts.plain)]
        text = without_loops(checkers[0].finish([""], token_limit(_duration_s(clip)))[0])
        return Hearing(text, certainty=word_certainty([text], checkers))


def _duration_s(clip: Floats) -> float:
    return len(clip) / SAMPLE_RATE_HZ


def load_recogniser(model: str, settings: RecogniserSettings) -> Recogniser:
    folder = ensure_model(model)
    verify_model(folder)
    whisper = Whisper(folder, settings.device, settings.compute_type, settings.threads or 0)
    return WhisperRecogniser(whisper)
