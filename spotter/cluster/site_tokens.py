"""The sites' tokens. Only their digests go to Ray, which stores and can log what it is given."""

import hashlib
import hmac
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from spotter.core.errors import UsageError
from spotter.core.textfile import read_text
from spotter.settings.recogniser import TOKEN_PATTERN, TOKEN_RULE

VARIABLE = "SPOTTER_CLUSTER_TOKEN"
_MAX_FILE_BYTES = 64 * 1024
_HOW_TO_MAKE = 'Make one with: python -c "import secrets; print(secrets.token_urlsafe())"'


@dataclass(frozen=True, slots=True)
class SiteTokens:
    digests: tuple[bytes, ...] = field(repr=False)

    def accept(self, authorization: str) -> bool:
        """Takes as long whichever token it is, and however much of one is right."""
        scheme, _, token = authorization.partition(" ")
        offered = _digest(token.strip())
        matches = [hmac.compare_digest(offered, digest) for digest in self.digests]
        return any(matches) and scheme.lower() == "bearer"


def load_tokens(path: Path | None) -> SiteTokens:
    """One a line from `path`, or else one from the environment."""
    from_environment = os.environ.pop(VARIABLE, "")  # so that Ray's processes do not inherit it
    text = read_text(path, _MAX_FILE_BYTES) if path else from_environment
    digests = []
    for number, line in enumerate(text.split("\n"), start=1):
        token = line.strip()
        if not token or token.startswith("#"):
            continue
        if not re.fullmatch(TOKEN_PATTERN, token):
            place = f"{path}, line {number}" if path else VARIABLE
            raise UsageError(f"{place}: {TOKEN_RULE}. {_HOW_TO_MAKE}")
        digests.append(_digest(token))
    if not digests:
        problem = f"{path}: holds no token" if path else f"Set {VARIABLE}, or give --token-file"
        raise UsageError(f"{problem}. {_HOW_TO_MAKE}")
    return SiteTokens(tuple(digests))


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
