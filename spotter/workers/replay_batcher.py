"""Recognises a replay's segments several at a time, and still finishes each in its turn."""

from collections.abc import Callable
from functools import partial

from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing, Recogniser, Request

_MAX_STEPS = 200


class ReplayBatcher:
    def __init__(self, recogniser: Recogniser, batch_size: int) -> None:
        self._recogniser = recogniser
        self._batch_size = batch_size
        self._requests: list[Request] = []
        self._hearings: list[Hearing] = []
        self._steps: list[Callable[[], None]] = []

    def hear(self, request: Request, step: Callable[[Callable[[], Hearing]], None]) -> None:
        """`step` is handed a function that gives the hearing, or raises what prevented it."""
        self._requests.append(request)
        self.then(partial(step, partial(self._hearing, len(self._requests) - 1)))

    def then(self, step: Callable[[], None]) -> None:
        self._steps.append(step)
        if not 0 < len(self._requests) < self._batch_size or len(self._steps) >= _MAX_STEPS:
            self.flush()

    def flush(self) -> None:
        try:
            if len(self._requests) > 1:
                self._hearings = self._recogniser.recognise(self._requests)
        except ModelError:
            raise
        except Exception:
            self._hearings = []  # tried again one by one, so that only the culprit is lost
        for step in self._steps:
            step()
        self._requests, self._hearings, self._steps = [], [], []

    def _hearing(self, index: int) -> Hearing:
        if self._hearings:
            return self._hearings[index]
        return self._recogniser.recognise([self._requests[index]])[0]
