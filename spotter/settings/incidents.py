"""The `[incidents]` table."""

from typing import Annotated

from pydantic import Field

from spotter.settings.base import Section

Amount = Annotated[float, Field(ge=0, le=1e7, strict=True, allow_inf_nan=False)]


class IncidentSettings(Section):
    escalate_after_s: Amount = Field(60, gt=0)
    escalation_levels: int = Field(3, ge=0, le=100, strict=True)
    sound_again_after_s: Amount | None = None  # None: at once, if it has been acknowledged
    traffic_before_s: Amount = 60
    traffic_after_s: Amount = 120
    keep_audio_hours: Amount = 24
    keep_audio_mb: Amount = 1000
    keep_text_days: Amount = 7
    keep_reviews_days: Amount = 30
    keep_incidents_days: Amount | None = Field(None, gt=0)  # after closing; None: until removed
