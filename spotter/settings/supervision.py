"""The `[supervision]` table."""

from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field, SecretStr

from spotter.settings.addresses import is_url
from spotter.settings.base import Section


def _web_address(url: SecretStr) -> SecretStr:
    if not is_url(url.get_secret_value()):
        raise ValueError('must be a web address, such as "https://monitor.example/ping/KEY"')
    return url


class SourceLimits(Section):
    """When a source's audio becomes a trouble. 0 turns a limit off."""

    model_config = ConfigDict(allow_inf_nan=False)

    no_audio_s: float = Field(4 * 3600, ge=0, strict=True)
    no_speech_s: float = Field(300, ge=0, strict=True)
    open_squelch_s: float = Field(120, ge=0, strict=True)
    clipping_share: float = Field(0.05, ge=0, le=1, strict=True)
    low_level_dbfs: float = Field(-45, ge=-100, le=0, strict=True)
    # How long the two above must last; 0: at once.
    bad_level_s: float = Field(30, ge=0, strict=True)


class SupervisionSettings(SourceLimits):
    sources: dict[str, SourceLimits] = Field({}, max_length=1000)  # overrides, key by key
    self_test_every_s: float = Field(900, ge=1, strict=True)
    low_disk_mb: float = Field(500, ge=0, strict=True)
    heartbeat_url: Annotated[SecretStr, AfterValidator(_web_address)] | None = None
    heartbeat_every_s: float = Field(60, ge=1, strict=True)

    def limits_for(self, source: str) -> SourceLimits:
        own = self.sources.get(source)
        return self.model_copy(update=own.given()) if own else self
