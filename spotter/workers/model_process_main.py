"""The program in a recogniser's process. `model_process.py` is the other end of its pipes."""

import contextlib
import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from typing import IO, Any

from spotter.core.errors import ModelError
from spotter.core.hearing import Recogniser
from spotter.core.lasting import lasting
from spotter.core.windows import take_standard_input

_PR_SET_PDEATHSIG = 1


def main() -> None:
    # A service manager signals every process; the parent still needs this one to finish up.
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if sys.platform == "linux":  # works even if this process is stopped or wedged
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a library's stray print must not land among the answers
    with lasting(), contextlib.suppress(Exception):  # the first question will report it
        import spotter.recognition.recogniser
        import spotter.speech.engines.short_window  # noqa: F401
    questions: queue.SimpleQueue[Any] = queue.SimpleQueue()
    stream = os.fdopen(take_standard_input(), "rb")
    threading.Thread(target=_read_until_orphaned, args=(stream, questions), daemon=True).start()
    models: dict[str, Recogniser] = {}
    while True:
        answer = _answer(models, *questions.get())
        try:
            pickle.dump(answer, answers)
            answers.flush()
        except OSError:
            os._exit(0)


def _read_until_orphaned(stream: IO[bytes], questions: queue.SimpleQueue[Any]) -> None:
    try:
        while True:
            questions.put(pickle.load(stream))
    finally:
        os._exit(0)


def _answer(
    models: dict[str, Recogniser], model: str, settings: Any, requests: Any
) -> tuple[str, Any]:
    try:
        if model not in models:
            from spotter.recognition.recogniser import load_recogniser

            models[model] = load_recogniser(model, settings)
        return "heard", models[model].recognise(requests) if requests else []
    except ModelError as error:
        return "no-model", str(error)
    except Exception as error:
        traceback.print_exc()
        return "error", f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    main()
