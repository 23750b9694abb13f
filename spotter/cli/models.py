"""`spotter models`."""

from pathlib import Path
from typing import Annotated

import typer

from spotter.cli.options import ConfigOption, read_config
from spotter.cli.output import say
from spotter.core.errors import UsageError

app = typer.Typer(name="models", help="List, fetch or convert speech models.")


@app.callback(invoke_without_command=True)
def _list_by_default(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        list_installed()


@app.command("list")
def list_installed() -> None:
    """List the models on this machine."""
    from spotter.core.resources import models_dir
    from spotter.speech.store import list_models

    installed = list_models()
    width = max((len(model.name) for model in installed), default=0)
    for model in installed:
        say(f"{model.name:<{width}}  {model.size_bytes / 1e6:5.0f} MB  {model.path}")
    if not installed:
        say(f"No models in {models_dir()} yet. Get the default one with: spotter models fetch")


@app.command()
def fetch(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[MODEL]...",
            help="Whisper sizes or hub ids. With none: the config's model and its fallback.",
        ),
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Fetch and verify models, so that listening needs no network."""
    settings = read_config(config)
    wanted = names or [settings.model, settings.recogniser.fallback_model]
    for name in dict.fromkeys(filter(None, wanted)):
        _install(name)


@app.command()
def convert(
    checkpoint: Annotated[
        str, typer.Argument(help="A Whisper size, a hub id, or a folder with model.safetensors.")
    ],
) -> None:
    """Convert a Hugging Face Whisper checkpoint to int8, with no PyTorch."""
    if Path(checkpoint).is_file():
        raise UsageError(f"{checkpoint}: is a file. Name the folder that holds it.")
    _install(checkpoint)


def _install(name: str) -> None:
    from spotter.speech.store import ensure_model, verify_model

    folder = ensure_model(name)
    verify_model(folder)
    say(f"{name} is ready in {folder}")
