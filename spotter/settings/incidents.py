"""The `[incidents]` and `[procedures]` tables."""

from spotter.settings.base import Section


class IncidentSettings(Section):
    pass


class Procedure(Section):
    pass
