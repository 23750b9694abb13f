"""Events to send, and real servers on loopback to receive them."""

import json
import os
import queue
import shutil
import socket
import subprocess
import threading
from collections import defaultdict
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from spotter.core.events import fault_event, finding_event
from spotter.notify.notifier import Notifier
from spotter.settings.notify import NotifySettings
from tests.support import FakeClock, FaultLog, finding, free_port, wait_until

SECRET = "whsec_AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="


def alert(id="a1", **changes):
    return finding_event("alert", id, finding()) | {"state": "open", "escalation": 0} | changes


def update(id="a1", **changes):
    return alert(id, type="update", **changes)


def fault(event_type="trouble", source="fire-main", at_s=1_800_000_000, **changes):
    return fault_event(event_type, source, "stalled", "No audio. Check the cable.", at_s) | changes


class Pages:
    """A Notifier that the test steps, with senders that keep what they are given."""

    def __init__(self, folder, *tables, open_alerts=(), clock=None, on_trial=()):
        self.clock, self.faults = clock or FakeClock(), FaultLog()
        self.sent, self.record, self.down = defaultdict(list), [], set()
        self.notifier = Notifier(
            *(self.settings(*tables), folder, self.clock, self.faults, lambda id: None),
            on_delivery=lambda *entry: self.record.append(entry),
            is_on_trial=lambda agency: agency in on_trial,
        )
        self.notifier.start(open_alerts, stepped=True)

    def settings(self, *tables):
        named = [{"name": "pager"} | table for table in tables]
        return [NotifySettings(**{"url": f"json://{t['name']}.invalid"} | t) for t in named]

    def __call__(self, *events, then_s=0):
        """Each is delivered before the next comes."""
        for event in events:
            self.notifier(event)
            self.notifier.step()
        self.clock.advance(then_s)
        self.notifier.step()
        return self

    def told(self, name="pager"):
        return [each.change or each.kind for each in self.sent[name]]

    @property
    def paged(self):
        return {name for name, sent in self.sent.items() if sent}


@dataclass
class Post:
    path: str
    headers: Message
    content: bytes
    status: int

    @property
    def json(self):
        return json.loads(self.content)


class Receiver:
    """An HTTP server whose answer a test chooses."""

    def __init__(self):
        self.posts = []
        self.answer = lambda content: 200
        self.reply_headers = {}
        self.released = threading.Event()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                content = self.rfile.read(int(self.headers["content-length"]))
                status = receiver.answer(content)
                receiver.posts.append(Post(self.path, self.headers, content, status))
                self.send_response(status)
                for name, value in {"content-length": "0", **receiver.reply_headers}.items():
                    self.send_header(name, value)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        self.address = f"127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def hang(self):
        self.answer = lambda content: self.released.wait() and 200

    def webhook(self, path="hook", **keys):
        return {"kind": "webhook", "url": f"http://{self.address}/{path}", "secret": SECRET, **keys}

    def accepted(self, at_least=0):
        def posts():
            return [post for post in self.posts if post.status == 200]

        wait_until(lambda: len(posts()) >= at_least)
        return posts()

    def close(self):
        self.released.set()
        self._server.shutdown()
        self._server.server_close()


class Broker:
    def __init__(self, folder):
        self._program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
        if not self._program:
            complain = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            complain("Mosquitto is not installed")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / "mosquitto.conf"
        self._process = None
        self._clients = []

    def start(self, access="allow_anonymous true"):
        self._config.write_text(f"listener {self.port} 127.0.0.1\n{access}\n")
        self._process = subprocess.Popen(
            [self._program, "-c", self._config], stderr=subprocess.DEVNULL
        )
        wait_until(self._is_listening)

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def subscribe(self):
        """A client, and the latest message on each topic."""
        latest, subscribed = {}, queue.Queue()
        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, sent: latest.update({sent.topic: sent.payload.decode()})
        client.on_subscribe = lambda *_: subscribed.put(True)
        client.connect("127.0.0.1", self.port)
        client.subscribe("#", qos=1)
        client.loop_start()
        self._clients.append(client)
        subscribed.get(timeout=60)
        return client, latest

    def stop(self):
        while self._clients:
            client = self._clients.pop()
            client.disconnect()
            client.loop_stop()
        if self._process:
            self._process.terminate()
            self._process.wait()
