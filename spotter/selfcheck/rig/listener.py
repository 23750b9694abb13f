"""One `spotter listen` process, seen only from outside: its events, its HTTP and its files."""

import json
import signal
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import httpx
import psutil

from spotter.core.events import Json
from spotter.core.messages import BYTES_PER_SECOND
from spotter.selfcheck.results import require, wait_for
from spotter.selfcheck.rig import launch
from spotter.selfcheck.rig.clips import duress_call
from spotter.selfcheck.rig.peers import open_client
from spotter.selfcheck.rig.site import Site


class ListenProcess:
    """Leaving the `with` block kills it."""

    def __init__(
        self,
        site: Site,
        source: str = "-",
        port: int = 0,
        afresh: bool = False,
        wrapper: Sequence[str] = (),
        memory_cap_bytes: int | None = None,
        on_event: Callable[[Json], None] = lambda _: None,
    ) -> None:
        self.site = site
        self.events: list[Json] = []
        self._on_event = on_event
        self._log = site.folder / "stderr.log"
        if not site.config_path.exists():
            site.configure()
        arguments = ["listen", source, "--json", "--port", str(port)]
        arguments += ["--config", str(site.config_path), "--data-dir", str(site.data_dir)]
        if afresh or wrapper:
            self.launched = launch.start_afresh(arguments, self._log, wrapper)
        else:
            self.launched = launch.start_forked(arguments, self._log, memory_cap_bytes)
        self._reader = threading.Thread(target=self._collect, daemon=True)
        self._reader.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        if "http" in vars(self):
            self.http.close()
        for pipe in (self.launched.stdin, self.launched.stdout):
            with suppress(OSError):
                pipe.close()

    @cached_property
    def process(self) -> psutil.Process:
        return psutil.Process(self.launched.pid)

    @cached_property
    def port(self) -> int:
        """Asked of the system, since the console is served before `ready` names it."""

        def find() -> int | None:
            self._require_running()
            held = self.process.net_connections("tcp")
            return next((each.laddr.port for each in held if each.status == "LISTEN"), None)

        return wait_for(find, "the console", every_s=0.05)

    @cached_property
    def http(self) -> httpx.Client:
        return open_client(f"http://127.0.0.1:{self.port}")

    @property
    def stderr(self) -> str:
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def get(self, path: str, **query: Any) -> Any:
        return self.http.get(path, params=query).raise_for_status().json()

    def seen(self, event_type: str, **fields: object) -> list[Json]:
        wanted = {"type": event_type, **fields}.items()
        return [each for each in self.events[:] if all(each.get(k) == v for k, v in wanted)]

    def expect(self, event_type: str, **fields: object) -> Json:
        """The first such event, past or to come."""

        def find() -> list[Json]:
            ended = not self._reader.is_alive()
            if not (found := self.seen(event_type, **fields)) and ended:
                self._require_running()
            return found

        return wait_for(find, " ".join([event_type, *map(str, fields.values())]))[0]

    def settled(self) -> Self:
        """Waits until it is ready and has passed its self-test."""
        self.expect("ready")

        def outcome() -> Json | None:
            self_test: Json = self.get("/api/status")["self_test"]
            return None if self_test["passed"] is None else self_test

        self_test = wait_for(outcome, "the self-test", every_s=0.2)
        require(self_test["passed"], f"the self-test failed: {self_test['message']}")
        return self

    def expect_trouble(self, words: str, **fields: object) -> str:
        """Call it as the fault is caused. Returns how soon the trouble came."""
        began_s = time.monotonic()
        message = self.expect("trouble", **fields)["message"]
        took_s = time.monotonic() - began_s
        require(words in message, f'the trouble does not say "{words}": {message}')
        require(took_s <= (self.site.trouble_within_s or took_s), f"named after {took_s:.1f} s")
        return f"named in {took_s:.1f} s"

    def send(self, pcm: bytes) -> None:
        self.launched.stdin.write(pcm)
        self.launched.stdin.flush()

    def sound_alarm(self) -> Json:
        """Speaks a duress call, and returns its alert."""
        self.send(duress_call() + bytes(BYTES_PER_SECOND))
        return self.expect("alert", codeword="utah")

    def kill(self) -> None:
        if self.launched.exit_status() is None:
            with suppress(psutil.NoSuchProcess):
                self.process.send_signal(signal.SIGKILL)
        self.wait_for_exit()

    def wait_for_exit(self) -> int | None:
        wait_for(lambda: self.launched.exit_status() is not None, "it to exit", every_s=0.005)
        self._reader.join(10)
        return self.launched.exit_status()

    def _require_running(self) -> None:
        if (status := self.launched.exit_status()) is not None:
            last_words = "".join(self.stderr.strip().splitlines()[-1:])
            require(False, f"it exited with status {status}: {last_words}")

    def _collect(self) -> None:
        for line in self.launched.stdout:
            if line.endswith(b"\n"):  # a kill can cut the last one short
                event = json.loads(line)
                self.events.append(event)
                self._on_event(event)
