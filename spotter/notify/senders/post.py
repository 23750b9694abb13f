"""Destinations that take an HTTP POST."""

import httpx

from spotter import __version__
from spotter.core.errors import UsageError
from spotter.notify.senders.base import Sender, http_error, keep_out_of_logs, tls_context
from spotter.settings.notify import NotifySettings

_MAX_RETRY_AFTER_S = 30.0  # what waits may be a call for help
_GONE_RETRY_S = 3600.0  # asked to stop: only a new alert tries sooner
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class PostSender(Sender):
    def __init__(self, settings: NotifySettings) -> None:
        super().__init__(settings)
        keep_out_of_logs("httpx", "httpcore")
        try:
            self._url = httpx.URL(settings.url.get_secret_value())
        except (httpx.InvalidURL, ValueError):
            raise UsageError("url: not a valid web address. Check its host and port.") from None
        self._tls = tls_context(settings) if settings.ca_file else None
        self._trust_env = self._url.host not in _LOOPBACK  # a proxy cannot reach this computer

    def post(self, content: bytes, headers: dict[str, str]) -> None:
        headers = {"user-agent": f"spotter/{__version__}", **headers}
        if self.settings.token:
            headers["authorization"] = f"Bearer {self.settings.token.get_secret_value()}"
        # Kept, since loading the certificates costs several times as much as a delivery.
        self._tls = self._tls or httpx.create_ssl_context(trust_env=self._trust_env)
        # Streamed, so that the reply's body, whatever its size, is never read.
        with httpx.stream(
            "POST",
            self._url,
            content=content,
            headers=headers,
            timeout=self.settings.timeout_s,
            verify=self._tls,
            trust_env=self._trust_env,
        ) as response:
            if not response.is_success:
                raise http_error(response.status_code, _retry_after_s(response))


def _retry_after_s(response: httpx.Response) -> float:
    if response.status_code == 410:
        return _GONE_RETRY_S
    seconds = response.headers.get("retry-after", "")
    return min(float(seconds), _MAX_RETRY_AFTER_S) if seconds.isdecimal() else 0.0
