"""One recogniser at work, with a cheaper one to stand in while its model cannot be loaded."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing, Recogniser, Request

MODEL_RETRY_S = 20.0

_log = logging.getLogger(__name__)


@dataclass(eq=False, slots=True)
class Worker:
    """An empty batch loads its model and proves that it is alive."""

    main: Recogniser
    fallback: Recogniser | None = None
    batch_limit: int = 1
    on_duty: Callable[[], bool] = lambda: True  # while it is not, it takes no work
    failure: Exception | None = None  # of its last batch
    main_error: ModelError | None = None  # why the fallback is listening
    _main_tried_at_s: float = 0.0

    def recognise(self, requests: Sequence[Request], now_s: float) -> list[Hearing]:
        """No clip waits while a broken model is tried again."""
        is_resting = requests or now_s - self._main_tried_at_s < MODEL_RETRY_S
        if not (self.fallback and self.main_error and is_resting):
            try:
                self._main_tried_at_s = now_s
                hearings, self.main_error = self.main.recognise(requests), None
                return hearings
            except ModelError as error:
                if self.fallback is None:
                    raise
                self.main_error = error
        try:
            return self.fallback.recognise(requests)
        except ModelError as error:
            _log.warning("the fallback model is out of use until a restart: %s", error)
            self.fallback = self.main_error = None
            return self.main.recognise(requests)
