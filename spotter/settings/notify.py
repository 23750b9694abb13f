"""The `[[notify]]` tables."""

from spotter.settings.base import Section


class NotifySettings(Section):
    pass
