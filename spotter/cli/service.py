"""`spotter service`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spotter.cli.options import OwnDataDirOption, read_config
from spotter.cli.output import say
from spotter.core.errors import UsageError

if TYPE_CHECKING:
    from spotter.settings.config import Config

app = typer.Typer(
    name="service",
    help="On Windows, listen from boot and restart after a failure.",
    no_args_is_help=True,
)


def _plain_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,39}", name):
        raise UsageError("--name takes a letter, then up to 39 letters, digits, - or _.")
    return name


NameOption = Annotated[
    str, typer.Option(callback=_plain_name, help="The service's name, if you run several.")
]


@app.command()
def install(
    config: Annotated[
        Path, typer.Option("--config", "-c", metavar="FILE", help="It names the sources.")
    ],
    data_dir: OwnDataDirOption = None,
    name: NameOption = "spotter",
) -> None:
    """Install or replace the service, and start it."""
    from spotter.running.live.datadir import claim_data_dir
    from spotter.running.model_setup import fetch_models
    from spotter.supervision.service import host, registration

    settings = _usable_config(config)
    registration.require_access()
    fetch_models(settings)  # the service may read the models, but not write them
    # The folder that `listen` uses for this user, so that its accounts and incidents carry over.
    folder = settings.data_folder(data_dir).absolute()
    registration.remove(name)
    with claim_data_dir(folder, []):  # makes it, and refuses it if another listener has it
        pass
    registration.install(name, config.absolute(), folder)
    say(f'The service "{name}" is listening, and will start with Windows.')
    say(f"Its console's address and any trouble appear in {folder / host.LOG_NAME}")


@app.command()
def remove(name: NameOption = "spotter") -> None:
    """Stop the service and remove it. What it stored is kept."""
    from spotter.supervision.service import registration

    registration.require_access()
    if not registration.remove(name):
        raise UsageError(f'There is no service "{name}". Give its --name.')
    say(f'The service "{name}" is removed. Nothing is listening in its place.')


def _usable_config(path: Path) -> "Config":
    """A service that works must not be replaced by one that refuses to start."""
    from spotter.console.server import check_certificate
    from spotter.notify.notifier import check_destinations
    from spotter.running.live.inputs import choose_sources
    from spotter.settings.roster import load_roster

    config = read_config(path)
    if any(source.stdin for source in choose_sources(config, None)):
        raise UsageError(f"{path}: a service has no standard input. Name another kind of source.")
    load_roster(config)
    check_destinations(config.notify)
    check_certificate(config.console)
    return config
