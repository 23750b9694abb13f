"""The site's side against a replica's real HTTP side, on a socket, with no Ray."""

import asyncio
import contextlib
import subprocess
import sys
import threading

import httpx
import psutil
import pytest
import uvicorn
from starlette.requests import Request as HttpRequest
from starlette.responses import PlainTextResponse

from spotter.cluster.batches import BatchRunner
from spotter.cluster.endpoint import Endpoint
from spotter.cluster.site_tokens import VARIABLE, load_tokens
from spotter.core.errors import UsageError
from spotter.core.hearing import Evidence, Hearing, Request, Vocabulary
from spotter.core.loop import Loop
from spotter.core.messages import BYTES_PER_SECOND, Segment
from spotter.running.model_setup import open_workers
from spotter.settings.config import Config
from spotter.settings.load import load_config
from spotter.settings.recogniser import RecogniserSettings
from spotter.workers import failover, wire
from spotter.workers.backlog import Job
from spotter.workers.failover import ClusterMonitor, Failover
from spotter.workers.remote import ClusterError, RemoteRecogniser
from spotter.workers.scheduler import Scheduler
from spotter.workers.wire import identity_of
from tests.listening import ENVIRONMENT, events_in, run_spotter, write_config
from tests.stub import StubRecogniser
from tests.support import FIXTURES, FakeClock, FaultLog, free_port, wait_until

TOKEN = "first-site-0123456789"
IDENTITY = wire.RecogniserIdentity(
    protocol=1, method=1, model="base", model_sha256="aa", release="1.0"
)
CLIP = Request(bytes(range(256)), Vocabulary(("utah", "código rojo"), ("utah",), ("Engine",)))
TRIAL = Request(bytes(2), Vocabulary(()))
EVIDENCE = Evidence("utah", "Utah", (0, 4), 0.1, 1 / 3, (("margin", float("-inf")),))
REMOTE, LOCAL = Hearing("remote", (EVIDENCE,), ("other",), sounds=b"\0\xff"), Hearing("local")


class Replica:
    """Hands in a transcript in place of the model, and can be made to stall or fail."""

    def __init__(self, tokens):
        self.identity = IDENTITY
        self.url = None
        self.received = []
        self.stalled = False
        self.failures_left = 0
        self._tokens = tokens

    async def __call__(self, scope, receive, send):
        if self.failures_left:
            self.failures_left -= 1
            response = PlainTextResponse("the replica died", 500)
        else:
            endpoint = Endpoint(self.identity, self._tokens, self._recognise)
            response = await endpoint.respond(HttpRequest(scope, receive))
        await response(scope, receive, send)

    async def _recognise(self, request):
        self.received.append(request)
        while self.stalled:
            await asyncio.sleep(0.02)
        return wire.AnswerBody(hearing=REMOTE, model_s=0.0)

    def remote(self, token=TOKEN, deadline_s=30):
        settings = RecogniserSettings(url=self.url, token=token, deadline_s=deadline_s)
        return RemoteRecogniser(settings, IDENTITY)

    def config(self, token=TOKEN):
        return f'[recogniser]\nthreads = 1\nurl = "{self.url}"\ntoken = "{token}"\ndeadline_s = 30'


@pytest.fixture
def replica(tmp_path):
    path = tmp_path / "tokens.txt"
    path.write_text(f"# county\r\n{TOKEN} \r\n\r\nsecond-site-0123456789\r\n", "utf-16")
    replica, port = Replica(load_tokens(path)), free_port()
    replica.url = f"http://127.0.0.1:{port}"
    options = {"port": port, "lifespan": "off", "loop": "asyncio", "log_config": None}
    server = uvicorn.Server(uvicorn.Config(replica, **options))
    thread = threading.Thread(target=server.run)
    thread.start()
    wait_until(lambda: server.started)
    yield replica
    replica.stalled, server.should_exit = False, True
    thread.join()


def failure_of(remote, request=CLIP):
    with pytest.raises(ClusterError) as caught:
        remote.recognise([request])
    return caught.value


@pytest.mark.parametrize("token", [TOKEN, "second-site-0123456789"])
def test_a_clip_its_vocabulary_and_its_hearing_cross_unchanged(replica, token):
    assert replica.remote(token).recognise([CLIP]) == [REMOTE]
    assert replica.received == [CLIP]


