"""The `[console]` table."""

from spotter.settings.base import Section


class ConsoleSettings(Section):
    pass
