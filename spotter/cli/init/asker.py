"""Questions at a terminal. With nobody to ask, each takes its default and a mistake is final."""

import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import typer

from spotter.cli.output import say
from spotter.core.errors import SpotterError, UsageError
from spotter.core.windows import expand_home

_Result = TypeVar("_Result")


@dataclass(frozen=True, slots=True)
class Asker:
    is_interactive: bool

    def heading(self, title: str) -> None:
        if self.is_interactive:
            typer.secho(f"\n{title}", bold=True)

    def text(self, question: str, default: str = "") -> str:
        if not self.is_interactive:
            return default
        answer: str = typer.prompt(question, default=default, show_default=bool(default))
        return answer.replace("\u00a0", " ").strip()

    def confirm(self, question: str, given: bool | None = None, default: bool = False) -> bool:
        if given is not None or not self.is_interactive:
            return bool(given)
        return typer.confirm(question, default=default)

    def choice(self, question: str, options: Mapping[str, str], default: str = "") -> str:
        """The key of the option that is picked, by its number or its key."""
        keys = list(options)
        say(question)
        for number, label in enumerate(options.values(), start=1):
            say(f"  {number}. {label}")
        answers = {key.casefold(): key for key in keys}
        answers |= {str(number): key for number, key in enumerate(keys, start=1)}
        offered = str(keys.index(default) + 1) if default else ""
        while (answer := self.text("Number", offered).casefold()) not in answers:
            say(f"Type a number from 1 to {len(keys)}.")
        return answers[answer]

    def until_valid(self, attempt: Callable[[], _Result]) -> _Result:
        """Asks again for as long as `attempt`, which holds the question, refuses the answer."""
        while True:
            try:
                return attempt()
            except SpotterError as error:
                if not self.is_interactive:
                    raise UsageError(f"{error} Nothing was written.") from None
                say(str(error))


def typed_path(answer: str) -> Path:
    """Windows's "Copy as path", and a file dropped on a terminal, come in quotation marks."""
    return Path(os.path.abspath(expand_home(answer.strip("\"'"))))


def command_line(command: str, config: Path) -> str:
    """As this user has to type it: a checkout's `spotter` is not on the path."""
    runner = Path(sys.prefix).parent / "run.py"
    python = "python" if os.name == "nt" else "python3"
    program = [python, _shortest(runner)] if runner.is_file() else ["spotter"]
    words = [*program, *command.split(), "--config", _shortest(config)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _shortest(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
