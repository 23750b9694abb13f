"""Runs the console's web server in a thread of its own."""

import asyncio
import errno
import socket
import ssl
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import APIRouter

from spotter.console.app import build_app
from spotter.console.broadcast import Broadcast
from spotter.console.connections import limited_protocol
from spotter.console.context import Context, Status, Troubles
from spotter.console.logins import Logins
from spotter.core.clock import Clock
from spotter.core.errors import UsageError
from spotter.core.events import Event
from spotter.core.repeating import start_repeating
from spotter.incidents.manager import IncidentManager
from spotter.learning.learner import Learner
from spotter.service.follower import Service
from spotter.settings.console import DEFAULT_PORT, ConsoleSettings
from spotter.settings.live import LiveSettings

HEARTBEAT_S = 1.0
RETRY_S = 2.0
_FOLLOW_EVERY_S = 0.5
_PORTS_TO_TRY = 100
_UNANSWERED_MS = 20_000  # about what Windows allows by itself
# On Windows, select() takes 512 sockets, and as many again as the limit may be waiting.
_MOST_CONNECTIONS = 240 if sys.platform == "win32" else sys.maxsize


class ConsoleServer:
    """Hand it every event. `port` overrides the config's; 0 is any free port."""

    def __init__(
        self,
        settings: ConsoleSettings,
        manager: IncidentManager,
        status: Status,
        data_dir: Path,
        clock: Clock,
        faults: Troubles,
        port: int | None,
        site: LiveSettings,
        extra_routers: Sequence[APIRouter] = (),
        learner: Learner | None = None,
    ) -> None:
        check_certificate(settings)
        self._settings = settings
        self._faults = faults
        self._upload_source = upload.name if (upload := site.config.upload) else None
        self._port = settings.port if port is None else port
        self.service = Service(manager, data_dir, clock, faults)
        self._context = Context(
            manager=manager,
            status=status,
            faults=faults,
            clock=clock,
            broadcast=Broadcast(max_streams=settings.max_connections // 4),
            logins=Logins(data_dir, clock, faults) if settings.needs_login else None,
            settings=site,
            service=self.service,
            learner=learner,
        )
        self.app = build_app(settings, self._context, extra_routers)
        self._server = uvicorn.Server(
            uvicorn.Config(
                self.app,
                http=limited_protocol(min(settings.max_connections, _MOST_CONNECTIONS)),
                ws="none",
                lifespan="off",
                log_config=None,
                log_level="error",  # a stray request is no news, and must not flood the terminal
                access_log=False,
                server_header=False,
                proxy_headers=bool(settings.hostnames),  # believed from loopback only
                timeout_graceful_shutdown=3,
                ssl_certfile=str(settings.tls_cert) if settings.tls_cert else None,
                ssl_keyfile=str(settings.tls_key) if settings.tls_key else None,
            )
        )
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    @property
    def url(self) -> str:
        """Final once `start()` has returned."""
        host = self._settings.host
        if host in ("0.0.0.0", "::"):
            host = next(iter(self._settings.hostnames), socket.gethostname().lower())
        scheme = "https" if self._settings.tls_cert else "http"
        return f"{scheme}://{f'[{host}]' if ':' in host else host}:{self._port or DEFAULT_PORT}"

    def __call__(self, event: Event) -> None:
        self._context.announce(event)

    def desks_open(self) -> int:
        """How many consoles would sound an alarm now. One browser's tabs count as one."""
        return len(self._context.broadcast.desks())

    def start(self) -> None:
        """Returns once the port takes connections, or its failure has been reported."""
        self._check_accounts()
        server = threading.Thread(
            target=self._serve, args=[self._open_port()], name="console", daemon=True
        )
        server.start()
        self._threads = [
            server,
            self._repeat(self._beat, HEARTBEAT_S, "console"),
            self._repeat(self.service.follow, _FOLLOW_EVERY_S, "service"),
        ]

    def _repeat(self, task: Callable[[], None], every_s: float, part: str) -> threading.Thread:
        message = f"The {part} failed ({{error}}). Listening goes on; see the log."
        return start_repeating(task, every_s, self._stopping, self._faults, (part, "bug"), message)

    def stop(self) -> None:
        self._stopping.set()
        self._context.broadcast.close()
        self._server.should_exit = True
        for thread in self._threads:
            thread.join(10)
        if self._context.logins:
            self._context.logins.save()

    def _open_port(self) -> socket.socket | None:
        host = self._settings.host
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        defaults = range(DEFAULT_PORT, DEFAULT_PORT + _PORTS_TO_TRY)
        for port in defaults if self._port is None else [self._port]:
            try:
                listener = socket.create_server(
                    (host, port),
                    family=family,
                    backlog=512,
                    dualstack_ipv6=host == "::" and socket.has_dualstack_ipv6(),
                )
            except OSError as error:
                problem = _port_problem(host, port, error)
                continue
            # Inherited by connections, where a small reply would otherwise wait 40 ms.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if sys.platform == "linux":  # or a desk that lost power would seem open for 15 minutes
                listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNANSWERED_MS)
            self._port = listener.getsockname()[1]
            self._clear_port_fault()
            return listener
        self._report_port_fault(problem)
        return None

    def _report_port_fault(self, message: str) -> None:
        self._faults.report("console", "port", message)
        if self._upload_source:  # under its own name too, so that it counts as not listening
            self._faults.report(
                self._upload_source,
                "port",
                "Uploads cannot arrive while the console's port is shut; see that trouble.",
            )

    def _clear_port_fault(self) -> None:
        self._faults.clear("console", "port")
        if self._upload_source:
            self._faults.clear(self._upload_source, "port")

    def _serve(self, listener: socket.socket | None) -> None:
        while True:
            if listener is not None:
                with listener:
                    try:
                        # Windows' default loop shuts the port if a client resets as it connects.
                        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                            runner.get_loop().set_exception_handler(_log_unless_client_left)
                            runner.run(self._server.serve([listener]))
                    except Exception as error:
                        message = f"The console stopped ({error}) and is being started again."
                        self._report_port_fault(message)
            if self._stopping.wait(RETRY_S):
                return
            listener = self._open_port()

    def _beat(self) -> None:
        """Made from the incidents and the supervisor, so consoles notice if either hangs."""
        self._check_accounts()
        if self.desks_open():
            self._context.beat()

    def _check_accounts(self) -> None:
        if self._context.logins:
            self._context.logins.tick(self._context.settings.config.agencies)


