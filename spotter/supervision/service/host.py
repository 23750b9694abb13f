"""The program that Windows starts for the service: host.py DATA_DIR MODELS_DIR COMMAND...

Windows expects to hear from the very process that it started, and a virtual environment's
python.exe only launches another. So the base Python runs this, with no libraries.
"""

import ctypes
import logging.handlers
import os
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).resolve().parents[3]))

from spotter.supervision.service.restarter import Limits, keep_running

LOG_NAME = "service.log"
_LOG_BYTES, _OLD_LOGS = 10_000_000, 4

_OWN_PROCESS = 0x10
_STOPPED, _START_PENDING, _STOP_PENDING, _RUNNING, _PAUSED = 1, 2, 3, 4, 7
_CONTROL_STOP, _CONTROL_SHUTDOWN = 1, 5
_ACCEPT_STOP_AND_SHUTDOWN = 0x1 | 0x4

if sys.platform == "win32":

    def _serve(command: Sequence[str], limits: Limits) -> None:
        """Windows shows Running only while the listener is ready, and Paused between its tries."""
        manager = ctypes.windll.advapi32
        manager.RegisterServiceCtrlHandlerW.restype = ctypes.c_void_p
        handle, stopping = ctypes.c_void_p(), threading.Event()

        def report(state: int) -> None:
            accepted = _ACCEPT_STOP_AND_SHUTDOWN if state not in (_STOP_PENDING, _STOPPED) else 0
            wait_s = {_START_PENDING: limits.start_s, _STOP_PENDING: limits.stop_s}.get(state, 0)
            wait_ms = round(wait_s * 1000)
            status = (ctypes.c_uint32 * 7)(_OWN_PROCESS, state, accepted, 0, 0, 0, wait_ms)
            manager.SetServiceStatus(handle, status)

        def on_control(control: int) -> None:
            if control in (_CONTROL_STOP, _CONTROL_SHUTDOWN):
                report(_STOP_PENDING)
                stopping.set()

        def tell_listening(is_listening: bool) -> None:
            if not stopping.is_set():
                report(_RUNNING if is_listening else _PAUSED)

        handler = ctypes.WINFUNCTYPE(None, ctypes.c_uint32)(on_control)

        def on_start(_count: int, _arguments: int) -> None:
            handle.value = manager.RegisterServiceCtrlHandlerW("", handler)
            report(_START_PENDING)
            try:
                keep_running(command, stopping, limits, tell_listening)
            except Exception:
                logging.exception("The service failed")
                os._exit(1)  # with no report of a stop, Windows starts it again
            report(_STOPPED)

        start = ctypes.WINFUNCTYPE(None, ctypes.c_uint32, ctypes.c_void_p)(on_start)
        name = ctypes.create_unicode_buffer(1)  # unused for a service with a process of its own
        table = (ctypes.c_void_p * 4)(ctypes.addressof(name), ctypes.cast(start, ctypes.c_void_p))
        if not manager.StartServiceCtrlDispatcherW(table):
            sys.exit("Only Windows starts this program. Run: spotter service install")

    def main(data_dir: str, models_dir: str, command: Sequence[str]) -> None:
        os.chdir(data_dir)
        os.environ["SPOTTER_MODELS"] = models_dir
        log = logging.handlers.RotatingFileHandler(LOG_NAME, "a", _LOG_BYTES, _OLD_LOGS, "utf-8")
        logging.basicConfig(handlers=[log], level=logging.INFO, format="%(asctime)s %(message)s")
        _serve(command, Limits())

    if __name__ == "__main__":
        main(sys.argv[1], sys.argv[2], sys.argv[3:])
