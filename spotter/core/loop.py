"""One inbox for all that decides, so that what it decides on has one owner and needs no lock."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Answer = TypeVar("Answer")

_log = logging.getLogger(__name__)


class Loop:
    """Takes steps one at a time, in order. A step must wait for nothing.

    Until `start` and after `stop` the thread that posts a step takes it, as `replay` wants.
    """

    def __init__(self) -> None:
        self._executor: ThreadPoolExecutor | None = None
        self._turn = threading.Lock()  # contended only while there is no thread
        self._taker: int | None = None  # the thread whose turn it is

    def start(self) -> None:
        self._executor = ThreadPoolExecutor(1, "loop")

    def stop(self) -> None:
        """Takes the steps that still wait."""
        if executor := self._executor:
            executor.shutdown()
            self._executor = None

    def post(self, step: Callable[[], object]) -> None:
        """Returns at once, and logs a failure. From within a step, it is a part of that step."""
        self._submit(step).add_done_callback(_log_failure)

    def ask(self, step: Callable[[], Answer]) -> Answer:
        """Waits for the step, and returns or raises what it does."""
        return self._submit(step).result()

    def _submit(self, step: Callable[[], Answer]) -> Future[Answer]:
        executor = self._executor
        if executor and self._taker != threading.get_ident():
            try:
                return executor.submit(self._take, step)
            except RuntimeError:  # it is stopping
                executor.shutdown()
        done: Future[Answer] = Future()
        try:
            done.set_result(self._take(step))
        except Exception as error:
            done.set_exception(error)
        return done

    def _take(self, step: Callable[[], Answer]) -> Answer:
        if self._taker == threading.get_ident():
            return step()
        with self._turn:
            self._taker = threading.get_ident()
            try:
                return step()
            finally:
                self._taker = None


def _log_failure(done: Future[Answer]) -> None:
    if error := done.exception():
        _log.error("a step of the loop failed", exc_info=error)
