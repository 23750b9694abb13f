"""Rewrites requirements.lock from pyproject.toml. Run it with: python3 run.py lock

Versions that still fit are kept. Further arguments go to uv: --upgrade moves every library to its
newest release, and --upgrade-package NAME moves one.
"""

import hashlib
import os
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from run import CHECKOUT, LOCK, PYTHONS, SYSTEMS

EXTRAS_HEADING = "# Only for the extras."
OLDEST_MACOS = "14.0"
UV_PLATFORMS = {
    "windows-amd64": "x86_64-pc-windows-msvc",
    "linux-x86_64": "x86_64-manylinux_2_28",
    "linux-aarch64": "aarch64-manylinux_2_28",
    "darwin-arm64": "aarch64-apple-darwin",
    "darwin-x86_64": "x86_64-apple-darwin",
}


def declared() -> tuple[list[str], dict[str, list[str]]]:
    """What pyproject.toml needs to install and run spotter, and for each extra."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))
    needed = project["build-system"]["requires"] + project["project"]["dependencies"]
    return needed, project["project"]["optional-dependencies"]


def everything() -> list[str]:
    needed, extras = declared()
    return sorted({*needed, *(each for extra in extras.values() for each in extra)})


def heading() -> str:
    digest = hashlib.sha256("\n".join(everything()).encode()).hexdigest()[:16]
    return f"# Written by `python3 run.py lock`, from the requirements with digest {digest}."


def pins_in(text: str) -> list[str]:
    return [line for line in text.splitlines() if line and not line.startswith("#")]


def _resolve(requirements: Sequence[str], options: Sequence[str | Path]) -> list[str]:
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--no-header", "--no-annotate"]
    result = subprocess.run(
        [*command, *options],
        input="\n".join(requirements),
        capture_output=True,
        text=True,
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS},
    )
    if result.returncode:
        sys.exit(f"{result.stderr}{LOCK.name} is unchanged. Options: {' '.join(map(str, options))}")
    return pins_in(result.stdout)


def main(uv_options: Sequence[str]) -> None:
    needed, extras = declared()
    anywhere = ["--universal", "--python-version", PYTHONS[0]]
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "pins.txt")
        draft.write_bytes(LOCK.read_bytes() if LOCK.exists() else b"")
        pins = _resolve(everything(), [*anywhere, "--output-file", draft, *uv_options])
        to_run = _resolve(needed, [*anywhere, "--constraints", draft])
        wheels_only = ["--only-binary", ":all:", "--constraints", str(draft)]
        targets = [
            ["--python-platform", UV_PLATFORMS[system], "--python-version", python, *wheels_only]
            for system, pythons in SYSTEMS.items()
            for python in pythons
        ]
        with ThreadPoolExecutor(4) as pool:  # proves that no user will need a compiler
            list(pool.map(partial(_resolve, needed + extras["test"]), targets))
    rest = [pin for pin in pins if pin not in to_run]
    lines = [heading(), *to_run, "", EXTRAS_HEADING, *rest, ""]
    LOCK.write_text("\n".join(lines), "utf-8", newline="\n")
    print(f"{LOCK.name} has {len(to_run) + len(rest)} pins.")


if __name__ == "__main__":
    main(sys.argv[1:])
