"""Finds what to listen to."""

import re
import secrets
from typing import Any, get_args

from pydantic import SecretStr

from spotter.cli.init.asker import Asker, typed_path
from spotter.cli.init.meters import watch_levels
from spotter.cli.init.new_config import NewConfig
from spotter.cli.options import parse_sources
from spotter.cli.output import say
from spotter.core.errors import InputError, SpotterError, UsageError
from spotter.settings.sources import SourceSettings, UdpFormat
from spotter.sources.device.capture import list_inputs
from spotter.sources.factory import check_source

_UPLOAD = "upload"
_KINDS = {
    "card": "A radio or scanner on a cable (sound input)",
    "folder": "A folder that a recorder writes calls to",
    "stream": "An Icecast or Broadcastify stream",
    _UPLOAD: "Uploads from trunk-recorder or SDRTrunk (as to Rdio Scanner)",
    "udp": "UDP audio from trunk-recorder, OP25, GQRX or RTLSDR-Airband",
}


def choose_inputs(
    asker: Asker, site: NewConfig, given: list[str] | None, rate_hz: int | None, key: str | None
) -> None:
    if given or key or not asker.is_interactive:
        _set_inputs(site, [*(given or ()), *[_UPLOAD] * bool(key)], rate_hz, key)
        return
    asker.heading("The radio")

    def ask() -> None:
        _set_inputs(site, [_ask_for_spec(asker)], rate_hz, None)
        for source in site.config.sources:
            try:
                say(f"Found it: {check_source(source)}.")
            except SpotterError as error:
                say(str(error))
                if not asker.confirm("Keep it anyway?"):
                    raise InputError("Choose again.") from None

    asker.until_valid(ask)


def _set_inputs(site: NewConfig, specs: list[str], rate_hz: int | None, key: str | None) -> None:
    sources = parse_sources([spec for spec in specs if spec != _UPLOAD], rate_hz) or []
    upload = {"key": key or secrets.token_hex(16)} if _UPLOAD in specs else None
    site.set(sources=list(map(_as_table, sources)) or None, upload=upload)
    if upload and not key:
        say(f"Give the recorder the console's address and this key: {upload['key']}")


def _as_table(source: SourceSettings) -> dict[str, Any]:
    table = source.model_dump(mode="json", exclude_defaults=True)
    return table | {k: v.get_secret_value() for k, v in source if isinstance(v, SecretStr)}


def _ask_for_spec(asker: Asker) -> str:
    match asker.choice("How does the audio reach this computer?", _KINDS, "card"):
        case "card":
            return f"device:{_ask_for_card(asker)}"
        case "folder":
            if not (answer := asker.text("The folder")):
                raise UsageError("No folder was named.")
            folder = typed_path(answer)
            if not folder.exists() and asker.confirm(f"{folder} does not exist. Make it?"):
                try:
                    folder.mkdir(parents=True)
                except OSError as error:
                    raise UsageError(f"{folder}: cannot be made ({error.strerror}).") from None
            return str(folder)
        case "stream":
            address = asker.text("Its address, as http://USER:PASSWORD@HOST:PORT/MOUNT")
            return address if "://" in address else f"http://{address}"
        case "udp":
            say("docs/sources.md says which format each program sends.")
            form = asker.choice("Which format?", {each: each for each in get_args(UdpFormat)})
            spec = f"udp://127.0.0.1:{asker.text('The port that it sends to')}?format={form}"
            if sender := asker.text("The sender's IP address (Enter for this computer)"):
                return f"{spec.replace('127.0.0.1', '0.0.0.0', 1)}&senders={sender}"
            return spec
    return _UPLOAD


def _ask_for_card(asker: Asker) -> str:
    if not (names := list(dict.fromkeys(each.name for each in list_inputs()))):
        raise InputError("No sound inputs were found. Plug one in, or choose another way.")
    say("Key a radio and speak. Speech should reach about -20 dBFS.")
    likeliest = watch_levels(names)
    name = asker.choice("Which input?", {each: each for each in names}, likeliest)
    # The card's number changes when it is plugged in again, so leave it out if the rest will do.
    lasting = re.sub(r"\s*\(hw:\d+,\d+\)", "", name)
    return lasting if sum(lasting.casefold() in each.casefold() for each in names) == 1 else name
