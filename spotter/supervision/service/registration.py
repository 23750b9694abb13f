"""Adds and removes the service, through the commands that come with Windows."""

import ctypes
import subprocess
import sys
import time
from pathlib import Path

import psutil

from spotter.core.errors import UsageError
from spotter.core.resources import models_dir
from spotter.supervision.service import host
from spotter.supervision.service.restarter import Limits

_READ, _CHANGE = "(OI)(CI)RX", "(OI)(CI)M"  # for a folder and all that is ever in it
_DESCRIPTION = "Alerts the dispatcher to duress codewords on fire and EMS radio."


def require_access() -> None:
    if sys.platform != "win32":
        raise UsageError("This command is for Windows. For systemd, see docs/service.md.")
    elif not ctypes.windll.shell32.IsUserAnAdmin():
        raise UsageError('Open the terminal with "Run as administrator", and run this again.')
    elif "WindowsApps" in sys.base_prefix:
        raise UsageError(
            "Windows cannot start the Microsoft Store's Python as a service. Install Python from "
            "https://www.python.org/downloads/, delete the .venv folder, and run this again."
        )


def install(name: str, config: Path, data_dir: Path) -> None:
    """Makes the service, and returns once it is listening. The paths are absolute."""
    python = Path(sys.base_prefix, "python.exe")
    code, models = Path(host.__file__).parents[3], models_dir().absolute()
    listen = [sys.executable, "-P", "-m", "spotter", "listen", "--stop-with-input", "-c", config]
    command = [python, "-I", host.__file__, data_dir, models, *listen, "--data-dir", data_dir]
    account = f"NT SERVICE\\{name}"  # made by Windows, with no password and no rights of its own
    start = [
        "binPath=",
        subprocess.list2cmdline(map(str, command)),
        "start=",
        "auto",
        "obj=",
        account,
    ]
    _run("sc.exe", "create", name, *start)
    _run("sc.exe", "description", name, _DESCRIPTION)
    _run("sc.exe", "failure", name, "reset=", "86400", "actions=", "restart/2000")
    for folder in dict.fromkeys([python.parent, Path(sys.prefix), code, models]):
        _run("icacls.exe", folder, "/grant", f"{account}:{_READ}")
    _run("icacls.exe", config, "/grant", f"{account}:R")
    _run("icacls.exe", data_dir, "/grant", f"{account}:{_CHANGE}", "/T")  # private subfolders too
    _run("sc.exe", "start", name)
    while (state := _state(name)) == "start_pending":  # the host itself gives up in time
        time.sleep(0.2)
    if state != "running":
        raise UsageError(
            f'The service "{name}" is installed, but spotter failed to start, so nothing is '
            f"listening. It keeps trying. The cause is at the end of {data_dir / host.LOG_NAME}"
        )


def remove(name: str) -> bool:
    """Lets it finish the transmission in hand. False if there is no such service."""
    if _state(name) is None:
        return False
    if _state(name) not in ("stopped", "stop_pending"):
        _run("sc.exe", "stop", name)
    deadline_s = time.monotonic() + Limits().stop_s
    while _state(name) != "stopped" and time.monotonic() < deadline_s:
        time.sleep(0.2)
    _run("sc.exe", "delete", name)
    return True


def _state(name: str) -> str | None:
    try:
        service = psutil.win_service_get(name)
    except psutil.NoSuchProcess:
        return None
    if Path(host.__file__).name not in service.binpath():
        raise UsageError(f'The service "{name}" is not spotter\'s. Choose another --name.')
    return str(service.status())


def _run(*command: str | Path) -> None:
    result = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, encoding="oem", errors="replace"
    )
    if result.returncode:
        said = " ".join((result.stdout + result.stderr).split())
        raise UsageError(
            f"{subprocess.list2cmdline(command[:3])} failed: {said} Close the Services window if "
            "it is open, and run this again."
        )
