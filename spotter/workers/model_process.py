"""Runs the model in a process of its own, which is replaced if it hangs or dies."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import psutil

from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.core.windows import OWN_GROUP

if TYPE_CHECKING:  # `started_ahead` must not wait for pydantic
    from spotter.settings.recogniser import RecogniserSettings

WORKER_MODULE = "spotter.workers.model_process_main"
POLL_S = 0.5
IDLE_LIMIT_S = 5.0  # with work in hand and no processor time used, it is hung
LOADING_IDLE_LIMIT_S = 30.0  # a slow disk uses no processor time either
CLIP_LIMIT_S = 60.0  # however busy it looks
LOADING_LIMIT_S = 600.0
LOAD_ATTEMPTS = 3

_ahead: list["_Child"] = []


class ProcessError(Exception):
    """The batch was not recognised. Trying again starts a new process if one is needed."""


@contextlib.contextmanager
def started_ahead() -> Iterator[None]:
    """The first model's process loads its libraries while this one loads its own."""
    _ahead.append(_Child())
    try:
        yield
    finally:
        while _ahead:
            _ahead.pop().kill()


def load_ahead(model: str, settings: "RecogniserSettings") -> None:
    """That process goes on to its model, unless fetching it or trying a card must come first."""
    from spotter.speech.gpu import has_card
    from spotter.speech.store import installed_model
    from spotter.workers.sizing import sized

    with contextlib.suppress(ModelError, OSError):  # it is met again, and reported, in its turn
        if installed_model(model) and not has_card():
            _ahead[-1].tell((model, sized(model, settings)[0], []))


class ModelProcess:
    """Started when first needed, it holds any models it is asked for. Threads take turns on it."""

    def __init__(self, settings: "RecogniserSettings") -> None:
        self._settings = settings
        self._child = _ahead.pop() if _ahead else None
        self._closed = False
        self._turn = threading.Lock()

    def with_model(self, model: str) -> Recogniser:
        return _ModelInProcess(self, model)

    def recognise(self, model: str, requests: Sequence[Request]) -> list[Hearing]:
        with self._turn:
            if not (self._child and model in self._child.models):
                self._load(model)
            return self._ask(model, requests, IDLE_LIMIT_S, CLIP_LIMIT_S * max(len(requests), 1))

    def close(self) -> None:
        self._closed = True
        self._discard()

    def _load(self, model: str) -> None:
        for attempt in range(1, LOAD_ATTEMPTS + 1):
            try:
                self._ask(model, [], LOADING_IDLE_LIMIT_S, LOADING_LIMIT_S)
                return
            except ProcessError as error:
                if attempt == LOAD_ATTEMPTS:
                    raise ModelError(
                        f"{model}: the model cannot be loaded ({error}). Check the machine's free "
                        "memory, and run `spotter check`."
                    ) from None

    def _ask(
        self, model: str, requests: Sequence[Request], idle_limit_s: float, limit_s: float
    ) -> list[Hearing]:
        if self._closed:
            raise ProcessError("it has been closed")
        child = self._child = self._child or _Child()
        try:
            outcome, value = child.ask((model, self._settings, requests), idle_limit_s, limit_s)
        except ProcessError:
            self._discard()
            raise
        if outcome == "no-model":
            raise ModelError(value)
        if outcome == "error":
            self._discard()  # after a GPU or memory error, nothing in it can be trusted
            raise ProcessError(value)
        child.models.add(model)
        return list(value)

    def _discard(self) -> None:
        child, self._child = self._child, None
        if child:
            child.kill()


@dataclass(frozen=True, slots=True)
class _ModelInProcess:
    process: ModelProcess
    model: str

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        return self.process.recognise(self.model, requests)


class _Child:
    """All pipe traffic is on one thread, since a write to a hung process blocks too."""

    def __init__(self) -> None:
        self.models: set[str] = set()
        self._process: subprocess.Popen[bytes] | None = None
        self._questions: queue.SimpleQueue[tuple[object, bool] | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._converse, name="worker pipe", daemon=True).start()

    def tell(self, question: object, wants_answer: bool = False) -> None:
        self._questions.put((question, wants_answer))

    def ask(self, question: object, idle_limit_s: float, limit_s: float) -> tuple[str, Any]:
        self.tell(question, wants_answer=True)
        used_s, idle_s = -1.0, 0.0
        # Polls are counted rather than timed, so that a suspended machine is not a hung model.
        for _ in range(round(limit_s / POLL_S)):
            with contextlib.suppress(queue.Empty):
                outcome, value = self._answers.get(timeout=POLL_S)
                if outcome == "ended":
                    raise ProcessError(value)
                return outcome, value
            before_s, used_s = used_s, self._processor_time_s()
            idle_s = idle_s + POLL_S if used_s == before_s else 0.0
            if idle_s >= idle_limit_s:
                raise ProcessError("its process stopped responding")
        raise ProcessError(f"its process gave no answer in {limit_s:.0f} s")

    def kill(self) -> None:
        self._questions.put(None)
        if self._process:
            self._process.kill()

    def _processor_time_s(self) -> float:
        if self._process is None:
            return 0.0
        try:
            process = psutil.Process(self._process.pid)
            # On Windows, a virtual environment's python.exe only launches the real one.
            family = [process, *process.children()] if sys.platform == "win32" else [process]
            return float(sum(sum(each.cpu_times()[:2]) for each in family))
        except psutil.Error:
            return 0.0

    def _converse(self) -> None:
        # Linux ends the child when the thread that started it ends, so this one must start it.
        try:
            process = self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", WORKER_MODULE],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,
                creationflags=OWN_GROUP,
            )
        except OSError as error:
            self._answers.put(("ended", f"its process cannot be started: {error.strerror}"))
            return
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError), process:
            try:
                for question, wants_answer in iter(self._questions.get, None):
                    pickle.dump(question, process.stdin)
                    process.stdin.flush()
                    answer = pickle.load(process.stdout)
                    if wants_answer:
                        self._answers.put(answer)
            finally:
                process.kill()
        self._answers.put(("ended", f"its process ended with status {process.wait()}"))