def _log_unless_client_left(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """On Windows, accepting a connection that was reset while it waited is an error."""
    if getattr(context.get("exception"), "errno", None) not in (errno.ECONNRESET, errno.ENOTCONN):
        loop.default_exception_handler(context)


def check_certificate(settings: ConsoleSettings) -> None:
    if settings.tls_cert is None:
        return
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        files = " and ".join(str(path) for path in (settings.tls_cert, settings.tls_key) if path)
        cause = "not a matching pair" if isinstance(error, ssl.SSLError) else error.strerror
        raise UsageError(
            f"{files}: cannot be used for TLS ({cause}). Set tls_cert to a PEM certificate "
            "and tls_key to its PEM key, with no passphrase."
        ) from None


def _port_problem(host: str, port: int, error: OSError) -> str:
    cause, fix = {
        errno.EADDRINUSE: ("another program has it", "Stop that program, or choose another --port"),
        errno.EACCES: ("not permitted", "Choose a --port above 1023"),
        errno.EADDRNOTAVAIL: ("not an address of this machine", "Check host in [console]"),
    }.get(error.errno or 0, (str(error), "Check host and port in [console]"))
    return (
        f"The console cannot open port {port} on {host}: {cause}. {fix}. "
        "Listening goes on, and the port is being retried."
    )
