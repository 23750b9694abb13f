"""Phones, chat and e-mail, through Apprise."""

import inspect
import logging
import mimetypes
import re
import threading
from typing import Any

import apprise
from apprise.attachment.memory import AttachMemory

from spotter.core.errors import UsageError
from spotter.notify.notification import Notification, body, title
from spotter.notify.senders.base import (
    DeliveryError,
    Sender,
    cause_in,
    http_error,
    keep_out_of_logs,
)
from spotter.settings.notify import NotifySettings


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
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(**options))
        url = settings.url.get_secret_value()
        if not self._apprise.add(url):
            raise UsageError(f"url: {_why_refused(url)}")
        if len(self._apprise) > 1:
            raise UsageError("url: holds several URLs. Give each its own [[notify]] table.")
        service = self._apprise[0]
        if not service.enabled:
            raise UsageError(
                f"url: {service.service_name} needs a package or system that is missing here; "
                '"apprise --details" says which.'
            )
        if settings.audio and not service.attachment_support:
            raise UsageError(f"audio: {service.service_name} takes no attachments; remove the key.")
        if "timeout_s" in settings.model_fields_set:
            service.socket_connect_timeout = service.socket_read_timeout = settings.timeout_s

    def send(self, notification: Notification, now_s: float, audio: bytes | None) -> None:
        complaints = _complaints.begin()
        if self._apprise.notify(
            title=title(notification),
            body=body(notification, now_s),
            notify_type=_notify_type(notification),
            body_format=apprise.NotifyFormat.TEXT,  # so that it is escaped for HTML services
            attach=_attachment(audio) if audio else None,
        ):
            return
        report = "\n".join(complaints)
        if status := re.search(r"error=([3-5]\d\d)\b", report):
            raise http_error(int(status[1]))
        raise DeliveryError(cause_in(report) or "the service did not accept it")


def _attachment(wav: bytes) -> AttachMemory:
    wav_type, _ = mimetypes.guess_type("alert.wav")  # Apprise accepts only this system's name
    return AttachMemory(wav, "alert.wav", wav_type)  # type: ignore[no-untyped-call]


def _notify_type(notification: Notification) -> apprise.NotifyType:
    if notification.kind == "trouble":
        return apprise.NotifyType.WARNING
    if notification.kind == "recovered":
        return apprise.NotifyType.SUCCESS
    if notification.kind == "alert" and not notification.event.get("drill"):
        return apprise.NotifyType.FAILURE
    return apprise.NotifyType.INFO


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
