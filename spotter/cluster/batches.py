"""Runs a replica's batches, which can hold clips from several sites."""

import logging
from collections.abc import Sequence

from spotter.core.clock import Clock
from spotter.core.hearing import Recogniser, Request
from spotter.workers.model_process import CLIP_LIMIT_S
from spotter.workers.wire import AnswerBody

_log = logging.getLogger(__name__)


class BatchRunner:
    """`run` is for one thread at a time; `check_health` may be called from another."""

    def __init__(self, recogniser: Recogniser, trial: Request, clock: Clock) -> None:
        self._recogniser = recogniser
        self._trial = trial
        self._clock = clock
        self._hung_at_s: float | None = None
        self._broken = False
        self._timed([trial])  # a replica that cannot work must not start

    def run(self, requests: Sequence[Request]) -> list[AnswerBody | None]:
        """None for a clip that the model fails on. Raises if it fails on a sound one too."""
        try:
            return list(self._timed(requests))
        except Exception:
            _log.exception("the model failed on a batch of %d", len(requests))
        try:
            self._timed([self._trial])
        except Exception:
            self._broken = True
            raise
        if len(requests) == 1:
            return [None]
        return [self.run([request])[0] for request in requests]

    def check_health(self) -> None:
        if self._broken:
            raise RuntimeError("the model fails on the test call")
        hung_at_s = self._hung_at_s
        if hung_at_s is not None and self._clock.monotonic_s() > hung_at_s:
            raise RuntimeError("the model is hung")

    def _timed(self, requests: Sequence[Request]) -> list[AnswerBody]:
        began_s = self._clock.monotonic_s()
        self._hung_at_s = began_s + CLIP_LIMIT_S * len(requests)
        try:
            hearings = self._recogniser.recognise(requests)
        finally:
            self._hung_at_s = None
        model_s = self._clock.monotonic_s() - began_s
        return [AnswerBody(hearing=hearing, model_s=model_s) for hearing in hearings]
