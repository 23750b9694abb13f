"""Webhooks signed as the Standard Webhooks specification lays down."""

import base64
import hmac

from spotter.core.clock import iso_time
from spotter.core.events import to_json
from spotter.notify.notification import Notification
from spotter.notify.senders.base import payload
from spotter.notify.senders.post import PostSender


def signature(key: bytes, message_id: str, timestamp_s: int, content: bytes) -> str:
    signed = f"{message_id}.{timestamp_s}.".encode() + content
    return "v1," + base64.b64encode(hmac.digest(key, signed, "sha256")).decode()


class WebhookSender(PostSender):
    def send(self, notification: Notification, now_s: float, audio: bytes | None) -> None:
        data = payload(notification)
        if audio:
            data["audio_wav_base64"] = base64.b64encode(audio).decode()
        # A receiver that acts on "alert" and never looks at `drill` must not act on a drill.
        drill = "drill." if notification.event.get("drill") and notification.kind != "test" else ""
        kind, written = drill + notification.kind, iso_time(notification.written_at_s)
        content = to_json({"type": kind, "timestamp": written, "data": data}).encode()
        key = self.settings.signing_key()
        headers = {
            "content-type": "application/json",
            "webhook-id": notification.id,
            "webhook-timestamp": str(int(now_s)),
            "webhook-signature": signature(key, notification.id, int(now_s), content),
        }
        self.post(content, headers)
