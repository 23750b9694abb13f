"""Runs the real `spotter` command, for end-to-end tests.

with Listening(tmp_path, "-", config='roster = ["Engine 7"]') as spotter:
    spotter.play(FIXTURES / "utah.wav")
    assert spotter.wait_for("alert")["codeword"] == "utah"
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time

from spotter.audio.decode import decode_file
from spotter.core.messages import BYTES_PER_SECOND
from tests.support import REPO, wait_until

COMMAND = [sys.executable, "-m", "spotter"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(REPO), "PYTHONIOENCODING": "utf-8"}
PATIENCE_S = 180


def run_spotter(*arguments, **options):
    """One command to its end; `stdout` and `stderr` are text."""
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    options.setdefault("env", ENVIRONMENT)
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, timeout=2 * PATIENCE_S, **options
    )
    result.stdout, result.stderr = (
        each.decode().replace(os.linesep, "\n") for each in (result.stdout, result.stderr)
    )
    return result


def events_in(stdout, event_type=None):
    events = [json.loads(line) for line in stdout.splitlines()]
    return [event for event in events if event_type in (None, event["type"])]


def pcm_of(path):
    """Mono, 16-bit, 16 kHz: what `listen -` expects."""
    return b"".join(decode_file(path))


def write_config(folder, text="", model="base"):
    """`text` on top of a quick model and one thread, unless it chooses its own."""
    if not any(line.strip().startswith("model ") for line in text.splitlines()):
        text = f'model = "{model}"\n{text}'
    if "[recogniser]" not in text:
        text += "\n[recogniser]\nthreads = 1\nworkers = 1\n"
    path = folder / "spotter.toml"
    path.write_text(text)
    return path


class Listening:
    """`spotter listen --json` with its config and data in `folder`, on a free port by default.

    Entering waits for `ready`, unless `wait_ready` is false. To restart, make another on the
    same folder.
    """

    def __init__(self, folder, *arguments, config="", model="base", port=0, wait_ready=True):
        self.config_path = write_config(folder, config, model)
        self.data_dir = folder / "data"
        self.events = []
        self._wait_ready = wait_ready
        self._log_path = folder / "stderr.log"
        flags = ["--json", "--config", self.config_path, "--data-dir", self.data_dir]
        flags += [] if port is None else ["--port", port]
        with self._log_path.open("ab") as log:
            self.process = subprocess.Popen(
                [*COMMAND, "listen", *map(str, (*arguments, *flags))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=ENVIRONMENT,
            )
        self._reader = threading.Thread(target=self._collect, daemon=True)
        self._reader.start()

    def __enter__(self):
        try:
            if self._wait_ready:
                self.wait_for("ready")
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def url(self):
        """The console's address, with no slash at its end."""
        return self.wait_for("ready")["url"].rstrip("/")

    @property
    def stderr(self):
        return self._log_path.read_text()

    def seen(self, event_type, **fields):
        """The events so far of this type that have these field values."""
        wanted = {"type": event_type, **fields}
        return [e for e in list(self.events) if all(e.get(k) == v for k, v in wanted.items())]

    def wait_for(self, event_type, timeout_s=PATIENCE_S, **fields):
        """The first such event, past or future."""
        with contextlib.suppress(AssertionError):
            wait_until(
                lambda: self.seen(event_type, **fields) or not self._reader.is_alive(), timeout_s
            )
        found = self.seen(event_type, **fields)
        assert found, f"no {event_type} {fields} in {self.events}\n{self.stderr}"
        return found[0]

    def write(self, pcm):
        self.process.stdin.write(pcm)
        self.process.stdin.flush()

    def play(self, path, realtime=False, from_s=0, to_s=3600):
        """Sends a file to standard input, which then stays open and silent."""
        pcm = pcm_of(path)[from_s * BYTES_PER_SECOND : to_s * BYTES_PER_SECOND]
        step = BYTES_PER_SECOND // 10 if realtime else len(pcm)
        began_s = time.monotonic()
        for at in range(0, len(pcm), step):
            time.sleep(max(0, began_s + at / BYTES_PER_SECOND - time.monotonic()))
            self.write(pcm[at : at + step])

    def finish(self):
        """Ends standard input, and returns the exit status."""
        self.process.stdin.close()
        return self._wait()

    def stop(self, signal_number=signal.SIGTERM):
        self.process.send_signal(signal_number)
        return self._wait()

    def kill(self):
        self.process.kill()
        self._wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()

    def _wait(self):
        status = self.process.wait(PATIENCE_S)
        self._reader.join(PATIENCE_S)
        return status

    def _collect(self):
        with self.process.stdout as lines:
            for line in lines:
                self.events.append(json.loads(line))
