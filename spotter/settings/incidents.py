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

    def keep_s(self, what: str) -> float:
        """For "audio", "text", a finding's tier, or a "trial", which may outlast reviews."""
        days = {
            "audio": self.keep_audio_hours / 24,
            "text": self.keep_text_days,
            "ignored": self.keep_text_days,
            "trial": max(self.keep_reviews_days, 365),
        }.get(what, self.keep_reviews_days)
        # Even with nothing to be kept, the next alert will want the traffic just before it.
        return max(days * 86_400, self.traffic_before_s + 60)
