"""`spotter account`: who may open the console."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spotter.cli.options import ConfigOption, DataDirOption, piped_password, read_config
from spotter.cli.output import say, say_aside

if TYPE_CHECKING:
    from spotter.console.accounts import Accounts

Name = Annotated[str, typer.Argument(help="The name that the timeline will show.")]
_ROLES = "viewer (watches), dispatcher (also works alerts) or supervisor (also tunes)"

app = typer.Typer(name="account", help="Manage who may open the console.", no_args_is_help=True)


@app.command()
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
        password = piped_password()
    accounts.add(name, password, role)
    done = f"Changed the password of {known}" if known else f"Added {name.strip()}"
    say(f"{done} in {accounts.path}. Role: {accounts.roles()[known or name.strip()]}.")


@app.command("role")
def set_role(
    name: Name,
    role: Annotated[str, typer.Argument(help=f"{_ROLES}.")],
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Change what an account may do. Its consoles stay signed in."""
    _accounts(config, data_dir).set_role(name, role)
    say(f"{name} is now a {role.lower()}.")


@app.command()
def remove(name: Name, config: ConfigOption = None, data_dir: DataDirOption = None) -> None:
    """Remove an account, and sign it out everywhere."""
    accounts = _accounts(config, data_dir)
    accounts.remove(name)
    say(f"Removed {name} from {accounts.path}.")


@app.command("list")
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
        say_aside(f"No accounts in {accounts.path}. Add one: spotter account add NAME")


def _accounts(config: Path | None, data_dir: Path | None) -> "Accounts":
    from spotter.console.accounts import Accounts

    return Accounts(data_dir or read_config(config).data_folder())