def test_only_a_known_token_gets_in(replica):
    error = failure_of(replica.remote(TOKEN + "x"))
    assert error.cause == "token" and TOKEN not in str(error)
    assert httpx.get(replica.url + wire.ABOUT_PATH, trust_env=False).status_code == 401
    assert not replica.received


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"protocol": 2}, "protocol 2"),
        ({"method": 7}, "recognition method 7"),
        ({"model": "small", "model_sha256": "bb"}, 'model "small", and this site "base"'),
        ({"model_sha256": "bb"}, 'other files for the model "base"'),
    ],
)
def test_a_mismatch_is_named_and_recognition_stays_local(replica, change, named):
    replica.identity = IDENTITY.model_copy(update=change)
    faults = FaultLog()
    cluster = ClusterMonitor(replica.remote(), TRIAL, faults, FakeClock())
    assert Failover(cluster, StubRecogniser(LOCAL)).recognise([CLIP]) == [LOCAL]
    assert named in faults.active["cluster", "mismatch"]
    assert not replica.received


def test_the_same_model_under_another_name_is_no_mismatch(replica):
    replica.identity = IDENTITY.model_copy(update={"model": "/models/base", "release": "1.1"})
    assert replica.remote().recognise([CLIP]) == [REMOTE]


@pytest.mark.parametrize(
    ("clip", "named"),
    [
        (Request(bytes(30 * BYTES_PER_SECOND + 2), CLIP.vocabulary), "longer than 30 s"),
        (Request(bytes(3), CLIP.vocabulary), "whole 16-bit"),
        (Request(bytes(2), Vocabulary(("a",) * 2001)), "more than 2000 phrases"),
        (Request(bytes(2), Vocabulary((), ("a" * 201,))), "longer than 200 characters"),
        (Request(bytes(2), Vocabulary((), longer_forms=(("a" * 201, "a"),))), "200 char"),
    ],
)
def test_limits_are_named(replica, clip, named):
    assert named in str(failure_of(replica.remote(), clip))
    assert not replica.received


def test_the_longest_clip_is_taken_and_other_bodies_are_refused(replica):
    assert replica.remote().recognise([Request(bytes(30 * BYTES_PER_SECOND), CLIP.vocabulary)])
    headers = {"authorization": f"Bearer {TOKEN}", wire.IDENTITY_HEADER: IDENTITY.key}
    too_big = bytes(wire.MAX_BODY_BYTES + 1)
    with httpx.Client(base_url=replica.url, headers=headers, trust_env=False) as client:
        for body, status in ((too_big, 413), (iter([too_big]), 413), (b"{", 422), (b"{}", 422)):
            assert client.post(wire.RECOGNISE_PATH, content=body).status_code == status


def test_a_clip_lost_with_a_replica_is_sent_again_without_trouble(replica):
    replica.failures_left = 1
    assert replica.remote().recognise([CLIP]) == [REMOTE]
    replica.failures_left = 99
    assert failure_of(replica.remote()).cause == "failing"


@pytest.mark.slow
def test_a_slow_cluster_costs_one_deadline_and_is_used_again_once_it_is_well(replica):
    faults, clock = FaultLog(), FakeClock()
    cluster = ClusterMonitor(replica.remote(deadline_s=2), TRIAL, faults, clock)
    recogniser = Failover(cluster, StubRecogniser(LOCAL))
    replica.stalled = True
    assert recogniser.recognise([CLIP]) == [LOCAL]
    assert "no answer within 2 s" in faults.active["cluster", "unavailable"]
    clock.advance(failover.FIRST_REST_S)
    cluster.tick()  # it answers `about`, yet cannot hear: that is not well
    assert recogniser.recognise([CLIP, CLIP]) == [LOCAL, LOCAL]
    assert replica.received.count(CLIP) == 1

    replica.stalled = False
    wait_until(lambda: clock.advance(failover.FIRST_REST_S) or cluster.tick() or cluster.is_up)
    assert recogniser.recognise([CLIP]) == [REMOTE]
    assert [kind for kind, *_ in faults.history] == ["trouble", "recovered"]


@pytest.mark.slow
def test_a_loss_is_found_with_no_traffic_and_each_relapse_doubles_the_rest(replica):
    clock = FakeClock()
    cluster = ClusterMonitor(replica.remote(), TRIAL, FaultLog(), clock)
    rests_s = []
    for _ in range(3):
        replica.failures_left = 99
        clock.advance(failover.HEARTBEAT_S)
        cluster.tick()
        replica.failures_left, down_at_s = 0, clock.monotonic_s()
        while not cluster.is_up:
            clock.advance(1)
            cluster.tick()
        rests_s.append(clock.monotonic_s() - down_at_s)
    assert rests_s == [2, 4, 8]


