"""Common Alerting Protocol 1.2 over HTTP. The schema fixes the order of elements."""

import base64
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, SubElement, tostring

from spotter.core import wording
from spotter.core.wording import plain
from spotter.notify.notification import Notification, body, notification_id, title
from spotter.notify.senders.post import PostSender
from spotter.settings.notify import NotifySettings

NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"
_SEVERITIES = {"emergency": "Extreme", "urgent": "Severe", "advisory": "Moderate"}
_PARAMETERS = (
    *("unit", "unit_from", "radio_id", "source", "utterance", "state", "outcome", "cause"),
    *("agency", "location", "location_from", "location_at"),
)
_EXPIRES_AFTER_S = 12 * 3600


class CapSender(PostSender):
    def send(self, notification: Notification, now_s: float, audio: bytes | None) -> None:
        document = cap_document(notification, self.settings, audio)
        self.post(document, {"content-type": "application/cap+xml; charset=utf-8"})


def cap_document(notification: Notification, to: NotifySettings, audio: bytes | None) -> bytes:
    """The same bytes on every retry, since they share an identifier."""
    event = notification.event
    is_call = "codeword" in event
    alert = Element("alert", xmlns=NAMESPACE)
    _add(
        alert,
        identifier=notification.id,
        sender=to.sender,
        sent=_cap_time(notification.written_at_s),
        status=_status(notification),
        msgType=_message_type(notification),
        scope="Restricted",
        restriction="For dispatch and responding agencies only",
        references=_references(notification, to),
        incidents=plain(event.get("id")),
    )
    info = SubElement(alert, "info")
    over = event.get("state") == "closed" or notification.kind == "recovered"
    # A machine heard it: it is observed only once a person has said that it was real.
    verdict = {"real": "Observed", "false": "Unlikely"}.get(event.get("outcome") or "")
    _add(
        info,
        category="Safety" if is_call else "Other",
        event=wording.label(event) if is_call else f"Spotter {notification.kind}",
        urgency="Past" if over else "Immediate" if is_call else "Unknown",
        severity=_SEVERITIES.get(event.get("severity", ""), "Minor"),
        certainty=verdict or ("Likely" if is_call else "Observed"),
    )
    if is_call:
        _add(SubElement(info, "eventCode"), valueName="codeword", value=plain(event["codeword"]))
    said = wording.moment(event)
    _add(
        info,
        onset=said and _cap_time(said.timestamp()),
        expires=_cap_time(notification.written_at_s + _EXPIRES_AFTER_S),
        headline=title(notification)[:160],
        description=body(notification, notification.written_at_s),
    )
    for name in _PARAMETERS:
        if event.get(name):
            shown = "note" if name == "utterance" and wording.is_typed(event) else name
            _add(SubElement(info, "parameter"), valueName=shown, value=plain(event[name]))
    if audio:
        _add(
            SubElement(info, "resource"),
            resourceDesc="The transmission",
            mimeType="audio/wav",
            size=str(len(audio)),
            derefUri=base64.b64encode(audio).decode(),
        )
    if event.get("location"):
        _add(SubElement(info, "area"), areaDesc=plain(event["location"]))
    document: bytes = tostring(alert, encoding="utf-8", xml_declaration=True)
    return document


def _references(notification: Notification, to: NotifySettings) -> str:
    """Every earlier message, since an Update or Cancel affects only those that it names."""
    if notification.follows is None:
        return ""
    first_id, first_at_s = notification.follows
    has_audio = to.audio and notification.kind != "audio"
    audio = [(notification_id(first_id, "audio"), first_at_s)] * has_audio
    earlier = (notification.follows, *audio, *notification.earlier_updates)
    return " ".join(f"{to.sender},{id},{_cap_time(at_s)}" for id, at_s in earlier)


def _status(notification: Notification) -> str:
    if notification.kind == "test":
        return "Test"
    if notification.kind in ("trouble", "recovered"):
        return "System"
    # Receivers may drop exercises, so an actual alert that proves a drill is cancelled as actual.
    event = notification.event
    proved_a_drill = event.get("outcome") == "drill" and event.get("origin") != "drill"
    return "Exercise" if wording.is_drill(event) and not proved_a_drill else "Actual"


def _message_type(notification: Notification) -> str:
    if notification.follows is None:
        return "Alert"
    return "Cancel" if notification.event.get("outcome") in ("false", "drill") else "Update"


def _cap_time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%dT%H:%M:%S-00:00")


def _add(parent: Element, **children: object) -> None:
    for name, text in children.items():
        if text:
            SubElement(parent, name).text = str(text)
