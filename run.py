"""Runs spotter from this checkout, first installing whatever it needs into `.venv`.

python3 run.py demo            any spotter command
python3 run.py test [ARGS]     the test suite; ARGS go to pytest
python3 run.py test --quick    only the tests that are fast and need no model, browser or Ray
python3 run.py setup [EXTRA]   only install, with any extras from pyproject.toml
python3 run.py pack FOLDER     make a copy that installs and runs with no internet
python3 run.py lock            rewrite requirements.lock after a change of dependencies

An old Python must be able to read this file as far as its message, so keep the syntax plain.
"""

import hashlib
import os
import platform
import shutil
import signal
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent
VENV = CHECKOUT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
INSTALLED = VENV / "spotter-installed.txt"  # a digest of what was asked for, then the extras
LOCK = CHECKOUT / "requirements.lock"
WHEELS = CHECKOUT / "wheels"  # only in a folder that `pack` made
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
# Where every locked library has a wheel. ONNX Runtime's last for Intel Macs is for Python 3.13.
SYSTEMS = {
    "windows-amd64": PYTHONS,
    "linux-x86_64": PYTHONS,
    "linux-aarch64": PYTHONS,
    "darwin-arm64": PYTHONS,
    "darwin-x86_64": PYTHONS[:3],
}


def this_python():
    """The system and version that it was built for, and any build that has no wheels."""
    machine = platform.machine()
    if os.name == "nt":  # an x64 Python runs on an ARM machine, and reports that machine
        machine = sysconfig.get_platform().replace("win-", "")
    oddity = ""
    if sys.maxsize < 2**32:
        oddity = "32-bit"
    elif sysconfig.get_config_var("Py_GIL_DISABLED"):
        oddity = "free-threaded"
    elif platform.python_implementation() != "CPython":
        oddity = platform.python_implementation()
    version = f"{sys.version_info[0]}.{sys.version_info[1]}"
    return f"{platform.system()}-{machine}".lower(), version, oddity


def why_unsupported(system, version, oddity):
    pythons = SYSTEMS.get(system, PYTHONS)
    fix = (
        f"Install the ordinary 64-bit Python {pythons[-1]} from https://www.python.org/downloads/ "
        "or your system's packages, and run this again with it."
    )
    if version not in pythons:
        return f"spotter needs Python {pythons[0]} to {pythons[-1]}, and this is {version}. {fix}"
    if oddity:
        return f"spotter's libraries are not built for a {oddity} Python. {fix}"
    if system not in SYSTEMS:
        return (
            f"spotter's libraries are not built for {system}, only for {', '.join(SYSTEMS)}. "
            "On Windows for ARM, use the x64 Python."
        )
    return None


def why_not_packed_for(system, version):
    packed = sorted(path.name for path in WHEELS.glob("*-*") if path.is_dir())
    if WHEELS.is_dir() and f"{system}-{version}" not in packed:
        return (
            f"This folder was packed for {', '.join(packed) or 'nothing'}, and this is Python "
            f"{version} on {system}. On a connected machine, run: "
            f"python3 run.py pack FOLDER --system {system} --python {version}"
        )
    return None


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


def pip_install(pip, arguments):
    options = ["--quiet", "--disable-pip-version-check", "--only-binary", ":all:"]
    options += ["--constraint", LOCK.name]
    if WHEELS.is_dir():
        system, version, _ = this_python()
        options += ["--no-index", "--find-links", f"{WHEELS.name}/{system}-{version}"]
    command = [*pip, "install", *options, *arguments]
    if subprocess.call(command, cwd=CHECKOUT, stdin=subprocess.DEVNULL, stdout=sys.stderr):
        source = f"that {WHEELS} is whole" if WHEELS.is_dir() else "the connection"
        sys.exit(
            f"The install failed; pip's message is above. Check {source} and retry. The locked "
            "libraries need Windows 10, macOS 14 or Linux with glibc 2.28, or later."
        )


def install(extras):
    import tomllib

    project = (CHECKOUT / "pyproject.toml").read_bytes()
    digest = hashlib.sha256(project + LOCK.read_bytes() + bytes(CHECKOUT)).hexdigest()
    recorded = INSTALLED.read_text().split() if INSTALLED.exists() and PYTHON.exists() else []
    if recorded[:1] == [digest] and set(extras) <= set(recorded):
        return
    declared = tomllib.loads(project.decode())
    known = declared["project"]["optional-dependencies"]
    for extra in set(extras) - set(known):
        sys.exit(f'There is no extra "{extra}". Choose from: {", ".join(known)}.')
    problem = why_not_packed_for(*this_python()[:2])
    if problem:
        sys.exit(problem)
    extras = sorted({*extras, *recorded[1:]} & set(known))
    print(f"Installing spotter into {VENV}; this takes a minute, once.", file=sys.stderr)
    pip = pip_command()
    # Installed here, since pip would take their newest releases for a build of its own.
    pip_install(pip, declared["build-system"]["requires"])
    target = f".[{','.join(extras)}]" if extras else "."
    pip_install(pip, ["--no-build-isolation", "--editable", target])
    INSTALLED.write_text(" ".join([digest, *extras]))


def become(arguments):
    command = [str(PYTHON), "-m", *arguments]
    if os.name != "nt":
        os.execv(command[0], command)
    for number in (signal.SIGINT, signal.SIGBREAK):
        signal.signal(number, lambda *_: None)  # the child gets it too, and ends cleanly
    sys.exit(subprocess.call(command))


def main(arguments):
    problem = why_unsupported(*this_python())
    if problem:
        sys.exit(problem)
    if arguments[:1] == ["setup"]:
        install(arguments[1:])
    elif arguments[:1] == ["test"]:
        install(["test"])
        os.chdir(CHECKOUT)
        # Two at once, since many tests only wait. A file's tests share a model, so stay together.
        become(["pytest", "-n", "2", "--dist", "loadfile", *arguments[1:]])
    elif arguments[:1] == ["pack"]:
        install([])
        become(["scripts.pack", *arguments[1:]])
    elif arguments[:1] == ["lock"]:
        # Only uv is installed, since the old lock may contradict the new requirements.
        pip_install(pip_command(), ["uv"])
        os.chdir(CHECKOUT)
        become(["scripts.lock", *arguments[1:]])
    else:
        install([])
        become(["spotter", *arguments])


if __name__ == "__main__":
    main(sys.argv[1:])
