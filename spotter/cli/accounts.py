"""`spotter account`: who may open the console."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spotter.cli.common import ConfigOption, say

if TYPE_CHECKING:
    from spotter.console.accounts import Accounts

Name = Annotated[str, typer.Argument(help="The name that the timeline will show.")]
DataDir = Annotated[
    Path | None, typer.Option("--data-dir", metavar="DIR", help="As given to `spotter listen`.")
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Manage who may open the console.", no_args_is_help=True)
    group.command("add")(add)
    group.command("remove")(remove)
    group.command("list")(list_names)
    app.add_typer(group, name="account")


def add(name: Name, config: ConfigOption = None, data_dir: DataDir = None) -> None:
    """Add an account, or change its password. Asks for it, or reads it from standard input."""
    accounts = _accounts(config, data_dir)
    known = accounts.find(name)
    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline().lstrip("\ufeff").rstrip("\r\n")
    accounts.add(name, password)
    done = f"Changed the password of {known}" if known else f"Added {name.strip()}"
    say(f"{done} in {accounts.path}.")


def remove(name: Name, config: ConfigOption = None, data_dir: DataDir = None) -> None:
    """Remove an account, and sign it out everywhere."""
    accounts = _accounts(config, data_dir)
    accounts.remove(name)
    say(f"Removed {name} from {accounts.path}.")


def list_names(config: ConfigOption = None, data_dir: DataDir = None) -> None:
    """List the accounts."""
    accounts = _accounts(config, data_dir)
    for name in sorted(accounts.hashes(), key=str.casefold):
        say(name)
    if not accounts.hashes():
        say(f"No accounts in {accounts.path}. Add one: spotter account add NAME", error=True)


def _accounts(config: Path | None, data_dir: Path | None) -> "Accounts":
    from spotter.console.accounts import Accounts
    from spotter.resources import default_data_dir
    from spotter.settings.load import load_config

    return Accounts(data_dir or load_config(config).data_dir or default_data_dir())
