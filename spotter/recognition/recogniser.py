"""One trip to the model for each clip: search its sounds, write it, and examine the leads."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any

from cachetools import LRUCache

from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.recognition.drafting import Drafting
from spotter.recognition.examination import WORTH_NAMING, Examination
from spotter.recognition.leads import leads_in
from spotter.recognition.rivals import Rivals
from spotter.recognition.search import Search
from spotter.recognition.transcripts import without_loops
from spotter.settings.recogniser import RecogniserSettings
from spotter.speech.checker import Checker, Rarity
from spotter.speech.engines.base import Decoded, Dictation, Floats, Tokens
from spotter.speech.gpu import on_chosen_device
from spotter.speech.phones.head import ADAPTERS_FILE, PhoneHead, has_head
from spotter.speech.prompts import ENDING, plain_prompt, primed_prompt, suggested_words, token_limit
from spotter.speech.store import ensure_model, verify_model
from spotter.speech.whisper import Whisper, samples_of
from spotter.text.words import split_words

_DEFERRED_S = 90.0  # of audio whose encoding is kept for its transcript, at 0.6 MB a second
# On a wordless key-up the model writes "You" or the end of its prompt, and knows that it did.
_NO_SPEECH = 0.5
_STOCK_PHRASE_WORDS = 3


@dataclass(frozen=True, slots=True)
class _Clip:
    request: Request
    samples: Floats
    encoded: Any
    search: Search | None  # None for a model with no second ear

    @property
    def duration_s(self) -> float:
        return len(self.samples) / SAMPLE_RATE_HZ

    @property
    def must_be_written(self) -> bool:
        if self.search is None or not (self.request.is_early or self.request.may_defer):
            return True
        return self.search.has_sign


class WhisperRecogniser:
    def __init__(self, whisper: Whisper, head: PhoneHead | None = None) -> None:
        self._head = head
        self._whisper = whisper
        self._rarity = Rarity(whisper)
        self._plain = lru_cache(256)(partial(plain_prompt, whisper))
        self._bare = whisper.tokens(f" {ENDING}")
        self._primed = lru_cache(4096)(partial(primed_prompt, whisper))
        self._deferred: LRUCache[bytes, _Clip] = LRUCache(_DEFERRED_S, lambda clip: clip.duration_s)

    @cached_property
    def _rivals(self) -> Rivals:
        return Rivals(self._whisper.whole_words())

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        """Those whose transcript was put off are written together, since nobody waits for them."""
        late = {at: each for at, each in enumerate(requests) if each.pcm in self._deferred}
        others = [(at, each) for at, each in enumerate(requests) if at not in late]
        size = self._whisper.engine.clips_at_once
        hearings: dict[int, Hearing] = {}
        for batch in (*(dict(others[at : at + size]) for at in range(0, len(others), size)), late):
            hearings |= dict(zip(batch, self._hear([*batch.values()]), strict=True))
        return [hearings[at] for at in range(len(requests))]

    def _hear(self, requests: Sequence[Request]) -> Iterator[Hearing]:
        clips = [*map(self._searched, requests)]
        wanted = [clip for clip in clips if clip and clip.must_be_written]
        drafts = iter(self._write(wanted))
        for clip in clips:
            if clip and clip.must_be_written:
                yield self._examined(clip, next(drafts))
            elif clip and not clip.request.is_early:
                self._deferred[clip.request.pcm] = clip
                yield Hearing("", is_deferred=True)
            else:
                yield Hearing("")

    def _searched(self, request: Request) -> _Clip | None:
        """None for digital silence."""
        samples = samples_of(request.pcm)
        if not samples.any():
            return None
        known = self._deferred.pop(request.pcm, None)
        if known and known.request.vocabulary == request.vocabulary:
            return replace(known, request=request)
        encoded = self._whisper.engine.encode(samples)
        head = self._head
        search = Search(head.sounds(encoded.features), request.vocabulary) if head else None
        return _Clip(request, samples, encoded, search)

    def _write(self, clips: Sequence[_Clip], prompt: Tokens = ()) -> list[Decoded]:
        """With the plain prompt, unless another is given."""
        dictations = [
            Dictation(
                clip.encoded,
                prompt or self._plain(clip.request.vocabulary.unit_kinds),
                token_limit(clip.duration_s),
            )
            for clip in clips
        ]
        return self._whisper.engine.decode(dictations) if clips else []

    def _words_of(self, decoded: Decoded) -> str:
        text = self._whisper.text(decoded.tokens).strip()
        is_stock = len(split_words(without_loops(text))) <= _STOCK_PHRASE_WORDS
        return "" if decoded.no_speech > _NO_SPEECH and is_stock else text

    def _write_part(self, clip: _Clip, start_s: float, end_s: float) -> str:
        samples = clip.samples[round(start_s * SAMPLE_RATE_HZ) : round(end_s * SAMPLE_RATE_HZ)]
        part = replace(clip, samples=samples, encoded=self._whisper.engine.encode(samples))
        return self._words_of(*self._write([part]))

    def _examined(self, clip: _Clip, decoded: Decoded) -> Hearing:
        vocabulary, search = clip.request.vocabulary, clip.search
        kinds, checker = vocabulary.unit_kinds, partial(Checker, self._whisper, clip.encoded)
        drafting = Drafting(
            search.sounds if search else None,
            checker(()),
            partial(self._write_part, clip),
            suggested_words(kinds),
            vocabulary,
        )
        uncut = self._words_of(decoded)
        draft = without_loops(uncut)
        text = drafting.without_leaks(drafting.completed(draft))
        examination = Examination(
            text,
            clip.duration_s,
            checker(self._plain(kinds)),
            cache(lambda form: checker(self._primed((form,), kinds))),
            lambda *times_s: Checker(self._whisper, clip.encoded.part(*times_s), self._bare),
            partial(self._rarity.on_noise, prompt=self._plain(kinds)),
            lambda form: self._rivals.of(form),
            search,
            drafting.without_leaks,
        )
        primed = ""
        if search is None:
            primed = self._words_of(*self._write([clip], self._primed(vocabulary.primed, kinds)))
        leads = leads_in(text, drafting.timed(text), search, without_loops(primed), vocabulary)
        evidence = [*examination.evidence(leads, vocabulary.forms)]
        first = search.scores if search else {}
        scores = {phrase: round(first.get(phrase, 0.0), 4) for phrase in vocabulary.phrases}
        scores |= {lead.form: 0.0 for lead in leads if lead.form in scores}  # Whisper has judged it
        scores |= {each.phrase: each.score for each in sorted(evidence, key=lambda e: e.score)}
        best = max(evidence, key=lambda each: each.score, default=None)
        return Hearing(
            text,
            tuple(evidence),
            (text,) if evidence else (),
            certainty=examination.certainty(best) if best and best.score >= WORTH_NAMING else (),
            log_probability=round(decoded.log_probability, 3),
            best_scores=tuple(scores.items()),
            uncut_text=uncut if draft and draft != uncut else "",
            sounds=search.sounds.frames if search else b"",
        )


def load_recogniser(model: str, settings: RecogniserSettings) -> Recogniser:
    folder = ensure_model(model)
    settings = on_chosen_device(folder, settings)
    with ThreadPoolExecutor(1) as beside:
        verified = beside.submit(verify_model, folder)
        try:
            adapters = ADAPTERS_FILE if has_head(folder, settings) else None
            device, compute_type = settings.device, settings.compute_type
            whisper = Whisper(folder, device, compute_type, settings.threads or 0, adapters)
        finally:
            verified.result()  # a damaged file is the better explanation of any failure
    return WhisperRecogniser(whisper, PhoneHead() if adapters else None)
