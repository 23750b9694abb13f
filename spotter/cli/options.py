"""Options that several commands share, and the settings that they name."""

import codecs
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from spotter.cli.output import say_aside
from spotter.core.errors import UsageError

if TYPE_CHECKING:
    from spotter.settings.config import Config
    from spotter.settings.sources import SourceSettings

TABLE_SUFFIXES = (".tsv", ".csv", ".txt")
_INIT_WRITES = "site.toml"

ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="A TOML config. Every key is optional."),
]
DataDirOption = Annotated[
    Path | None, typer.Option("--data-dir", metavar="DIR", help="As given to `spotter listen`.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]

OwnDataDirOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where incidents and queues are kept.")
]
PortOption = Annotated[
    int | None,
    typer.Option(min=0, max=65535, metavar="N", help="The console's port; 0 for any free one."),
]
SourcesArgument = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[SOURCE]...",
        help="device:NAME, - (16-bit mono on standard input), udp://HOST:PORT, an http(s):// "
        "stream or a folder. With none: the config's sources, else the default input.",
    ),
]
RateOption = Annotated[
    int | None,
    typer.Option(metavar="HZ", help="The sample rate of raw audio (standard input: 16000)."),
]

LabelsArgument = Annotated[
    Path | None,
    typer.Argument(
        metavar="LABELS", help="The console's labels.zip, or a table of file, codeword and unit."
    ),
]
HoursOption = Annotated[
    float | None,
    typer.Option(
        metavar="H", min=0.001, max=1e6, help="How much listening the console's export covers."
    ),
]
BackgroundOption = Annotated[
    list[Path] | None,
    typer.Option(metavar="PATH...", help="Files or folders of routine traffic."),
]
CacheOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Keep what the model heard here, and use it again."),
]


class TakesManyPaths(TyperCommand):
    """Reads `--background A B` as `--background A --background B`, so that wildcards work."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread: list[str] = []
        for word in args:
            is_labels = Path(word).suffix.lower() in (*TABLE_SUFFIXES, ".zip")
            if spread[-2:-1] == ["--background"] and not (word.startswith("-") or is_labels):
                spread.append("--background")
            spread.append(word)
        return super().parse_args(ctx, spread)


def read_config(path: Path | None) -> "Config":
    """Imported here, so that `--help` does not wait for pydantic."""
    from spotter.settings.load import load_config

    if path is None and os.path.isfile(_INIT_WRITES):
        say_aside(
            f"spotter: not using {_INIT_WRITES} here. To use it, add: --config {_INIT_WRITES}"
        )
    return load_config(path)


def site_config(config: Path | None, data_dir: Path | None) -> "Config":
    """The config as `listen` would use it: with the changes made at the console."""
    from spotter.settings.overrides import FILE_NAME, read_overrides, with_overrides

    written = read_config(config)
    folder = written.data_folder(data_dir)
    try:
        in_use = with_overrides(written, read_overrides(folder))
    except UsageError as error:
        if data_dir:
            raise
        say_aside(f"spotter: {error} Going on without the console's changes.")
        return written
    if in_use != written:
        say_aside(f"Using the changes made at the console, in {folder / FILE_NAME}.")
    return in_use


def parse_sources(specs: list[str] | None, rate_hz: int | None) -> "list[SourceSettings] | None":
    from spotter.sources.factory import parse_source

    if not specs:
        if rate_hz is not None:
            raise UsageError(
                "--rate is for a SOURCE of raw audio, as in: spotter listen - --rate 24000. "
                "In the config, set rate_hz on the source."
            )
        return None
    sources = [parse_source(spec, rate_hz) for spec in dict.fromkeys(specs)]
    names = [source.name for source in sources]
    return [  # two folders can share their last name
        each.model_copy(update={"name": str(each.folder)})
        if each.folder and names.count(each.name) > 1
        else each
        for each in sources
    ]


def piped_password() -> str:
    """A misread password would be stored all the same, and nobody could ever type it."""
    line = sys.stdin.buffer.readline()
    encoding = "utf-8-sig" if line.startswith(codecs.BOM_UTF8) else sys.stdin.encoding
    password = line.decode(encoding, "replace").rstrip("\r\n")
    if "\ufffd" in password or "\0" in password:  # as in UTF-16, which PowerShell writes
        raise UsageError("The password on standard input cannot be read. Save it as UTF-8 text.")
    return password
