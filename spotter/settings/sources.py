"""The `[[sources]]` and `[upload]` tables."""

from spotter.settings.base import Section, Sensitivity


class ChannelRules(Section):
    """What any source may set for its own channels."""

    profiles: tuple[str, ...] | None = None
    sensitivity: Sensitivity | None = None


class SourceSettings(ChannelRules):
    name: str


class UploadSettings(ChannelRules):
    name: str = "upload"
