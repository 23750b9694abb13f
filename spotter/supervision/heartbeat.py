"""Calls an outside monitor while we can hear, so that silence there means trouble here."""

import http.client
import urllib.error
import urllib.request
from base64 import b64encode
from urllib.parse import unquote, urlsplit

from spotter import __version__
from spotter.core.clock import Clock
from spotter.core.messages import Faults
from spotter.settings.supervision import SupervisionSettings

TIMEOUT_S = 5.0
RETRY_AFTER_S = 5.0
FAILURES_BEFORE_TROUBLE = 2


class Heartbeat:
    def __init__(self, clock: Clock, faults: Faults) -> None:
        self._clock = clock
        self._faults = faults
        self._tried_at_s: float | None = None
        self._failures = 0
        self.last_sent_s: float | None = None

    def tick(self, settings: SupervisionSettings, listening: bool) -> None:
        if settings.heartbeat_url is None:
            self._faults.clear("heartbeat", "undelivered")
            return
        if not listening or not self._due(settings.heartbeat_every_s):
            return
        self._tried_at_s = self._clock.monotonic_s()
        failure = _call(settings.heartbeat_url.get_secret_value())
        self._failures = self._failures + 1 if failure else 0
        if failure is None:
            self.last_sent_s = self._clock.now_s()
            self._faults.clear("heartbeat", "undelivered")
        elif self._failures >= FAILURES_BEFORE_TROUBLE:
            self._faults.report(
                "heartbeat",
                "undelivered",
                f"The heartbeat is not reaching its monitor ({failure}). Listening is not "
                "affected. Check the network and supervision.heartbeat_url.",
            )

    def _due(self, every_s: float) -> bool:
        if 0 < self._failures < FAILURES_BEFORE_TROUBLE:
            every_s = min(every_s, RETRY_AFTER_S)
        return self._tried_at_s is None or self._clock.monotonic_s() - self._tried_at_s >= every_s


def _call(url: str) -> str | None:
    """None, or why it failed in words that hold no part of the URL."""
    # Not httpx, which logs the URL of every request.
    parts = urlsplit(url)
    credentials, _, host = parts.netloc.rpartition("@")
    try:
        request = urllib.request.Request(
            parts._replace(netloc=host).geturl(), headers={"User-Agent": f"spotter/{__version__}"}
        )
        if credentials:
            token = b64encode(unquote(credentials).encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {token}")
        urllib.request.urlopen(request, timeout=TIMEOUT_S).close()
    except urllib.error.HTTPError as error:
        error.close()
        return f"HTTP status {error.code}"
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        # A certificate error's own text names the host.
        words = None if isinstance(cause, ValueError) else getattr(cause, "strerror", None)
        return words or type(cause).__name__
    return None
