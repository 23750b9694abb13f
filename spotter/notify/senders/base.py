"""What every kind of destination offers, and failures in words that hold no secret."""

import logging
import re
import ssl
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from spotter.core.errors import UsageError
from spotter.notify.notification import Notification
from spotter.settings.notify import NotifySettings

_CAUSES = (
    (r"certificate|ssl|tls", "its TLS certificate or handshake was not accepted"),
    (r"authentication|not authori[sz]ed", "the user name or password was refused"),
    (r"refused", "the connection was refused"),
    (r"name or service|name resolution|getaddrinfo|nodename", "its host name was not found"),
    (r"unreachable|no route", "the network is unreachable"),
    (r"timed out|timeouterror|(read|write|connect)timeout\b", "it does not answer"),
    (r"disconnected|reset by peer|broken pipe|closed", "it closed the connection"),
)
_REFUSED_CONTENT = (400, 413, 415, 422)


class DeliveryError(Exception):
    """Its message is always our own: a library's may quote the URL."""

    def __init__(self, cause: str, retry_after_s: float = 0.0, refused: bool = False) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s
        self.refused = refused  # this notification, rather than all of them


@dataclass(frozen=True, slots=True)
class Standing:
    """What is going on now, as far as one destination is concerned."""

    alerts: int  # not closed, and not drills
    faults: int


class Sender(ABC):
    """Making one checks its settings, and opens nothing."""

    def __init__(self, settings: NotifySettings) -> None:
        self.settings = settings

    @abstractmethod
    def send(self, notification: Notification, now_s: float, audio: bytes | None) -> None:
        """Returns once the far end has accepted it, else raises."""

    def open(self, standing: Callable[[], Standing] | None) -> None:
        """Never waits or raises. `standing` is None for a one-off test."""
        return

    def check_connection(self) -> str | None:
        """Called while idle. Returns what is wrong with a connection that is kept open."""
        return None

    def close(self) -> None:
        return


def cause_in(report: str) -> str | None:
    return next((words for sign, words in _CAUSES if re.search(sign, report, re.I)), None)


def explain(error: BaseException) -> DeliveryError:
    if isinstance(error, DeliveryError):
        return error
    name = type(error).__name__
    return DeliveryError(cause_in(f"{name} {error}") or f"sending failed ({name})")


def http_error(status: int, retry_after_s: float = 0.0) -> DeliveryError:
    hint = ""
    if status in (401, 403):
        hint = " (wrong credentials)"
    elif status in (404, 410) or 300 <= status < 400:
        hint = " (the address is wrong, moved or withdrawn)"
    cause = f"it answered HTTP {status}{hint}"
    return DeliveryError(cause, retry_after_s, refused=status in _REFUSED_CONTENT)


def payload(notification: Notification) -> dict[str, Any]:
    """The event as programs get it: typed by what it is to this destination."""
    change = {"change": notification.change} if notification.change else {}
    event = {name: value for name, value in notification.event.items() if name != "change"}
    return {**event, "type": notification.kind, "drill": bool(event.get("drill")), **change}


def tls_context(settings: NotifySettings) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError:
        raise UsageError(
            f"ca_file: {settings.ca_file} cannot be read as certificates in PEM form."
        ) from None


def keep_out_of_logs(*library_names: str) -> None:
    """These libraries log whole URLs, tokens and all."""
    for name in library_names:
        logger = logging.getLogger(name)
        logger.propagate = False
        if not logger.handlers:
            logger.addHandler(logging.NullHandler())
