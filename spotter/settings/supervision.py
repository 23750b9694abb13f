"""The `[supervision]` table."""

from spotter.settings.base import Section


class SupervisionSettings(Section):
    pass
