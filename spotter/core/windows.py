"""What Windows needs done differently. Each function is safe to call on any system."""

import contextlib
import ctypes
import functools
import logging
import os
import subprocess
import sys
import time
from pathlib import Path

from spotter.core.errors import UsageError

# Python's installer brings the C runtime, but not these, which ONNX Runtime and others need.
_CPP_RUNTIME = ("msvcp140.dll", "msvcp140_1.dll") if sys.platform == "win32" else ()
_OLDEST_RUNTIME_MINOR = 40  # what was built for 14.40 can crash on an earlier one
_RUNTIME_FIX = (
    "Install the Microsoft Visual C++ Redistributable (x64) from "
    "https://aka.ms/vs/17/release/vc_redist.x64.exe"
)
_RENAME_WAITS_S = (0.01, 0.05, 0.2, 0.5, 1.0) if sys.platform == "win32" else ()
_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED = 0x80000000, 0x1

# For Popen: Ctrl-C is for the parent, which ends its children when it has finished with them.
OWN_GROUP = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)

_log = logging.getLogger(__name__)


def require_cpp_runtime() -> None:
    for name in _CPP_RUNTIME:
        try:
            ctypes.CDLL(name)
        except OSError:
            raise UsageError(f"{name} is missing. {_RUNTIME_FIX}, and run this again.") from None
    if sys.platform == "win32":
        import winreg

        path = r"SOFTWARE\Microsoft\VisualStudio\14.0\VC\Runtimes\x64"
        with contextlib.suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, path) as key:
            if winreg.QueryValueEx(key, "Minor")[0] < _OLDEST_RUNTIME_MINOR:
                _log.warning("the C++ runtime is too old to load the model. %s", _RUNTIME_FIX)


@functools.cache
def take_standard_input() -> int:
    """A descriptor for what was standard input, which is the null device from now on.

    Windows lets one call at a time use a pipe. A library that looks at standard input as it loads,
    as NumPy does, would wait behind a thread that is reading it.
    """
    descriptor = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return descriptor


def rename(source: Path, target: Path) -> None:
    """Replaces `target`. Windows refuses while a reader or a virus scanner has either one open."""
    for wait_s in _RENAME_WAITS_S:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(wait_s)
    return os.replace(source, target)


def keep_awake() -> None:
    """A desktop sleeps when nobody touches it. This holds until the calling thread ends."""
    if sys.platform == "win32":
        state = ctypes.c_uint32(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED)
        ctypes.windll.kernel32.SetThreadExecutionState(state)


def expand_home(path: str | Path) -> Path:
    """Expands `~` and `~user`. Windows would take any `~name` for a user, even a file's name."""
    home = os.path.expanduser("".join(Path(path).parts[:1]))
    is_guess = sys.platform == "win32" and not os.path.isdir(home)
    return Path(path if is_guess else os.path.expanduser(path))
