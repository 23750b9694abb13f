"""A thread for a task that must go on being done, and be a trouble while it is not."""

import logging
import threading
from collections.abc import Callable

from spotter.core.messages import Faults

_log = logging.getLogger(__name__)


def start_repeating(
    task: Callable[[], None],
    every_s: float,
    stopping: threading.Event,
    faults: Faults,
    fault: tuple[str, str],
    message: str,
) -> threading.Thread:
    """`fault` is the source and cause of a failure, and `message` may hold its `{error}`."""

    def repeat() -> None:
        is_failing = False
        while not stopping.is_set():
            try:
                task()
            except Exception as error:
                if not is_failing:
                    _log.exception("%s failed", task.__name__)
                is_failing = True
                faults.report(*fault, message.format(error=type(error).__name__))
            else:
                is_failing = False
                faults.clear(*fault)
            stopping.wait(every_s)

    thread = threading.Thread(target=repeat, name=task.__name__, daemon=True)
    thread.start()
    return thread
