"""What `import spotter` offers. Events are the same dicts that `--json` prints."""

import os
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from spotter.core.errors import UsageError
from spotter.core.events import Event, Publish
from spotter.running.pipeline import SiteRules, stamped, unstored_incidents
from spotter.settings.config import Config
from spotter.settings.load import load_config
from spotter.spotting import channel

__all__ = ["load_config", "replay", "try_text"]

MAX_TEXT_CHARACTERS = 10_000


def replay(
    paths: str | Path | Iterable[str | Path],
    config: Config | None = None,
    on_event: Publish | None = None,
) -> list[Event]:
    """The events in files or folders. A file that cannot be read gives a `trouble` event."""
    from spotter.running.replay import replay as replay_files

    events: list[Event] = []

    def publish(event: Event) -> None:
        events.append(event)
        if on_event:
            on_event(event)

    several = [paths] if isinstance(paths, str | os.PathLike) else paths
    replay_files(several, config or load_config(), publish)
    return events


def try_text(text: str, config: Config | None = None, agency: str | None = None) -> list[Event]:
    """The events that a sentence would raise if it were heard perfectly. Loads no model.

    With no `agency`, it is heard for every agency's words.
    """
    if len(text) > MAX_TEXT_CHARACTERS:
        raise UsageError(
            f"The text has more than {MAX_TEXT_CHARACTERS} characters. Try one transmission."
        )
    config = config or load_config()
    try:
        agency = agency and config.agency_named(agency)
    except ValueError as error:
        raise UsageError(f"agency: {error}") from None
    heard = channel.try_text(SiteRules(config).for_source(None, agency), text)
    events: list[Event] = []
    with closing(unstored_incidents(config, events.append)) as manager:
        manager.take(stamped(heard, agency))
    return events
