"""Common Alerting Protocol 1.2 over HTTP. The schema fixes the order of elements."""

import base64
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, SubElement, tostring

from spotter.core import wording
from spotter.core.wording import plain
from spotter.notify import notification
from spotter.notify.notification import Letter
from spotter.notify.senders.post import PostSender

NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"
_SEVERITIES = {"emergency": "Extreme", "urgent": "Severe", "advisory": "Moderate"}
_PARAMETERS = ("unit", "unit_from", "radio_id", "source", "utterance", "state", "outcome", "cause")


class CapSender(PostSender):
    def send(self, letter: Letter, now_s: float, audio: bytes | None) -> None:
        document = cap_document(letter, self.settings.sender, audio)
        self.post(document, {"content-type": "application/cap+xml; charset=utf-8"})


def cap_document(letter: Letter, sender: str, audio: bytes | None = None) -> bytes:
    """The same bytes on every retry, since they share an identifier."""
    event = letter.event
    is_call = "codeword" in event
    alert = Element("alert", xmlns=NAMESPACE)
    _add(
        alert,
        identifier=letter.id,
        sender=sender,
        sent=_cap_time(letter.written_at_s),
        status=_status(letter),
        msgType=_message_type(letter),
        scope="Restricted",
        restriction="For dispatch and responding agencies only",
        references=letter.follows
        and f"{sender},{letter.follows[0]},{_cap_time(letter.follows[1])}",
        incidents=plain(event.get("id")),
    )
    info = SubElement(alert, "info")
    over = event.get("state") == "closed" or letter.kind == "recovered"
    _add(
        info,
        category="Safety" if is_call else "Other",
        event=wording.label(event) if is_call else f"Spotter {letter.kind}",
        urgency="Past" if over else "Immediate" if is_call else "Unknown",
        severity=_SEVERITIES.get(event.get("severity", ""), "Minor"),
        # A machine heard it: it is observed only once a person has said that it was real.
        certainty={"real": "Observed", "false": "Unlikely"}.get(
            event.get("outcome") or "", "Likely" if is_call else "Observed"
        ),
    )
    if is_call:
        _add(SubElement(info, "eventCode"), valueName="codeword", value=plain(event["codeword"]))
    said = wording.moment(event)
    _add(
        info,
        onset=said and _cap_time(said.timestamp()),
        headline=notification.title(letter)[:160],
        description=notification.body(letter, letter.written_at_s),
    )
    for name in _PARAMETERS:
        if event.get(name):
            _add(SubElement(info, "parameter"), valueName=name, value=plain(event[name]))
    if audio:
        _add(
            SubElement(info, "resource"),
            resourceDesc="The transmission",
            mimeType="audio/wav",
            size=str(len(audio)),
            derefUri=base64.b64encode(audio).decode(),
        )
    document: bytes = tostring(alert, encoding="utf-8", xml_declaration=True)
    return document


def _status(letter: Letter) -> str:
    if letter.kind == "test":
        return "Test"
    if letter.kind in ("trouble", "recovered"):
        return "System"
    # Receivers may drop exercises, so an actual alert that proves a drill is cancelled as actual.
    event = letter.event
    proved_a_drill = event.get("outcome") == "drill" and event.get("origin") != "drill"
    return "Exercise" if wording.is_drill(event) and not proved_a_drill else "Actual"


def _message_type(letter: Letter) -> str:
    if letter.follows is None:
        return "Alert"
    return "Cancel" if letter.event.get("outcome") in ("false", "drill") else "Update"


def _cap_time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%dT%H:%M:%S-00:00")


def _add(parent: Element, **children: object) -> None:
    for name, text in children.items():
        if text:
            SubElement(parent, name).text = str(text)
