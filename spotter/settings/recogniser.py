"""The `[recogniser]` table."""

from typing import Literal

from pydantic import Field, SecretStr

from spotter.settings.base import Section


class RecogniserSettings(Section):
    device: Literal["auto", "cpu", "cuda"] = "auto"
    compute_type: str = "auto"
    threads: int | None = Field(None, ge=1, le=256)  # per worker; None sizes it from the cores
    workers: int | None = Field(None, ge=1, le=64)
    fallback_model: str = "base"  # used under overload; "" for none
    url: str | None = None
    token: SecretStr | None = None
    deadline_s: float = Field(3.0, gt=0, le=60)
