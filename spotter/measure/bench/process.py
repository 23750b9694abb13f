"""One side of a comparison, in a process of its own so that its time and memory are its own."""

import functools
import multiprocessing
import re
import signal
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path
from typing import Any, Literal, TypeVar

import psutil

from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.settings.recogniser import RecogniserSettings

Side = Literal["ours", "stock"]
SIDES: tuple[Side, ...] = ("ours", "stock")

_Answer = TypeVar("_Answer")


class SideProcess:
    """A Recogniser."""

    def __init__(self, side: Side, model: str, settings: RecogniserSettings) -> None:
        self.cpu_s = 0.0  # used by the child in recognising, over all of its threads
        self._arguments = side, model, settings
        self._pool = ProcessPoolExecutor(
            1,
            multiprocessing.get_context("spawn"),
            initializer=signal.signal,
            initargs=(signal.SIGINT, signal.SIG_IGN),
        )

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        hearings, cpu_s = self._ask(_recognise, *self._arguments, requests)
        self.cpu_s += cpu_s
        return hearings

    def peak_memory_bytes(self) -> int:
        return self._ask(_peak_memory_bytes)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _ask(self, question: Callable[..., _Answer], *arguments: Any) -> _Answer:
        try:
            return self._pool.submit(question, *arguments).result()
        except BrokenExecutor:
            raise ModelError(
                f"{self._arguments[1]}: the model's process ended. Check the machine's free memory."
            ) from None


def _recognise(
    side: Side, model: str, settings: RecogniserSettings, requests: Sequence[Request]
) -> tuple[list[Hearing], float]:
    recogniser = _load(side, model, settings)
    began_s = time.process_time()
    hearings = recogniser.recognise(requests) if requests else []
    return hearings, time.process_time() - began_s


@functools.cache  # in the child
def _load(side: Side, model: str, settings: RecogniserSettings) -> Recogniser:
    if side == "stock":
        from spotter.measure.bench.stock import StockRecogniser

        return StockRecogniser(model, settings)
    from spotter.recognition.recogniser import load_recogniser

    return load_recogniser(model, settings)


def _peak_memory_bytes() -> int:
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    if sys.platform == "linux":  # where getrusage would count the parent's peak as well
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS
