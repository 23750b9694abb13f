"""Runs spotter from this checkout, first installing whatever it needs into `.venv`.

python3 run.py demo            any spotter command
python3 run.py test [ARGS]     the test suite; ARGS go to pytest
python3 run.py setup [EXTRA]   only install, with any extras from pyproject.toml
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent
VENV = CHECKOUT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
INSTALLED = VENV / "spotter-installed.txt"  # a digest of pyproject.toml, then the extras


def has_pip():
    command = [str(PYTHON), "-m", "pip", "--version"]
    return PYTHON.exists() and subprocess.run(command, capture_output=True).returncode == 0


def pip_command():
    if not has_pip():
        try:
            venv.create(VENV, with_pip=True, clear=True, symlinks=os.name != "nt")
        except (subprocess.CalledProcessError, SystemExit):
            # Debian's Python cannot put pip in a new environment, but its own pip can fill one.
            if not (shutil.which("pip3") and PYTHON.exists()):
                sys.exit("This Python has no venv module. Run: sudo apt install python3-venv")
            return ["pip3", "--python", str(PYTHON)]
    return [str(PYTHON), "-m", "pip"]


def install(extras):
    digest = hashlib.sha256((CHECKOUT / "pyproject.toml").read_bytes() + bytes(CHECKOUT))
    recorded = INSTALLED.read_text().split() if INSTALLED.exists() and PYTHON.exists() else []
    if recorded[:1] == [digest.hexdigest()] and set(extras) <= set(recorded):
        return
    extras = sorted({*extras, *recorded[1:]})
    print(f"Installing spotter into {VENV}; this takes a minute, once.", file=sys.stderr)
    target = f".[{','.join(extras)}]" if extras else "."
    options = ["--quiet", "--disable-pip-version-check", "--editable", target]
    command = [*pip_command(), "install", *options]
    if subprocess.run(
        command, cwd=CHECKOUT, stdin=subprocess.DEVNULL, stdout=sys.stderr
    ).returncode:
        sys.exit("The install failed; pip's message is above. Check the connection and retry.")
    INSTALLED.write_text(" ".join([digest.hexdigest(), *extras]))


def become(arguments):
    command = [str(PYTHON), "-m", *arguments]
    if os.name != "nt":
        os.execv(command[0], command)
    signal.signal(signal.SIGINT, lambda *_: None)  # the child gets Ctrl-C too, and ends cleanly
    sys.exit(subprocess.call(command))


def main(arguments):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("spotter needs Python 3.11 or later.")
    if arguments[:1] == ["setup"]:
        install(arguments[1:])
    elif arguments[:1] == ["test"]:
        install(["test"])
        os.chdir(CHECKOUT)
        become(["pytest", *arguments[1:]])
    else:
        install([])
        become(["spotter", *arguments])


if __name__ == "__main__":
    main(sys.argv[1:])