@pytest.mark.model
def test_many_channels_are_at_the_cluster_at_once_with_one_local_model(replica):
    replica.identity, replica.stalled = identity_of("base"), True
    settings = RecogniserSettings(
        url=replica.url, token=TOKEN, deadline_s=60, remote_workers=6, workers=1, threads=1
    )
    faults, clock, heard = FaultLog(), FakeClock(), []
    scheduler = Scheduler(Loop(), faults, clock)

    def submit(clip):
        for channel in "abcdef":
            segment = Segment(channel, channel, channel, 0.0, 1.0, 0.0, clip)
            scheduler.submit(Job(channel, 0.0, heard.append, segment, lambda: CLIP))

    before = set(psutil.Process().children())
    with open_workers(Config(model="base", recogniser=settings), faults) as workers:
        scheduler.prepare(workers)
        scheduler.start()
        submit(CLIP.pcm)
        wait_until(lambda: len(replica.received) == 6)
        replica.stalled = False
        wait_until(lambda: heard == [REMOTE] * 6)
        replica.failures_left = 9999
        submit(CLIP.pcm)
        wait_until(lambda: len(heard) == 12, 180)
        assert None not in heard and heard.count(REMOTE) == 6
        assert [worker.on_duty() for worker in workers] == [True] + [False] * 5
        assert len(set(psutil.Process().children()) - before) == 1
        scheduler.stop()


@pytest.mark.model
def test_replay_uses_the_cluster_and_carries_on_without_it(replica, tmp_path):
    replica.identity = identity_of("base")
    arguments = ["replay", FIXTURES / "utah.wav", "--json", "-c"]
    result = run_spotter(*arguments, write_config(tmp_path, replica.config()))
    assert [each["text"] for each in events_in(result.stdout, "transmission")] == ["remote"]

    result = run_spotter(*arguments, write_config(tmp_path, replica.config(TOKEN + "x")))
    assert [each["cause"] for each in events_in(result.stdout, "trouble")] == ["token"]
    assert [each["codeword"] for each in events_in(result.stdout, "alert")] == ["utah"]
    assert TOKEN not in result.stdout + result.stderr


@pytest.mark.model
def test_check_names_a_cluster_with_another_model(replica, tmp_path):
    replica.identity = identity_of("base").model_copy(update={"model": "tiny", "model_sha256": ""})
    result = run_spotter("check", "-", "--json", "-c", write_config(tmp_path, replica.config()))
    (check,) = [each for each in events_in(result.stdout) if each["subject"] == "cluster"]
    assert check["outcome"] == "failed" and 'runs the model "tiny"' in check["message"]
    assert result.returncode == 1


@pytest.mark.slow
def test_a_site_never_imports_ray():
    code = "import sys, spotter.cli.main, spotter.running.live.instance, spotter.cluster.overhead, "
    code += "spotter.workers.failover; sys.exit('ray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT).returncode == 0


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ('url = "http://head:8471"', "token"),
        ('url = "http://head:8471"\ntoken = "hush"', "16 to 512"),
        (f'url = "head:8471"\ntoken = "{TOKEN}"', "recogniser.url"),
        (f'url = "http://head:port"\ntoken = "{TOKEN}"', "recogniser.url"),
        (f'url = "http://me:hush@head"\ntoken = "{TOKEN}"', "no password"),
    ],
)
def test_a_mistake_in_the_config_is_named_without_its_secret(tmp_path, keys, named):
    with pytest.raises(UsageError) as caught:
        load_config(write_config(tmp_path, f"[recogniser]\n{keys}"))
    message = str(caught.value)
    assert named in message and "hush" not in message and TOKEN not in message


@pytest.mark.parametrize(("token", "named"), [("", f"Set {VARIABLE}"), ("hush", "16 to 512")])
def test_serving_needs_a_sound_token(monkeypatch, token, named):
    monkeypatch.setenv(VARIABLE, token)
    with pytest.raises(UsageError, match=named) as caught:
        load_tokens(None)
    assert "hush" not in str(caught.value)


def test_one_bad_clip_fails_alone_and_a_broken_model_fails_its_health_check():
    model, bad = StubRecogniser(REMOTE), Request(b"??", Vocabulary(()))
    runner = BatchRunner(model, TRIAL, FakeClock())
    model.hears = lambda request: 1 / (request != bad) and REMOTE
    assert [each and each.hearing for each in runner.run([CLIP, bad, CLIP])] == [
        REMOTE,
        None,
        REMOTE,
    ]
    runner.check_health()
    model.hears = lambda request: 1 / 0
    with contextlib.suppress(ZeroDivisionError):
        runner.run([CLIP])
    with pytest.raises(RuntimeError, match="test call"):
        runner.check_health()


def test_a_hung_model_fails_its_health_check():
    model, clock = StubRecogniser(REMOTE), FakeClock()
    runner = BatchRunner(model, TRIAL, clock)

    def hang(request):
        runner.check_health()
        clock.advance(61)
        with pytest.raises(RuntimeError, match="hung"):
            runner.check_health()
        return REMOTE

    model.hears = hang
    assert runner.run([CLIP])[0].hearing == REMOTE
    runner.check_health()
