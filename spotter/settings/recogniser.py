"""The `[recogniser]` table."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from spotter.settings.addresses import is_url
from spotter.settings.base import Model, Section

TOKEN_PATTERN = r"[!-~]{16,512}"
TOKEN_RULE = "a token is 16 to 512 ASCII characters, with no spaces"


def _plain_address(url: str | None) -> str | None:
    if not url:
        return None
    # It is shown in messages, so it must have no room for a secret.
    if not is_url(url) or re.search(r"[@?#\s]", url) or not url.isprintable():
        raise ValueError('should be like "http://ray-head:8471", with no password or query')
    return url.rstrip("/")


class RecogniserSettings(Section):
    device: Literal["auto", "cpu", "cuda"] = "auto"
    compute_type: str = "auto"
    threads: int | None = Field(None, ge=1, le=256)  # per worker; None sizes it from the cores
    workers: int | None = Field(None, ge=1, le=64)
    fallback_model: Model = "base"  # stands in while the main model cannot load; "" for none
    url: Annotated[str | None, AfterValidator(_plain_address)] = None
    token: SecretStr | None = None
    deadline_s: float = Field(3.0, gt=0, le=60)
    remote_workers: int = Field(8, ge=1, le=256)  # batches that can be at the cluster at once

    @model_validator(mode="after")
    def _url_has_token(self) -> Self:
        token = self.token.get_secret_value() if self.token else ""
        if self.url and not re.fullmatch(TOKEN_PATTERN, token):
            raise ValueError(f"url needs the cluster's token beside it; {TOKEN_RULE}")
        return self
