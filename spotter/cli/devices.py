"""`spotter devices`."""

from dataclasses import asdict

from spotter.cli.options import JsonOption
from spotter.cli.output import say
from spotter.core.errors import SpotterError
from spotter.core.events import to_json


def devices(as_json: JsonOption = False) -> None:
    """List the sound inputs, with the level on each."""
    from spotter.sources.device.capture import list_inputs, measure_level_dbfs

    inputs = list_inputs()
    width = max((len(device.name) for device in inputs), default=0)
    for device in inputs:
        level_dbfs, problem = None, None
        try:
            level_dbfs = round(measure_level_dbfs(device.name), 1)
        except SpotterError as error:
            problem = str(error)
        if as_json:
            say(to_json({"type": "device", **asdict(device), "level_dbfs": level_dbfs}))
            continue
        level = problem if level_dbfs is None else _meter(level_dbfs)
        shape = f"{device.channels:2} ch  {device.rate_hz:6} Hz"
        say(f"{'*' if device.is_default else ' '} {device.name:<{width}}  {shape}  {level}")
    if not inputs:
        say("No sound inputs were found. Plug one in, and check that it may be used.", as_json)
    elif not as_json:
        say("\n* is the default. Speech should reach about -20 dBFS.")
        say('Listen with: spotter listen "device:NAME" (part of the name is enough)')


def _meter(level_dbfs: float) -> str:
    filled = round(min(max(level_dbfs + 60, 0), 60) / 3)
    return f"[{'#' * filled:<20}] {level_dbfs:4.0f} dBFS"
