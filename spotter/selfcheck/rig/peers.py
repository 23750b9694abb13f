"""The programs around spotter: a recorder, a dispatcher's browser and a webhook's receiver."""

import base64
import json
import select
import socket
import sys
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self

import httpx

from spotter.core.events import Json
from spotter.selfcheck.results import PATIENCE_S

UPLOAD_KEY = "drill"
UPLOAD_PATH = "/api/call-upload"
_SIGNING_SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()


def open_client(url: str) -> httpx.Client:
    # Plain HTTP on loopback: no proxy, and no time spent loading certificates.
    return httpx.Client(base_url=url, timeout=PATIENCE_S, trust_env=False, verify=False)


def upload(client: httpx.Client, wav: bytes, **fields: object) -> httpx.Response:
    form = {"key": UPLOAD_KEY, "system": 1, "talkgroup": 1} | fields
    data = {name: str(value) for name, value in form.items()}
    return client.post(UPLOAD_PATH, data=data, files={"audio": ("call.wav", wav)})


class WebhookReceiver(ThreadingHTTPServer):
    """Holds its port from the start, but refuses connections until `open`."""

    def __init__(
        self,
        take: Callable[[Json], None] = lambda _: None,
        accepts: Callable[[], bool] = lambda: True,
    ) -> None:
        super().__init__(("127.0.0.1", 0), _Handler, bind_and_activate=False)
        self.socket.bind(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.socket.getsockname()[1]}"
        self.take, self.accepts = take, accepts
        self.heartbeats = 0
        self._serving = False

    @property
    def config(self) -> str:
        return f'[[notify]]\nkind = "webhook"\nurl = "{self.url}"\nsecret = "{_SIGNING_SECRET}"\n'

    def open(self) -> Self:
        self.server_activate()
        self._serving = True
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()
        return self

    def server_close(self) -> None:
        if self._serving:
            self.shutdown()
        super().server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError | ValueError):  # or else the sender was killed
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: WebhookReceiver

    def do_GET(self) -> None:
        self.server.heartbeats += 1
        self._answer(200)

    def do_POST(self) -> None:
        message = json.loads(self.rfile.read(int(self.headers.get("content-length", 0))))
        # What a sender did not live to see accepted does not count, so it must be sent again.
        accepted = self.server.accepts() and not self._sender_has_gone()
        if accepted:
            self.server.take(message["data"])
        self._answer(200 if accepted else 503)

    def _sender_has_gone(self) -> bool:
        readable, _, _ = select.select([self.connection], [], [], 0)
        return bool(readable) and not self.connection.recv(1, socket.MSG_PEEK)

    def _answer(self, status: int) -> None:
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass
