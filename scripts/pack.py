"""Makes a folder that installs and runs spotter with no internet.

Carry it to the site, and use `python3 run.py` there as in a clone.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from packaging.requirements import Requirement

from run import CHECKOUT, LOCK, SYSTEMS, WHEELS, pip_command, this_python, why_unsupported
from scripts.lock import EXTRAS_HEADING, pins_in
from spotter.core.errors import SpotterError, UsageError
from spotter.settings.load import load_config
from spotter.speech.store import ensure_model, home_of, verify_model

# Named one by one, so that a config with secrets or a recording in the clone stays behind.
_FOLDERS = ("audio_fixtures", "config", "deploy", "docs", "scripts", "spotter", "tests")
_FILES = ("LICENSE", "README.md", "pyproject.toml", LOCK.name, "run.py")
_MARK = ".packed"


def pins_for(system: str, python: str) -> list[str]:
    """pip would read each pin's condition for the machine that it runs on."""
    name, machine = system.split("-")
    environment = {
        "os_name": "nt" if name == "windows" else "posix",
        "sys_platform": "win32" if name == "windows" else name,
        "platform_system": name.title(),
        "platform_machine": machine.upper() if name == "windows" else machine,
        "python_version": python,
        "python_full_version": f"{python}.0",
    }
    pins = map(Requirement, pins_in(LOCK.read_text("utf-8").partition(EXTRAS_HEADING)[0]))
    return [
        f"{p.name}{p.specifier}" for p in pins if not p.marker or p.marker.evaluate(environment)
    ]


def _wheel_tags(system: str) -> list[str]:
    name, machine = system.split("-")
    if name == "linux":
        kinds = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 29))]
        return [f"{kind}_{machine}" for kind in kinds]
    return [f"win_{machine}" if name == "windows" else f"macosx_14_0_{machine}"]


def _fetch_wheels(folder: Path, system: str, python: str) -> None:
    options = ["--quiet", "--disable-pip-version-check", "--no-deps", "--only-binary", ":all:"]
    options += ["--python-version", python, *(f"--platform={tag}" for tag in _wheel_tags(system))]
    options += ["--dest", str(folder / WHEELS.name / f"{system}-{python}")]
    if subprocess.call([*pip_command(), "download", *options, *pins_for(system, python)]):
        raise UsageError("The download failed; pip's message is above. Check the connection.")


def copy_project(folder: Path) -> None:
    if folder.resolve().is_relative_to(CHECKOUT):
        raise UsageError(f"{folder}: is inside the clone. Name a folder outside it.")
    if folder.exists() and any(folder.iterdir()) and not (folder / _MARK).exists():
        raise UsageError(f"{folder}: holds other files. Name a new or empty folder.")
    (folder / "models").mkdir(parents=True, exist_ok=True)
    (folder / _MARK).touch()
    for name in _FOLDERS:
        shutil.rmtree(folder / name, ignore_errors=True)
        shutil.copytree(CHECKOUT / name, folder / name, ignore=shutil.ignore_patterns("__py*"))
    for name in _FILES:
        shutil.copyfile(CHECKOUT / name, folder / name)
    for card in (CHECKOUT / "models").glob("*.md"):  # they hold the shipped weights' credits
        shutil.copyfile(card, folder / "models" / card.name)


def _copy_model(folder: Path, name: str) -> None:
    copy = folder / "models" / home_of(name).name
    made_at_the_site = shutil.ignore_patterns("shrunk.bin*")
    shutil.copytree(ensure_model(name), copy, ignore=made_at_the_site, dirs_exist_ok=True)
    verify_model(copy)


def main() -> None:
    here = this_python()
    parser = argparse.ArgumentParser(prog="python3 run.py pack", description=__doc__)
    parser.add_argument("folder", metavar="FOLDER", type=Path)
    parser.add_argument("--system", choices=SYSTEMS, default=here[0], help="the site's system")
    parser.add_argument("--python", metavar="3.N", default=here[1], help="the site's Python")
    parser.add_argument("--config", metavar="FILE", type=Path, help="names the models to take")
    asked = parser.parse_args()
    if problem := why_unsupported(asked.system, asked.python, ""):
        parser.error(problem.partition(", and this")[0])
    try:
        config = load_config(asked.config)
        copy_project(asked.folder)
        print(f"Fetching the libraries for Python {asked.python} on {asked.system}.", flush=True)
        _fetch_wheels(asked.folder, asked.system, asked.python)
        for name in filter(None, (config.model, config.recogniser.fallback_model)):
            _copy_model(asked.folder, name)
    except SpotterError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"{asked.folder}: cannot be written ({error}). Check the name and the free space.")
    launcher = f"py -{asked.python}" if "windows" in asked.system else f"python{asked.python}"
    print(f"Copy {os.path.abspath(asked.folder)} to the site. In it, run: {launcher} run.py demo")


if __name__ == "__main__":
    main()
