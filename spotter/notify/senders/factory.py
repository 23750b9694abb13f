"""Chooses the sender, loading only the library that it needs."""

from spotter.notify.senders.base import Sender
from spotter.settings.notify import NotifySettings


def make_sender(settings: NotifySettings) -> Sender:
    """Raises UsageError, as "key: cause", for settings that can never work."""
    match settings.kind:
        case "apprise":
            from spotter.notify.senders.services import AppriseSender

            return AppriseSender(settings)
        case "webhook":
            from spotter.notify.senders.webhook import WebhookSender

            return WebhookSender(settings)
        case "cap":
            from spotter.notify.senders.cap import CapSender

            return CapSender(settings)
        case "mqtt":
            from spotter.notify.senders.mqtt import MqttSender

            return MqttSender(settings)
