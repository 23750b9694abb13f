"""`spotter account`: who may open the console."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spotter.cli.options import ConfigOption, DataDirOption, piped_password, read_config
from spotter.cli.output import say, say_aside
from spotter.core.errors import UsageError

if TYPE_CHECKING:
    from spotter.console.accounts import Accounts

Name = Annotated[str, typer.Argument(help="The name that the timeline will show.")]
_ROLES = "viewer (watches), dispatcher (also works alerts) or supervisor (also tunes)"

app = typer.Typer(name="account", help="Manage who may open the console.", no_args_is_help=True)


@app.command()
def add(
    name: Name,
    role: Annotated[
        str | None,
        typer.Option(help=f"{_ROLES}. Otherwise a dispatcher, unless there is no supervisor yet."),
    ] = None,
    agency: Annotated[str | None, typer.Option(help="The only agency that it may see.")] = None,
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Add an account, or change its password. Asks for it, or reads it from standard input."""
    from spotter.console.roles import role_named

    accounts = _accounts(config, data_dir)
    known, role = accounts.find(name), role and role_named(role)
    agency = _agency_named(agency, config, data_dir)
    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = piped_password()
    accounts.add(name, password, role, agency)
    done = f"Changed the password of {known}" if known else f"Added {name.strip()}"
    say(f"{done} in {accounts.path}. Role: {accounts.read()[known or name.strip()]}.")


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


@app.command("agency")
def set_agency(
    name: Name,
    agency: Annotated[str | None, typer.Argument(help="The only agency that it may see.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Let it see every agency.")] = False,
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Change whose traffic an account may see. Its consoles stay signed in."""
    if every == (agency is not None):
        raise UsageError("Name one agency, or give --all.")
    agency = _agency_named(agency, config, data_dir)
    _accounts(config, data_dir).set_agency(name, agency)
    say(f"{name} now sees {agency or 'every agency'}.")


@app.command()
def remove(name: Name, config: ConfigOption = None, data_dir: DataDirOption = None) -> None:
    """Remove an account, and sign it out everywhere."""
    accounts = _accounts(config, data_dir)
    accounts.remove(name)
    say(f"Removed {name} from {accounts.path}.")


@app.command("list")
def list_names(
    roles: Annotated[
        bool, typer.Option("--roles", help="Add each one's role and agency, as on a terminal.")
    ] = False,
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List the accounts."""
    accounts = _accounts(config, data_dir)
    for name, account in sorted(accounts.read().items(), key=lambda each: each[0].casefold()):
        say(f"{name}: {account}" if roles or sys.stdout.isatty() else name)
    if not accounts.read():
        say_aside(f"No accounts in {accounts.path}. Add one: spotter account add NAME")


def _agency_named(typed: str | None, config: Path | None, data_dir: Path | None) -> str | None:
    if typed is None:
        return None
    site = read_config(config)
    if data_dir and not config and not site.agencies and typed.strip():
        return typed.strip()  # there is no config to check it by; `listen` does that
    try:
        return site.agency_named(typed)
    except ValueError as error:
        raise UsageError(f"Nothing was changed: {error}") from None


def _accounts(config: Path | None, data_dir: Path | None) -> "Accounts":
    from spotter.console.accounts import Accounts

    return Accounts(data_dir or read_config(config).data_folder())
