"""Phones, chat and e-mail, through Apprise."""

import inspect
import logging
import mimetypes
import re
import threading
from functools import lru_cache
from typing import Any

import apprise
from apprise import NotifyType
from apprise.attachment.memory import AttachMemory
from apprise.plugins import url_to_dict

from spotter.core.errors import UsageError
from spotter.notify.notification import Notification, body, notification_id, title
from spotter.notify.senders.base import (
    DeliveryError,
    Sender,
    cause_in,
    http_error,
    keep_out_of_logs,
)
from spotter.settings.notify import NotifySettings

_TYPES = {"trouble": NotifyType.WARNING, "recovered": NotifyType.SUCCESS}
# What services call their highest priority. Each gets the first of these that it knows.
_MOST_URGENT = (
    *("emergency", "max", "critical", "fatal", "now", "urgent", "P1", "time_sensitive", "high"),
    *(5, 2, 1),
)
_THREADS = {"entity_id", "dedup", "alias"}


class _Complaints(logging.Handler):
    """Apprise gives its reasons only to its log. This keeps those of the calling thread."""

    def __init__(self) -> None:
        super().__init__()
        self._local = threading.local()

    def begin(self) -> list[str]:
        lines: list[str] = []
        self._local.lines = lines
        return lines

    def emit(self, record: logging.LogRecord) -> None:
        lines = getattr(self._local, "lines", None)
        text = f"{record.msg} {record.args}"
        if lines is not None and (record.levelno >= logging.WARNING or "Exception" in text):
            lines.append(record.getMessage())


_complaints = _Complaints()
logging.getLogger("apprise").addHandler(_complaints)
logging.getLogger("apprise").setLevel(logging.DEBUG)


class AppriseSender(Sender):
    def __init__(self, settings: NotifySettings) -> None:
        super().__init__(settings)
        keep_out_of_logs("apprise", "urllib3", "requests_oauthlib", "oauthlib")
        options: dict[str, Any] = {"app_id": "spotter", "app_desc": "spotter", "async_mode": False}
        if "service_timeout" in inspect.signature(apprise.AppriseAsset).parameters:
            # Apprise 2 times services in one shared pool, where dead ones would delay the rest.
            options["service_timeout"] = 0
        self._asset = apprise.AppriseAsset(**options)
        url = settings.url.get_secret_value()
        self._as_written = services = apprise.Apprise(url, asset=self._asset)
        if not services:
            raise UsageError(f"url: {_why_refused(url)}")
        if len(services) > 1:
            raise UsageError("url: holds several URLs. Give each its own [[notify]] table.")
        service = services[0]
        if not service.enabled:
            raise UsageError(
                f"url: {service.service_name} needs a package or system that is missing here; "
                '"apprise --details" says which.'
            )
        if settings.audio and not service.attachment_support:
            raise UsageError(f"audio: {service.service_name} takes no attachments; remove the key.")
        self._with = lru_cache(4)(self._configure)  # so that a service keeps its login

    def send(self, notification: Notification, now_s: float, audio: bytes | None) -> None:
        complaints = _complaints.begin()
        notify_type, arguments = _manner(self._as_written[0], notification)
        if (self._with(**arguments) or self._as_written).notify(
            title=title(notification),
            body=body(notification, now_s),
            notify_type=notify_type,
            body_format=apprise.NotifyFormat.TEXT,  # so that it is escaped for HTML services
            attach=_attachment(audio) if audio else None,
        ):
            return
        report = "\n".join(complaints)
        if status := re.search(r"error=([3-5]\d\d)\b", report):
            raise http_error(int(status[1]))
        raise DeliveryError(cause_in(report) or "the service did not accept it")

    def _configure(self, **arguments: Any) -> apprise.Apprise:
        """The URL's own arguments stand, but for those that would join two emergencies."""
        url = self.settings.url.get_secret_value()
        parsed = url_to_dict(url) or {}  # type: ignore[no-untyped-call]
        own = parsed.get("qsd", {}).keys() - _THREADS
        for key, value in {"overflow": "truncate", **arguments}.items():
            if key not in own:
                parsed[key] = value
        if "timeout_s" in self.settings.model_fields_set:
            parsed["cto"] = parsed["rto"] = self.settings.timeout_s
        return apprise.Apprise(parsed, asset=self._asset)


def _manner(service: Any, notification: Notification) -> tuple[NotifyType, dict[str, Any]]:
    """The message's type, and the arguments that make this service treat it so."""
    event, options = notification.event, service.template_args
    is_opsgenie = {"alias", "entity"} <= options.keys()  # or Jira
    arguments: dict[str, Any] = {}
    rings = notification.is_call_for_help or notification.kind == "test"
    notify_type = NotifyType.FAILURE if rings else _TYPES.get(notification.kind, NotifyType.INFO)
    if rings and event.get("severity") == "emergency" and not event.get("drill"):
        for key in options.keys() & {"priority", "level", "urgency"}:
            choices = options[key].get("values") or ()
            known = list(choices.values() if isinstance(choices, dict) else choices)
            if names := [str(name) for name in _MOST_URGENT if name in known]:
                arguments[key] = "P1" if is_opsgenie else names[0]  # its "emergency" is sent as P5
        arguments |= {"critical": True} if "critical" in options else {}
    if getattr(service, "action", None) == "map":
        # An on-call service drops INFO, resolves on SUCCESS, and is silent about a thread that it
        # already has. So each message is a thread of its own, but a recovery ends its trouble's.
        is_fault = notification.kind in _TYPES and not is_opsgenie
        thread = notification_id(notification.subject) if is_fault else notification.id
        arguments |= dict.fromkeys(options.keys() & _THREADS, thread)
        notify_type = notify_type if rings or is_fault else NotifyType.WARNING
    return notify_type, arguments


def _attachment(wav: bytes) -> AttachMemory:
    wav_type, _ = mimetypes.guess_type("alert.wav")  # Apprise accepts only this system's name
    return AttachMemory(wav, "alert.wav", wav_type)  # type: ignore[no-untyped-call]


def _why_refused(url: str) -> str:
    scheme = url.partition("://")[0].lower()
    if scheme in ("http", "https"):
        return (
            'Apprise does not know this web address. Add kind = "webhook" or kind = "cap", or '
            f'start it with "{scheme.replace("http", "json")}://" for plain JSON.'
        )
    return (
        f'Apprise cannot use this "{scheme}://" URL: the service is unknown, or a part is missing '
        "or malformed. Each service's form is at https://github.com/caronc/apprise/wiki"
    )
