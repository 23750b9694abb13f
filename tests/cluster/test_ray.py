"""A real `spotter listen` on a real two-node Ray cluster, which is taken apart during traffic."""

import contextlib
import importlib.util
import ipaddress
import os
import re
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from spotter.core.messages import BYTES_PER_SECOND
from tests.listening import (
    COMMAND,
    ENVIRONMENT,
    PATIENCE_S,
    Listening,
    events_in,
    pcm_of,
    run_spotter,
)
from tests.support import FIXTURES, free_port, wait_until

pytestmark = [
    pytest.mark.model,
    pytest.mark.ray,
    pytest.mark.skipif(sys.platform == "win32", reason="Ray runs only one node on Windows"),
    pytest.mark.skipif(
        importlib.util.find_spec("ray") is None and os.environ.get("CI") != "true",
        reason="Ray is not installed: python3 run.py setup cluster",
    ),
]

PAUSE = bytes(2 * BYTES_PER_SECOND)
PLANTED = ["utah", "code-blue", "signal-1", "code-3-cover", "mayday"]
IN_THE_MODEL_S = 0.08  # of processor time: more than idling, less than a clip


class TryOut:
    """`spotter cluster serve`. Only its descendants are ever looked at or killed."""

    def __init__(self, folder):
        self.token, self.port, self._folder = secrets.token_urlsafe(), free_port(), folder
        self.options = ["--model", "base", "--threads", 1, "--port", self.port]
        self._environment = ENVIRONMENT | {
            "SPOTTER_CLUSTER_TOKEN": self.token,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(),
            "TMPDIR": str(folder),
            "XDG_DATA_HOME": str(folder),
            "PYTHONDONTWRITEBYTECODE": "",  # or each of Ray's processes compiles it afresh
        }
        arguments = ["cluster", "serve", *self.options, "--nodes", 2, "--replicas", 2]
        with (folder / "output").open("wb") as output:
            self.process = psutil.Popen(
                [*COMMAND, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=self._environment,
            )

    @property
    def output(self):
        return (self._folder / "output").read_text()

    def wait_ready(self):
        """Returns Ray's address."""
        wait_until(
            lambda: "Ready" in self.output or self.process.poll() is not None, 2 * PATIENCE_S
        )
        assert "Ready" in self.output, self.output
        return re.search(r"Started Ray at (\S+),", self.output)[1]

    def command(self, *arguments):
        result = run_spotter("cluster", *arguments, env=self._environment)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def nodes(self):
        raylets = [each for each in self.process.children() if each.name() == "raylet"]
        return sorted(raylets, key=psutil.Process.create_time)

    def listening_hosts(self):
        sockets = []
        for process in family(self.process):
            with contextlib.suppress(psutil.NoSuchProcess):
                sockets += process.net_connections("tcp")
        hosts = [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
        return [ipaddress.ip_address(host.removeprefix("::ffff:")) for host in hosts]

    def files_with_token(self):
        files = [path for path in self._folder.rglob("*") if path.is_file()]
        return [path for path in files if self.token.encode() in path.read_bytes()]


def family(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return [process, *process.children(recursive=True)]
    return []


def kill(process):
    for each in family(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            each.kill()


def replica_on(node):
    for process in family(node):
        with contextlib.suppress(psutil.NoSuchProcess):
            if "ServeReplica" in " ".join(process.cmdline()):
                return process
    return None


def used_s(process):
    return sum(process.cpu_times()[:2])


class Radio:
    def __init__(self, site):
        self.sent = 0
        self._site = site

    def send(self, name):
        self._site.write(pcm_of(FIXTURES / f"{name}.wav") + PAUSE)
        self.sent += 1

    def all_heard(self):
        return len(self._site.seen("transmission")) >= self.sent

    def send_until_busy(self, name, replica):
        """Returns while the replica has a clip in its model. Ray chooses which replica gets one."""
        for clip in [name, *["routine"] * 30]:
            busy_at_s = used_s(replica) + IN_THE_MODEL_S
            self.send(clip)
            wait_until(lambda s=busy_at_s: self.all_heard() or used_s(replica) > s, PATIENCE_S)
            if not self.all_heard():
                return
        pytest.fail("the replica was never given a clip")


@pytest.fixture
def cluster():
    # Not tmp_path, which is too long a path for Ray's sockets.
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        try_out = TryOut(Path(folder))
        yield try_out
        kill(try_out.process)
        try_out.process.wait()


def test_killing_a_replica_a_node_and_the_cluster_loses_no_call_and_doubles_none(cluster, tmp_path):
    address = cluster.wait_ready()
    head, other = cluster.nodes()
    hosts = cluster.listening_hosts()
    assert len(hosts) > 5 and all(host.is_loopback for host in hosts), hosts
    # This process of Ray's asks cloud metadata services, whatever its settings.
    assert not any(
        "dashboard.py" in " ".join(each.cmdline()) for each in cluster.process.children()
    )

    config = f"""
        [recogniser]
        threads = 1
        workers = 1
        url = "http://127.0.0.1:{cluster.port}"
        token = "{cluster.token}"
        deadline_s = 60
    """
    with Listening(tmp_path, "-", config=config) as site:
        compared = cluster.command("overhead", "--calls", 2, "--json", "-c", site.config_path)
        assert events_in(compared)[0]["same_hearings"] == 2
        radio = Radio(site)

        first_replica = replica_on(head)
        radio.send_until_busy("utah", first_replica)
        first_replica.kill()
        wait_until(radio.all_heard, PATIENCE_S)
        wait_until(lambda: replica_on(head) not in (None, first_replica), PATIENCE_S)

        radio.send_until_busy("code-blue", replica_on(other))
        kill(other)
        radio.send("signal-1")
        wait_until(radio.all_heard, PATIENCE_S)
        assert not site.seen("trouble", source="cluster")  # so the new replica heard those

        assert "Stopped" in cluster.command("stop", "--address", address)
        site.wait_for("trouble", source="cluster")
        radio.send("code-3-cover")
        wait_until(radio.all_heard, PATIENCE_S)
        cluster.command("serve", "--address", address, *cluster.options, "--max-replicas", 2)
        site.wait_for("recovered", source="cluster")

        radio.send_until_busy("mayday", replica_on(head))
        kill(cluster.process)
        radio.send("routine")
        assert site.finish() == 0

    assert [alert["codeword"] for alert in site.seen("alert")] == PLANTED
    assert len(site.seen("transmission")) == radio.sent
    assert len(site.seen("trouble", source="cluster")) == 2
    assert not cluster.files_with_token()
    assert cluster.token not in site.stderr + str(site.events)
