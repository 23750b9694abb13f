"""`spotter account`: who may open the console."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spotter.cli.common import ConfigOption, DataDirOption, say

if TYPE_CHECKING:
    from spotter.console.accounts import Accounts

Name = Annotated[str, typer.Argument(help="The name that the timeline will show.")]
_ROLES = "viewer (watches), dispatcher (also works alerts) or supervisor (also tunes)"


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Manage who may open the console.", no_args_is_help=True)
    group.command("add")(add)
    group.command("role")(set_role)
    group.command("remove")(remove)
    group.command("list")(list_names)
    app.add_typer(group, name="account")


def add(
    name: Name,
    role: Annotated[
        str | None, typer.Option(help=f"{_ROLES}. A new account is otherwise a supervisor.")
    ] = None,
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Add an account, or change its password. Asks for it, or reads it from standard input."""
    from spotter.console.roles import role_named

    accounts = _accounts(config, data_dir)
    known, role = accounts.find(name), role and role_named(role)
    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline().lstrip("\ufeff").rstrip("\r\n")
    accounts.add(name, password, role)
    done = f"Changed the password of {known}" if known else f"Added {name.strip()}"
    say(f"{done} in {accounts.path}. Role: {accounts.roles()[known or name.strip()]}.")


def set_role(
    name: Name,
    role: Annotated[str, typer.Argument(help=f"{_ROLES}.")],
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Change what an account may do. Its consoles stay signed in."""
    _accounts(config, data_dir).set_role(name, role)
    say(f"{name} is now a {role.lower()}.")


def remove(name: Name, config: ConfigOption = None, data_dir: DataDirOption = None) -> None:
    """Remove an account, and sign it out everywhere."""
    accounts = _accounts(config, data_dir)
    accounts.remove(name)
    say(f"Removed {name} from {accounts.path}.")


def list_names(
    roles: Annotated[
        bool, typer.Option("--roles", help="Add each one's role, as on a terminal.")
    ] = False,
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List the accounts."""
    accounts = _accounts(config, data_dir)
    for name, role in sorted(accounts.roles().items(), key=lambda each: each[0].casefold()):
        say(f"{name}: {role}" if roles or sys.stdout.isatty() else name)
    if not accounts.hashes():
        say(f"No accounts in {accounts.path}. Add one: spotter account add NAME", error=True)


def _accounts(config: Path | None, data_dir: Path | None) -> "Accounts":
    from spotter.console.accounts import Accounts
    from spotter.core.resources import default_data_dir
    from spotter.settings.load import load_config

    return Accounts(data_dir or load_config(config).data_dir or default_data_dir())
