"""Faults one at a time. Each returns what it saw, or raises BrokenPromiseError."""

import shutil
import signal
import socket
import sqlite3
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path

import psutil

from spotter.core.events import Json
from spotter.core.messages import BYTES_PER_SECOND
from spotter.core.wav import wav_bytes
from spotter.incidents.store.schema import FILE_NAME as INCIDENT_STORE
from spotter.selfcheck.results import CannotTryError, require, wait_for
from spotter.selfcheck.rig.clips import duress_call
from spotter.selfcheck.rig.listener import ListenProcess
from spotter.selfcheck.rig.peers import WebhookReceiver, upload
from spotter.selfcheck.rig.site import Site
from spotter.speech.store import ensure_model
from spotter.supervision.faults import FILE_NAME as LOSSES

# The mount exists only for the process under test, and goes with it.
_ON_SMALL_DISK = ("unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=8m none "$0" && exec "$@"')
_READ_ONLY = ("unshare", "-rm", "sh", "-c", 'mount --bind -o ro "$0" "$0" && exec "$@"')


def disk_full(site: Site) -> str:
    site.data_dir.mkdir()
    site.configure("[supervision]\nlow_disk_mb = 1\n")
    wrapper = (*_ON_SMALL_DISK, str(site.data_dir))
    can_mount = _works(wrapper)
    if not can_mount and not hasattr(psutil, "RLIMIT_FSIZE"):
        raise CannotTryError("needs Linux")
    with ListenProcess(site, wrapper=wrapper if can_mount else ()) as listener:
        with (_disk_filled if can_mount else _growth_forbidden)(listener.settled()):
            # Small writes still fit in the store's journal, so the disk's own check is first.
            named = listener.expect_trouble("space", source="disk" if can_mount else "store")
            alert = listener.sound_alarm()
            listener.expect_trouble("space", source="store", cause="incidents")
            status = upload(listener.http, wav_bytes(bytes(1024**2))).status_code
            require(status >= 500, f"an upload that could not be stored was answered {status}")
        listener.expect("recovered", source="store", cause="incidents")
        _require_stored(listener, alert)
    how = "tmpfs" if can_mount else "file size limit"
    return f"{how}; {named}; alarm sounded, and was stored once there was room"


def disk_read_only(site: Site) -> str:
    with ListenProcess(site) as listener:
        _require_stored(listener, alert := listener.sound_alarm())
    if not _works(wrapper := (*_READ_ONLY, str(site.data_dir))):
        raise CannotTryError("needs Linux, and permission to mount")
    with ListenProcess(site, wrapper=wrapper) as listener:
        listener.expect("alert", id=alert["id"])
        shown = [(each["id"], each["state"]) for each in listener.get("/api/incidents")]
        require(shown == [(alert["id"], "open")], f"the console shows {shown}")
        listener.http.post(f"/api/incidents/{alert['id']}/ack", json={}).raise_for_status()
        listener.expect("trouble", source="store")
    return "an alert left open by a crash sounded again and was acknowledged; store named"


def _works(wrapper: tuple[str, ...]) -> bool:
    is_there = shutil.which(wrapper[0]) is not None
    return is_there and not subprocess.run([*wrapper, "true"], capture_output=True).returncode


@contextmanager
def _disk_filled(listener: ListenProcess) -> Iterator[None]:
    filler = Path(f"/proc/{listener.process.pid}/root{listener.site.data_dir}/filler")
    enough = threading.Event()

    def keep_full() -> None:  # a store that closes gives back the space of its journal
        while not enough.wait(0.05):
            with suppress(OSError), filler.open("ab") as file:
                while True:
                    file.write(bytes(64 * 1024))

    thread = threading.Thread(target=keep_full)
    thread.start()
    try:
        yield
    finally:
        enough.set()
        thread.join()
        filler.unlink(missing_ok=True)


@contextmanager
def _growth_forbidden(listener: ListenProcess) -> Iterator[None]:
    before = listener.process.rlimit(psutil.RLIMIT_FSIZE)
    listener.process.rlimit(psutil.RLIMIT_FSIZE, (4096, before[1]))
    yield
    listener.process.rlimit(psutil.RLIMIT_FSIZE, before)


def store_locked(site: Site) -> str:
    with ListenProcess(site) as listener:
        listener.settled()
        with closing(sqlite3.connect(site.data_dir / INCIDENT_STORE, timeout=60)) as other_program:
            other_program.execute("BEGIN EXCLUSIVE")
            named = listener.expect_trouble("locked", source="store")
            alert = listener.sound_alarm()
        listener.expect("recovered", source="store")
        _require_stored(listener, alert)
    return f"{named}; alarm sounded, and was stored once unlocked"


def store_corrupt(site: Site) -> str:
    with WebhookReceiver().open() as receiver:
        site.configure(receiver.config)
        with ListenProcess(site) as listener:
            listener.settled().launched.stdin.close()
            listener.wait_for_exit()
        ruined = {path: b"noise " * 100 + path.read_bytes()[600:] for path in site.stores()}
        for path, content in ruined.items():
            path.write_bytes(content)
        with ListenProcess(site) as listener:
            _require_stored(listener, listener.sound_alarm())
            for path, content in ruined.items():
                wait_for(partial(_troubles_name, listener, path.name), f"news of {path.name}")
                kept = [each.read_bytes() for each in site.data_dir.glob(f"{path.name}.corrupt*")]
                require(content in kept, f"{path.name} was not kept as it was")
    return f"all {len(ruined)} named and set aside byte for byte; alarm sounded and was stored"


def _troubles_name(listener: ListenProcess, name: str) -> bool:
    return any(name in each["message"] for each in listener.seen("trouble"))


def clock_stepped(site: Site, step_s: float) -> str:
    delivered: list[Json] = []
    with WebhookReceiver(delivered.append).open() as receiver:
        site.configure(f"[incidents]\nescalate_after_s = 2\n{receiver.config}")
        with ListenProcess(site) as listener:
            listener.settled().launched.clock_offset_s.value = step_s
            named = listener.expect_trouble("forward" if step_s > 0 else "back", source="clock")
            alert = listener.sound_alarm()
            listener.launched.clock_offset_s.value = 2 * step_s
            listener.expect("update", id=alert["id"], change="escalated")
            wait_for(lambda: delivered, "the notification")
            _require_stored(listener, alert)
    return f"{named}; alarm sounded, was delivered, and escalated across a second step"


def port_taken(site: Site) -> str:
    with (
        socket.create_server(("127.0.0.1", 0)) as other_program,
        ListenProcess(site, port=(port := other_program.getsockname()[1])) as listener,
    ):
        message = listener.expect("trouble", source="console")["message"]
        require(str(port) in message, f"the trouble does not name the port: {message}")
        alert = listener.sound_alarm()
        other_program.close()
        listener.expect("recovered", source="console")
        _require_stored(listener, alert)
    return "named; alarm sounded; the console came up once the port was free"


def model_damaged(site: Site) -> str:
    copy = shutil.copytree(ensure_model(site.model), site.folder / "model")
    with (copy / "model.bin").open("r+b") as weights:
        weights.seek(1024 * 1024)
        weights.write(b"noise" * 1000)
    site.configure(model=str(copy))
    with ListenProcess(site) as listener:
        status = listener.wait_for_exit()
        require(status == 2 and not listener.seen("ready"), f"it ended with status {status}")
        require("model.bin" in listener.stderr, f"the file is not named: {listener.stderr}")
    site.configure(model=str(copy), fallback=site.model)
    with ListenProcess(site) as listener:
        listener.sound_alarm()
        require(_troubles_name(listener, "model.bin"), "the change of model was not announced")
    return "file named; alarm sounded by the fallback model; with none, exit status 2"


def no_network(site: Site) -> str:
    delivered: list[Json] = []
    with WebhookReceiver(delivered.append) as receiver:
        site.configure(f'[supervision]\nheartbeat_url = "{receiver.url}"\n{receiver.config}')
        with ListenProcess(site) as listener:
            alert = listener.settled().sound_alarm()
            named = listener.expect_trouble("refused", cause="delivery")
            listener.expect("trouble", source="heartbeat")
            receiver.open()
            wait_for(lambda: any(each["id"] == alert["id"] for each in delivered), "the delivery")
            listener.expect("recovered", cause="delivery")
    return f"alarm sounded; {named}; delivered once the destination was back"


def folder_gone(site: Site) -> str:
    folder = site.folder / "calls"
    folder.mkdir()
    with WebhookReceiver().open() as monitor:
        site.configure(f'[supervision]\nheartbeat_url = "{monitor.url}"\nheartbeat_every_s = 1\n')
        with ListenProcess(site, source=str(folder)) as listener:
            listener.settled()
            wait_for(lambda: monitor.heartbeats, "a heartbeat")
            folder.rmdir()
            named = listener.expect_trouble(str(folder), source=folder.name)
            require(listener.http.get("/healthz").status_code == 503, "/healthz says all is well")
            before = monitor.heartbeats
            time.sleep(4)
            require(monitor.heartbeats <= before + 1, "the heartbeat went on")  # one in flight
            folder.mkdir()
            (folder / "call.wav").write_bytes(wav_bytes(duress_call()))
            listener.expect("alert", codeword="utah")
            listener.expect("recovered", source=folder.name)
            wait_for(lambda: monitor.heartbeats > before + 1, "the heartbeat to resume")
            gaps = listener.get("/api/gaps")
            require(any(gap["source"] == folder.name for gap in gaps), "no gap was recorded")
    return f"{named}; 503, heartbeat stopped, gap recorded; resumed unaided"


def config_cut(site: Site) -> str:
    delivered: list[Json] = []
    with WebhookReceiver(delivered.append).open() as receiver:
        site.configure(receiver.config)
        with ListenProcess(site) as listener:
            listener.settled()
            site.configure()
            named = listener.expect_trouble("nobody is paged", cause="no-destination")
            wait_for(lambda: delivered, "the destination to be told")
            wait_for((site.data_dir / LOSSES).exists, "the trouble to be stored")
        with ListenProcess(site) as listener:
            listener.expect("trouble", cause="no-destination")
    return f"{named}; the destination was told; the trouble stood through a crash"


def worker_fails(site: Site, signal_name: str) -> str:
    with ListenProcess(site) as listener:
        (worker,) = listener.settled().process.children()
        try:
            worker.send_signal(signal.Signals[signal_name])
            listener.send(duress_call() + bytes(BYTES_PER_SECOND))
            named = listener.expect_trouble("restarted", source="recogniser", cause="failed")
            listener.expect("alert", codeword="utah")
            listener.expect("recovered", source="recogniser", cause="failed")
            wait_for(lambda: not worker.is_running(), "the old process to go")
        finally:
            with suppress(psutil.NoSuchProcess):
                worker.kill()
    return f"{named}; replaced, and the call that waited was caught"


def asked_to_stop(site: Site, signal_name: str) -> str:
    with ListenProcess(site, afresh=True) as listener:
        children = listener.settled().process.children()
        listener.send(duress_call()[: -BYTES_PER_SECOND // 2])  # the speaker has not finished
        listener.process.send_signal(signal.Signals[signal_name])
        status = listener.wait_for_exit()
        require(status == 0, f"it ended with status {status}")
        require("Traceback" not in listener.stderr, listener.stderr)
        alert = listener.expect("alert", codeword="utah")
        wait_for(lambda: not any(map(_is_alive, children)), "its worker to end")
    with ListenProcess(site) as listener:
        _require_stored(listener, alert)
        reasons = {gap["reason"] for gap in listener.get("/api/gaps")}
        require("stopped" in reasons and "crashed" not in reasons, f"recorded as {reasons}")
    return "the call in hand alerted and was stored; exit status 0; the stop was recorded"


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _require_stored(listener: ListenProcess, alert: Json) -> None:
    def on_disk() -> bool:
        response = listener.http.get("/api/history/incidents")
        return response.is_success and alert["id"] in {e["id"] for e in response.json()["items"]}

    wait_for(on_disk, "the alert to be stored", every_s=0.2)
