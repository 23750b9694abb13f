"""MQTT, with Home Assistant discovery."""

import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from spotter import __version__
from spotter.core.errors import UsageError
from spotter.core.events import to_json
from spotter.notify.notification import Notification, title
from spotter.notify.senders.base import DeliveryError, Sender, Standing, payload, tls_context
from spotter.settings.notify import NotifySettings

EVENT_TYPES = ("alert", "update", "notice", "drill", "trouble", "recovered", "test")
_KEEPALIVE_S = 10
_UNREACHABLE = "the broker cannot be reached"


class MqttSender(Sender):
    def __init__(self, settings: NotifySettings) -> None:
        super().__init__(settings)
        self._address = address = urlsplit(settings.url.get_secret_value())
        if address.path.strip("/") or address.query or address.fragment:
            raise UsageError('url: end it at the port, and set the topic with topic = "...".')
        try:
            (address.hostname or "").encode("idna")
        except UnicodeError:
            raise UsageError("url: its host name is not valid.") from None
        if settings.ca_file and address.scheme != "mqtts":
            raise UsageError('ca_file: needs a url that starts with "mqtts://".')
        self._tls = tls_context(settings) if address.scheme == "mqtts" else None
        self._topic = settings.topic
        self._client: Client | None = None
        self._standing: Callable[[], Standing] | None = None
        self._published: Standing | None = None
        self._connected = threading.Event()
        self._cause = _UNREACHABLE
        self._protocol = MQTTProtocolVersion.MQTTv5  # the first to say that a publish was refused
        self._reasons: dict[int, ReasonCode] = {}  # by packet number, which has 16 bits

    def open(self, standing: Callable[[], Standing] | None) -> None:
        self._standing = standing
        name = f"spotter-{secrets.token_hex(6)}"
        client = Client(CallbackAPIVersion.VERSION2, name, protocol=self._protocol)
        client.suppress_exceptions = True
        client.on_connect = self._on_connect
        client.on_disconnect = lambda *_: self._connected.clear()
        client.on_message = self._on_message
        client.on_publish = lambda _, __, mid, reason, ___: self._reasons.update({mid: reason})
        client.connect_timeout = self.settings.timeout_s
        client.reconnect_delay_set(1, 4)
        client.max_queued_messages_set(100)
        if self._address.username:
            password = self._address.password
            client.username_pw_set(unquote(self._address.username), password and unquote(password))
        if self._tls:
            client.tls_set_context(self._tls)
        if standing is not None:  # a test must not mark the running instance as offline
            client.will_set(f"{self._topic}/availability", "offline", qos=1, retain=True)
        port = self._address.port or (8883 if self._tls else 1883)
        client.connect_async(self._address.hostname or "", port, _KEEPALIVE_S)
        self._client = client
        client.loop_start()

    def check_connection(self) -> str | None:
        if self._client is None or not self._connected.is_set():
            return self._cause
        if self._standing is not None and self._standing() != self._published:
            self._publish_states(self._client)
        return None

    def send(self, notification: Notification, now_s: float, audio: bytes | None) -> None:
        if not self._connected.wait(self.settings.timeout_s) or self._client is None:
            raise DeliveryError(self._cause)
        is_drill = notification.event.get("drill") and notification.kind != "test"
        message = {
            "event_type": "drill" if is_drill else notification.kind,
            "message_id": notification.id,
            "title": title(notification),
            **payload(notification),
        }
        self._publish_states(self._client)
        receipt = self._client.publish(f"{self._topic}/event", to_json(message), qos=1)
        with suppress(RuntimeError, ValueError):
            receipt.wait_for_publish(self.settings.timeout_s)
            if receipt.is_published():
                if (reason := self._reasons[receipt.mid]).is_failure:
                    raise DeliveryError(f"the broker refused it ({reason}); check its access list")
                return
        raise DeliveryError("the broker did not confirm it")

    def close(self) -> None:
        if self._client is None:
            return
        if self._standing is not None and self._connected.is_set():
            with suppress(RuntimeError, ValueError):  # a clean disconnect does not fire the will
                topic = f"{self._topic}/availability"
                self._client.publish(topic, "offline", qos=1, retain=True).wait_for_publish(1)
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        can_step_down = client.protocol == MQTTProtocolVersion.MQTTv5
        if can_step_down and reason == "Unsupported protocol version":
            self._protocol = MQTTProtocolVersion.MQTTv311
            client.disconnect()
            return self.open(self._standing)
        if reason.is_failure:
            self._cause = "the broker refused the connection; check the user name and password"
            return
        self._cause = _UNREACHABLE
        if self._standing is not None:
            if self.settings.discovery_prefix:
                client.subscribe(f"{self.settings.discovery_prefix}/status", qos=1)
            self._announce(client)
        self._connected.set()

    def _on_message(self, client: Client, _: Any, message: MQTTMessage) -> None:
        if message.payload == b"online":  # Home Assistant has restarted
            self._announce(client)

    def _announce(self, client: Client) -> None:
        for topic, config in self._discovery().items():
            client.publish(topic, to_json(config), qos=1, retain=True)
        self._publish_states(client)
        client.publish(f"{self._topic}/availability", "online", qos=1, retain=True)

    def _publish_states(self, client: Client) -> None:
        if self._standing is not None:
            standing = self._published = self._standing()
            for name, count in (("alarm", standing.alerts), ("trouble", standing.faults)):
                client.publish(f"{self._topic}/{name}", "ON" if count else "OFF", 1, retain=True)

    def _discovery(self) -> dict[str, dict[str, Any]]:
        prefix, node = self.settings.discovery_prefix, self._topic.replace("/", "_")
        entities: list[tuple[str, str, dict[str, Any]]] = [
            ("event", "event", {"event_types": EVENT_TYPES}),
            ("binary_sensor", "alarm", {"device_class": "safety"}),
        ]
        if self.settings.wants_trouble:
            entities.append(("binary_sensor", "trouble", {"device_class": "problem"}))
        return {
            f"{prefix}/{component}/{node}/{name}/config": {
                "name": name.capitalize(),
                "unique_id": f"{node}_{name}",
                "state_topic": f"{self._topic}/{name}",
                "availability_topic": f"{self._topic}/availability",
                "qos": 1,
                "device": {"identifiers": [node], "name": self._topic, "sw_version": __version__},
                **particulars,
            }
            for component, name, particulars in entities
            if prefix
        }
