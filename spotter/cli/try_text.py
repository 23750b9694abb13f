"""`spotter try`."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from spotter.cli.options import ConfigOption, DataDirOption, JsonOption, site_config
from spotter.cli.output import open_output, say

_OUTCOMES = {
    "alert": "ALERT",
    "review": "Review item (no alarm)",
    "notice": "Notice (no alarm)",
}


def try_text(
    words: Annotated[list[str], typer.Argument(metavar="TEXT", help="What is said on the radio.")],
    config: ConfigOption = None,
    data_dir: DataDirOption = None,
    agency: Annotated[
        str | None, typer.Option(metavar="NAME", help="Hear it as a call of this agency.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show what a sentence would raise, and why. Loads no model."""
    from spotter import api

    events = api.try_text(" ".join(words), site_config(config, data_dir), agency)
    if as_json:
        with open_output(as_json) as output:
            for event in events:
                output(event)
        return
    raised = [event for event in events if event["type"] in _OUTCOMES]
    for event in raised:
        say(_explain(event))
    if not raised:
        units = [event["unit"] for event in events if event.get("unit")]
        say("Nothing would be raised: no codeword is in it.")
        say(f"  Unit:    {units[0] if units else 'unknown'}")


def _explain(event: Mapping[str, Any]) -> str:
    unit = f"{event['unit']} ({event['unit_from']})" if event["unit"] else "unknown"
    return "\n".join(
        [
            f"{_OUTCOMES[event['type']]}: {event['label']} ({event['codeword']}, "
            f"{event['severity']})",
            f"  Meaning: {event['meaning']}",
            f"  Unit:    {unit}",
            f"  Said:    {event['utterance']}",
            f"  Parties: {event['why']['reading']}",
            f"  Why:     {event['why']['rule']}",
        ]
    )
