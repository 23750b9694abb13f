"""Starts and stops a try-out: a Ray cluster on this machine that only uses loopback."""

import contextlib
import json
import math
import os
import secrets
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

from spotter.cluster.plan import ClusterPlan
from spotter.core.errors import SpotterError, UsageError
from spotter.core.resources import default_data_dir

LOOPBACK = "127.0.0.1"
_OBJECT_STORE_BYTES = 80 * 1024 * 1024  # about the least that Ray accepts; clips do not stay in it
_SYSTEM_CONFIG = {
    "enable_worker_prestart": False,
    "prestart_worker_first_driver": False,
    "enable_metrics_collection": False,
}
_NOTE_VERSION = 1
_STOP_LIMIT_S = 60.0


@contextlib.contextmanager
def start_tryout(plan: ClusterPlan, node_count: int) -> Iterator[str]:
    """Yields its address. Its processes end on leaving, or soon after this one is killed.

    Call `prepare_for_ray` first.
    """
    # Loopback is open to the machine's other users, and Ray runs whatever code it is sent.
    os.environ["RAY_AUTH_MODE"] = "token"
    os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))
    os.environ["RAY_SERVE_ENABLE_HA_PROXY"] = "0"  # it would listen on every interface
    os.environ["RAY_SERVE_ENABLE_DIRECT_INGRESS"] = "0"
    # On a busy machine the proxy needs more than 5 s to start, and Serve would keep replacing it.
    os.environ.setdefault("RAY_SERVE_PROXY_READY_CHECK_TIMEOUT_S", "50")
    # Ray's sockets go in this folder, and macOS's own is too long a path for them.
    parent = "/tmp" if sys.platform == "darwin" else None
    note = _claim_port(plan.host, plan.port)
    folder = tempfile.mkdtemp(prefix="ray-", dir=parent)
    keep_logs = False
    try:
        replicas_each = math.ceil(plan.max_replicas / node_count)
        address: str = _start_node(None, folder, replicas_each, plan).gcs_address
        for _ in range(node_count - 1):
            _start_node(address, folder, replicas_each, plan)
        yield address
    except SpotterError as error:
        keep_logs = True
        raise type(error)(f"{error} Ray's logs are in {folder}.") from None
    finally:
        _end_descendants()
        if not keep_logs:
            shutil.rmtree(folder, ignore_errors=True)
        note.unlink(missing_ok=True)


def stop_tryout(port: int) -> bool:
    """False if none was running."""
    try:
        note = json.loads(_note_path(port).read_text())
        process = psutil.Process(note["pid"])
        if process.create_time() != note["created_s"]:  # its id has gone to another program
            return False
        process.terminate()
    except (OSError, ValueError, KeyError, TypeError, psutil.Error):
        return False
    for _ in range(round(_STOP_LIMIT_S)):
        try:
            if process.status() != psutil.STATUS_ZOMBIE:
                process.wait(1)
        except psutil.TimeoutExpired:
            continue
        except psutil.NoSuchProcess:
            pass
        return True
    raise SpotterError(f"The try-out (process {process.pid}) has not ended. Kill that process.")


def _claim_port(host: str, port: int) -> Path:
    """Returns the file that names this process, so that `stop_tryout` ends it and no other."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        why = str(error.strerror).partition(" (while")[0]
        raise UsageError(
            f"Cannot listen on {host}, port {port} ({why}). Choose another --host or "
            f"--port, or end an earlier try-out with: spotter cluster stop --port {port}"
        ) from None
    me, path = psutil.Process(), _note_path(port)
    note = {"version": _NOTE_VERSION, "pid": me.pid, "created_s": me.create_time()}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(note))
    except OSError as error:
        raise UsageError(f"{path}: cannot be written ({error.strerror}). Check it.") from None
    return path


def _note_path(port: int) -> Path:
    return default_data_dir() / f"cluster-tryout-{port}.json"


def _start_node(head_address: str | None, folder: str, replicas: int, plan: ClusterPlan) -> Any:
    from ray._private import node, parameter

    base: Any = node.Node
    if not hasattr(base, "start_api_server"):
        raise UsageError("The try-out cannot keep this Ray release private. Install Ray 2.61.")

    class QuietNode(base):  # type: ignore[misc]
        def start_api_server(self, **_: object) -> None:
            """Even with the dashboard and usage reports off, it asks cloud metadata services."""

    parameters = parameter.RayParams(
        gcs_address=head_address,
        node_ip_address=LOOPBACK,
        num_cpus=replicas * plan.threads,
        num_gpus=None if plan.gpus else 0,  # None counts the cards
        resources={"TPU": 0},  # finding one leads Ray to a metadata service too
        object_store_memory=_OBJECT_STORE_BYTES,
        temp_dir=folder,
        include_dashboard=False,
        include_log_monitor=False,
        no_monitor=True,
        min_worker_port=0,
        max_worker_port=0,
        dashboard_agent_listen_port=0,
        _system_config=None if head_address else _SYSTEM_CONFIG,
    )
    # Without the dashboard's libraries, a node's agent opens no ports and starts far sooner.
    as_if_absent = mock.patch(
        "ray._private.utils.get_dashboard_dependency_error", return_value=ImportError()
    )
    try:
        with as_if_absent:
            return QuietNode(parameters, head=head_address is None, shutdown_at_exit=False)
    except Exception as error:  # Ray raises the bare class
        raise SpotterError(
            f"Ray did not start ({error}). If the machine is busy, try again."
        ) from None


def _end_descendants() -> None:
    """Ray keeps nothing here that is worth a graceful end."""
    descendants = psutil.Process().children(recursive=True)
    for process in descendants:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(descendants, timeout=3)
