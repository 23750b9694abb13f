import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from spotter.console import connections
from spotter.console.access import MAX_BODY_BYTES
from spotter.console.broadcast import MAX_QUEUED_EVENTS, Broadcast
from spotter.console.limits import BURST_S
from spotter.console.roles import Desk
from tests.console.rig import Rig, first
from tests.support import FakeClock, wait_until


def connect(rig):
    return socket.create_connection(("127.0.0.1", rig.port), timeout=60)


def test_a_large_body_is_refused_before_it_is_sent(rig):
    with connect(rig) as link:
        link.sendall(
            b"POST /api/incidents HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999999999\r\n\r\n"
        )
        assert link.recv(100).startswith(b"HTTP/1.1 413")


def test_a_large_body_of_unstated_length_is_refused(rig):
    answer = rig.http.post("/api/incidents", content=iter([b" " * MAX_BODY_BYTES, b"{}"]))
    assert (answer.status_code, rig.manager.active()) == (413, [])


def test_a_flood_is_refused_and_the_dispatcher_can_still_acknowledge(tmp_path):
    with Rig(tmp_path, "[console]\nmax_requests_per_s = 2", FakeClock()) as rig:
        alert_id = rig.alert()
        for method, path in [("GET", "/api/incidents"), ("POST", "/api/incidents/nothing/ack")]:
            answers = [rig.http.request(method, path) for _ in range(2 * BURST_S + 1)]
            assert [each.status_code == 429 for each in answers] == [False] * 2 * BURST_S + [True]
            assert answers[-1].headers["retry-after"] == "1"

        assert rig.http.get("/api/state").status_code == 200
        assert rig.http.post(f"/api/incidents/{alert_id}/ack").json()["state"] == "acknowledged"
        rig.clock.advance(1)
        assert rig.http.get("/api/incidents").status_code == 200


def test_slow_searches_do_not_hold_up_an_acknowledgement(rig, monkeypatch):
    alert_id = rig.alert()
    released = threading.Event()
    monkeypatch.setattr(
        rig.manager.history, "incident_page", lambda _: {"waited": released.wait(120)}
    )
    with ThreadPoolExecutor(61) as pool:
        searches = [pool.submit(rig.http.get, "/api/history/incidents") for _ in range(61)]
        (one_too_many,) = wait_until(lambda: [each for each in searches if each.done()])
        assert one_too_many.result().status_code == 503
        for path in (f"/api/audio/{alert_id}", f"/api/incidents/{alert_id}", "/api/desk"):
            assert rig.http.get(path).status_code == 200
        assert rig.http.post(f"/api/incidents/{alert_id}/ack").status_code == 200
        assert sum(each.done() for each in searches) == 1
        released.set()


def test_idle_connections_make_way_for_a_dispatcher(tmp_path):
    with Rig(tmp_path, "[console]\nmax_connections = 16") as rig, ExitStack() as stack:
        events = stack.enter_context(rig.events())
        idle = [stack.enter_context(connect(rig)) for _ in range(40)]
        assert b"Too many connections" in idle[0].recv(1000)
        alert_id = rig.alert()
        assert first(events, "alert")["id"] == alert_id
        assert rig.http.post(f"/api/incidents/{alert_id}/ack").status_code == 200


def test_a_newcomer_is_heard_when_slow_requests_hold_every_connection(tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "GRACE_S", 600)
    searching, released = threading.Event(), threading.Event()
    with Rig(tmp_path, "[console]\nmax_connections = 16") as rig, ExitStack() as stack:
        alert_id = rig.alert()
        monkeypatch.setattr(
            rig.manager, "incidents", lambda *_: (searching.set(), released.wait(60), [])[-1]
        )
        stack.callback(released.set)
        for _ in range(20):
            stack.enter_context(connect(rig)).sendall(
                b"GET /api/incidents HTTP/1.1\r\nHost: localhost\r\n\r\n"
            )
        wait_until(searching.is_set)
        assert rig.http.post(f"/api/incidents/{alert_id}/ack").status_code == 200


def test_streams_cannot_take_every_connection(tmp_path):
    with Rig(tmp_path, "[console]\nmax_connections = 16") as rig:
        with ExitStack() as stack:
            for _ in range(4):
                stack.enter_context(rig.events())
            assert rig.http.get("/api/events").json()["error"].startswith("Too many consoles")
            assert rig.http.get("/api/state").status_code == 200

        def has_room():
            with rig.http.stream("GET", "/api/events") as answer:
                return answer.status_code == 200

        wait_until(has_room)


def test_the_limit_on_streams_holds_when_all_open_at_once(rig):
    with ExitStack() as stack:
        links = [stack.enter_context(connect(rig)) for _ in range(200)]
        for link in links:
            link.sendall(b"GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        statuses = [link.recv(12)[-3:] for link in links]
        assert (statuses.count(b"200"), statuses.count(b"503")) == (100, 100)
        assert rig.server.desks_open() == 100
    wait_until(lambda: rig.server.desks_open() == 0)


def test_a_request_that_never_ends_is_dropped(rig, monkeypatch):
    monkeypatch.setattr(connections, "HEADER_TIMEOUT_S", 0.2)
    with connect(rig) as link:
        link.sendall(b"GET / HTTP/1.1\r\nHost: loc")
        assert link.recv(100) == b""


def test_a_console_that_falls_behind_is_told_to_start_afresh():
    async def backlog():
        broadcast = Broadcast(max_streams=1)
        with broadcast.joined(Desk()) as stream:
            frames = broadcast.follow(stream, Desk)
            await anext(frames)
            for number in range(5 * MAX_QUEUED_EVENTS):
                broadcast.publish({"type": "transmission", "id": number}, lambda _, event: event)
            return (await anext(frames)).decode().strip().split("\n\n")

    with ThreadPoolExecutor(1) as pool:
        frames = pool.submit(asyncio.run, backlog()).result()
    assert len(frames) <= MAX_QUEUED_EVENTS
    assert "resync" in frames[0] and str(5 * MAX_QUEUED_EVENTS - 1) in frames[-1]
