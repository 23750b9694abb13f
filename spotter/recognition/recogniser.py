"""Runs the model over each clip, and hands what it made to one ear or to two."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

from spotter.core.hearing import Hearing, Recogniser, Request, Vocabulary
from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.recognition.examination import Examination, word_certainty
from spotter.recognition.leads import Draft
from spotter.recognition.one_ear import OneEar
from spotter.recognition.rewriting import rewrites
from spotter.recognition.transcripts import without_loops
from spotter.recognition.two_ears import Found, TwoEars
from spotter.settings.recogniser import RecogniserSettings
from spotter.speech.checker import Checker, Rarity
from spotter.speech.engines.base import Decoded, Dictation, Floats
from spotter.speech.gpu import on_chosen_device
from spotter.speech.phones.head import PhoneHead, has_head
from spotter.speech.prompts import Prompts, prompts_for, token_limit
from spotter.speech.store import ensure_model, verify_model
from spotter.speech.whisper import Whisper, samples_of

# How far below the word that was written a codeword's first token may be, in log-odds.
_NEAR_START_PRIMED = 4.5
_NEAR_START_PLAIN = 3.0


class WhisperRecogniser:
    def __init__(self, whisper: Whisper, head: PhoneHead | None = None) -> None:
        self._head = head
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
                elif head := self._head:
                    heard = [self._with_two_ears(head, clips[at], requests[at]) for at in batch]
                else:
                    heard = self._with_one_ear([clips[index] for index in batch], vocabulary)
                hearings.update(zip(batch, heard, strict=True))
        return [
            _with_best_scores(hearings.get(index, Hearing("")), request.vocabulary)
            for index, request in enumerate(requests)
        ]

    def _with_one_ear(self, clips: Sequence[Floats], vocabulary: Vocabulary) -> list[Hearing]:
        engine, prompts = self._whisper.engine, self._prompts(vocabulary)
        encoded = [engine.encode(clip) for clip in clips]
        dictations = [
            Dictation(each, prompt, token_limit(_duration_s(clip)))
            for clip, each in zip(clips, encoded, strict=True)
            for prompt in (prompts.primed, prompts.plain)
        ]
        drafts = engine.decode(dictations, prompts.watched)
        hearings = []
        for clip, each, primed, plain in zip(
            clips, encoded, drafts[::2], drafts[1::2], strict=True
        ):
            draft = self._with_near_starts(plain, prompts, _NEAR_START_PLAIN)
            examination = self._examine(clip, each, draft, prompts)
            hearings.append(self._one_ear(examination, each, primed, vocabulary).hearing())
        return hearings

    def _one_ear(
        self, plain: Examination, encoded: Any, primed: Decoded, vocabulary: Vocabulary
    ) -> OneEar:
        prompts = self._prompts(vocabulary)
        draft = self._with_near_starts(primed, prompts, _NEAR_START_PRIMED)
        checker = Checker(self._whisper, encoded, prompts.primed)
        return OneEar(plain, draft, checker, vocabulary, prompts)

    def _with_two_ears(self, head: PhoneHead, clip: Floats, request: Request) -> Hearing:
        engine, vocabulary = self._whisper.engine, request.vocabulary
        encoded, prompts = engine.encode(clip), self._prompts(vocabulary)
        sounds = head.sounds(encoded.features)
        found = Found(sounds, vocabulary)
        if (request.is_early or request.may_defer) and not found.promising:
            return Hearing("", is_deferred=not request.is_early)
        (decoded,) = engine.decode(
            [Dictation(encoded, prompts.plain, token_limit(_duration_s(clip)))], ()
        )
        draft = self._draft(decoded)

        @cache
        def primed_with(phrase: str) -> Checker:
            alone = Vocabulary((phrase,), (phrase,), vocabulary.unit_kinds)
            return Checker(self._whisper, encoded, self._prompts(alone).primed)

        plain = self._examine(clip, encoded, draft, prompts)

        def second_draft() -> OneEar:
            dictation = Dictation(encoded, prompts.primed, token_limit(_duration_s(clip)))
            (primed,) = engine.decode([dictation], prompts.watched)
            return self._one_ear(plain, encoded, primed, vocabulary)

        second = None if request.is_early else second_draft  # a later window covers a look again
        return TwoEars(plain, primed_with, second, sounds, found, vocabulary, prompts).hearing()

    def _examine(self, clip: Floats, encoded: Any, draft: Draft, prompts: Prompts) -> Examination:
        on_noise = partial(self._rarity.on_noise, prompt=prompts.plain)
        checker = Checker(self._whisper, encoded, prompts.plain)
        return Examination(draft, checker, _duration_s(clip), on_noise)

    def _draft(self, decoded: Decoded) -> Draft:
        whole = self._whisper.text(decoded.tokens).strip()
        text, mean = without_loops(whole), round(decoded.log_probability, 3)
        return Draft(text, decoded.no_speech, (), mean, whole if text and text != whole else "")

    def _with_near_starts(self, decoded: Decoded, prompts: Prompts, margin: float) -> Draft:
        near = sorted(
            (float(shortfall), step, phrase)
            for step, shortfalls in enumerate(decoded.shortfalls)
            for (phrase, _), shortfall in zip(prompts.first_tokens, shortfalls, strict=True)
            if shortfall <= margin
        )
        text_of = self._whisper.text
        starts = dict.fromkeys((p, text_of(decoded.tokens[:at]).strip()) for _, at, p in near)
        return replace(self._draft(decoded), near_starts=tuple(starts))

    def _hear_units(self, clip: Floats, vocabulary: Vocabulary) -> Hearing:
        prompts, encoded = self._prompts(vocabulary), self._whisper.engine.encode(clip)
        checkers = [Checker(self._whisper, encoded, p) for p in (prompts.primed, prompts.plain)]
        text = without_loops(checkers[0].finish([""], token_limit(_duration_s(clip)))[0])
        hearing = Hearing(text, certainty=word_certainty([text], checkers))
        if self._head is None or vocabulary.doubt is None:
            return hearing
        sounds = self._head.sounds(encoded.features)
        found = rewrites(vocabulary.doubt, sounds, checkers, vocabulary.pronunciations)
        return replace(hearing, rewrites=found)


def _with_best_scores(hearing: Hearing, vocabulary: Vocabulary) -> Hearing:
    scores = dict.fromkeys(vocabulary.phrases, 0.0)
    for each in hearing.evidence:
        scores[each.phrase] = max(scores[each.phrase], each.score)
    return replace(hearing, best_scores=tuple(scores.items()))


def _duration_s(clip: Floats) -> float:
    return len(clip) / SAMPLE_RATE_HZ


def load_recogniser(model: str, settings: RecogniserSettings) -> Recogniser:
    folder = ensure_model(model)
    verify_model(folder)
    settings = on_chosen_device(folder, settings)
    whisper = Whisper(folder, settings.device, settings.compute_type, settings.threads or 0)
    return WhisperRecogniser(whisper, PhoneHead() if has_head(folder, settings) else None)
