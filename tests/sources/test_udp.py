import socket
import struct
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from spotter.core.errors import InputError
from spotter.sources.factory import check_source, parse_source
from spotter.sources.udp import source as udp
from tests.sources.rig import free_udp_port, noise, running, send, simplestream
from tests.support import FakeClock, wait_until

FLOATS = np.array([0.5, -1.5], "<f4").tobytes()


@pytest.fixture
def port():
    return free_udp_port()


def deliver(source, port, *datagrams):
    expected = sum(source.counters.values()) + len(datagrams)
    send(port, *datagrams)
    wait_until(lambda: sum(source.counters.values()) == expected)


@pytest.mark.parametrize(
    ("keys", "datagram", "pcm", "rate_hz", "sides"),
    [
        ({"rate_hz": 24000}, b"abcd", b"abcd", 24000, 1),
        ({}, simplestream(b"abcd", audio_sample_rate=8000), b"abcd", 8000, 1),
        ({"format": "simplestream-tgid"}, b"e\0\0\0abcd", b"abcd", 8000, 1),
        ({"format": "rtlsdr-airband"}, FLOATS, struct.pack("<2h", 16384, -32767), 8000, 1),
        ({"format": "op25"}, b"abcd", b"abcd", 8000, 1),
        ({"format": "gqrx", "stereo": True}, b"abcd", b"abcd", 48000, 2),
    ],
)
def test_each_format_gives_its_audio(sink, faults, port, keys, datagram, pcm, rate_hz, sides):
    with running(sink, faults, udp=port, **keys) as source:
        deliver(source, port, b"", b"odd", datagram)
    assert [(each.pcm, each.rate_hz, each.channel_count) for each in sink.blocks] == [
        (pcm, rate_hz, sides)
    ]
    assert (source.counters["stray"], faults.history) == (2, [])


def test_op25s_flag_ends_the_call_and_is_not_audio(sink, faults, port):
    with running(sink, faults, udp=port, format="op25") as source:
        deliver(source, port, bytes(320), b"\1\0")
    assert [(len(each.pcm), each.ends_call) for each in sink.blocks] == [(320, False), (0, True)]


def test_undecoded_p25_frames_are_named_and_not_heard(udp_by_hand):
    source = udp_by_hand(format="op25")
    source.send(bytes.fromhex("5575F5FF77FF") + bytes(210), b"\0\0")
    assert "-V" in source.faults.active["radio", "wrong-codec"] and not source.sink.pcm()


@pytest.mark.parametrize(
    ("size", "keys", "rate_hz"),
    [
        (4000, {}, 8000),
        (8000, {}, 16000),
        (8000, {"stereo": True}, 8000),
        (8000, {"rate_hz": 48000}, 48000),
    ],
)
def test_airbands_rate_is_known_from_the_size_of_its_datagrams(udp_by_hand, size, keys, rate_hz):
    source = udp_by_hand(format="rtlsdr-airband", **keys)
    source.send(bytes(size))
    assert [block.rate_hz for block in source.sink.blocks] == [rate_hz]


def test_interleaved_talkgroups_keep_their_own_audio_and_radios(udp_by_hand):
    source = udp_by_hand(format="simplestream", ignore_talkgroups=[9])
    source.send(
        simplestream(event="call_start", talkgroup_tag="Fire Disp"),
        simplestream(b"a1", src=7112, src_tag="Medic 12"),
        simplestream(b"b1", 102, src=-1, audio_sample_rate=16000),
        simplestream(b"xx", 9),
        simplestream(b"a2", src=104),
    )
    source.wait(1)
    source.send(simplestream(talkgroup=102, event="call_end"))
    heard = [(b.channel, b.pcm, b.radio_id, b.rate_hz, b.ends_call) for b in source.sink.blocks]
    assert heard == [
        ("radio/Fire Disp (101)", b"a1", "7112", 8000, False),
        ("radio/county (102)", b"b1", None, 16000, False),
        ("radio/Fire Disp (101)", b"a2", "104", 8000, False),
        ("radio/county (102)", b"", None, 16000, True),
    ]


def test_a_call_ends_however_often_it_started_but_a_late_end_does_not_cut_the_next(udp_by_hand):
    start, end = simplestream(event="call_start"), simplestream(event="call_end")
    source = udp_by_hand(format="simplestream")
    source.send(start, start, start, simplestream(b"ab"), end, simplestream(b"cd"), end)
    source.wait(1)
    assert [each.ends_call for each in source.sink.blocks] == [False, False, True]


@pytest.mark.parametrize(
    ("starts", "keys", "channel"),
    [
        (2, {}, "radio/Fire Disp (102)"),
        (0, {}, "radio/county (101)"),
        (0, {"talkgroups": [102]}, "radio/county (102)"),
    ],
)
def test_a_patched_call_is_heard_once_on_its_own_talkgroup(udp_by_hand, starts, keys, channel):
    patch = {"patched_talkgroups": [101, 102]}
    start = simplestream(b"", 102, "call_start", talkgroup_tag="Fire Disp", **patch)
    copies = [
        simplestream(pcm, talkgroup, **patch)
        for pcm in (b"ab", b"\0\0", b"\0\0", b"cd")
        for talkgroup in (101, 102)
    ]
    source = udp_by_hand(format="simplestream", **keys)
    source.send(*[start] * starts, *copies)
    assert source.sink.pcm() == source.sink.pcm(channel) == b"ab\0\0\0\0cd"


def test_a_channel_that_gains_its_label_late_keeps_its_number_and_its_patches(udp_by_hand):
    patch = {"patched_talkgroups": [101, 102], "patched_talkgroup_tags": ["Fire", "EMS"]}
    source = udp_by_hand(format="simplestream")
    source.send(
        simplestream(b"ab"),
        simplestream(event="call_start", talkgroup_tag="Fire", **patch),
        simplestream(b"cd", patched_talkgroups=[101, 102]),
    )
    assert [(each.channel, each.system, each.other_channels) for each in source.sink.blocks] == [
        ("radio/county (101)", "county", ()),
        ("radio/Fire (101)", "county", ("radio/county (101)", "radio/EMS (102)")),
    ]


def test_a_filter_says_hourly_what_it_leaves_out_until_that_is_admitted(udp_by_hand):
    source = udp_by_hand(format="simplestream", talkgroups=[101])
    for _ in range(3):
        source.send(simplestream(b"ab", 9))
        source.wait(2000)
    assert [each.channel for each in source.sink.passed] == ["radio/county (9)"] * 2
    source.admitted.add("radio/county (9)")
    source.send(simplestream(b"", 9, "call_start", talkgroup_tag="Tac"), simplestream(b"cd", 9))
    assert source.sink.pcm() == source.sink.pcm("radio/Tac (9)") == b"cd"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not say when a datagram came")
def test_a_datagram_that_is_read_late_has_the_time_of_its_arrival(sink, faults, port):
    thawed, take = threading.Event(), sink.audio
    sink.audio = lambda block: (take(block), thawed.wait())
    with running(sink, faults, udp=port):
        send(port, b"ab")
        wait_until(lambda: sink.blocks)
        time.sleep(0.1)  # the system takes a moment to begin stamping
        before_s, _, after_s = time.time(), send(port, b"cd"), time.time()
        time.sleep(0.7)
        thawed.set()
        wait_until(lambda: len(sink.blocks) == 2)
    assert before_s - 0.01 <= sink.blocks[1].arrived_at_s <= after_s + 0.5


def test_a_clock_that_is_set_ahead_makes_no_datagram_late(udp_by_hand):
    source = udp_by_hand()
    source.clock.advance(30)
    for waited_s in (25, 24, 365 * 86400):
        source.source.receive(b"ab", "127.0.0.1", waited_s)
    now_s = source.clock.now_s()
    assert [each.arrived_at_s for each in source.sink.blocks] == [now_s - 25, now_s - 24, None]


def test_two_dmr_slots_under_one_talkgroup_are_kept_apart(udp_by_hand):
    source, slots = udp_by_hand(format="simplestream"), [noise(2, seed=seed) for seed in (1, 2)]
    for at in range(0, 32000, 960):
        source.send(*(simplestream(pcm[at : at + 960], src=n + 7) for n, pcm in enumerate(slots)))
        source.wait(0.06)
    assert [source.sink.pcm(f"radio/county (101){suffix}") for suffix in ("", "/2")] == slots


def test_two_slots_that_nothing_tells_apart_are_trouble(udp_by_hand):
    source = udp_by_hand(format="simplestream")
    for _ in range(120):
        source.send(*[simplestream(noise(0.06), src=-1, audio_sample_rate=8000)] * 2)
        source.wait(0.06)
    assert "two-slot DMR" in source.faults.active["radio", "sample-rate"]


def test_calls_with_no_talkgroup_are_heard_from_every_system(udp_by_hand):
    source = udp_by_hand(format="simplestream")
    for pcm, system in ((b"ab", "county"), (b"cd", "city")):
        source.send(simplestream(pcm, talkgroup=0, short_name=system))
        source.wait(1)
    assert (source.sink.pcm("radio"), source.faults.history) == (b"abcd", [])


def test_the_problem_of_a_second_sender_ends_an_hour_after_it_stops(udp_by_hand):
    source, junk = udp_by_hand(), np.random.default_rng(1)
    for _ in range(15):
        source.send(noise(0.12, 16000))
        source.send(junk.bytes(3840), sender="127.0.0.2")
        source.wait(0.12)
    source.wait(3000)
    assert "radio/2" in source.faults.active["radio", "sample-format"]
    source.wait(601)
    assert not source.faults.active


def test_a_check_fails_if_the_sender_is_not_listed(port):
    def check(sender):
        with ThreadPoolExecutor() as pool:
            run = pool.submit(
                check_source, parse_source(f"udp://127.0.0.1:{port}?senders={sender}")
            )
            wait_until(lambda: send(port, b"ab") or run.done())
        return run.result()

    assert "is receiving pcm from 127.0.0.1" in check("127.0.0.1")
    with pytest.raises(InputError, match="not in senders"):
        check("127.0.0.2")


def test_only_listed_senders_are_heard(sink, faults, port):
    with running(sink, faults, udp=f"127.0.0.1:{port}", senders=["127.0.0.2"]) as source:
        deliver(source, port, b"ab")
    assert (sink.blocks, source.counters["refused"]) == ([], 1)
    with running(sink, faults, udp=f"127.0.0.1:{port}", senders=["127.0.0.0/8"]) as source:
        deliver(source, port, b"ab")
    assert sink.pcm() == b"ab"


def test_a_recorder_that_has_moved_to_an_unlisted_address_is_trouble(sink, faults, port):
    clock, keys = FakeClock(), {"udp": f"127.0.0.1:{port}", "senders": ["127.0.0.2"]}
    with running(sink, faults, clock=clock, **keys) as source:
        deliver(source, port, *[b"ab"] * 30)
        assert not faults.history
        clock.advance(30)
        deliver(source, port, b"ab")
        assert "127.0.0.1" in wait_until(lambda: faults.active.get(("radio", "unlisted-sender")))
        clock.advance(3600)
        wait_until(lambda: not faults.active)


def test_channels_are_bounded_and_freed_when_idle(sink, faults, port, monkeypatch):
    monkeypatch.setattr(udp, "MAX_OPEN_CHANNELS", 2)
    clock = FakeClock()
    with running(sink, faults, clock=clock, udp=port, format="simplestream") as source:
        deliver(source, port, *(simplestream(b"ab", talkgroup) for talkgroup in (1, 2, 3, 1)))
        assert "county (3)" in faults.active["radio", "too-many-channels"]
        clock.advance(300)
        deliver(source, port, simplestream(b"ab", 3))
        wait_until(lambda: not faults.active)
    assert [each.channel[-2] for each in sink.blocks] == ["1", "2", "1", "3"]


def test_a_sender_in_the_wrong_format_is_trouble_but_a_burst_of_strays_is_not(sink, faults, port):
    clock = FakeClock()
    with running(sink, faults, clock=clock, udp=port, format="simplestream") as source:
        deliver(source, port, *[bytes(320)] * 30)
        assert not faults.history
        clock.advance(6)
        deliver(source, port, bytes(320))
        assert "sendJSON" in wait_until(lambda: faults.active)["radio", "wrong-datagrams"]
        deliver(source, port, simplestream(b"ab"))
        assert not faults.active


@pytest.mark.slow
def test_a_taken_port_is_reported_and_taken_over_when_free(sink, faults, port):
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", port))
        with pytest.raises(InputError, match="another port"):
            check_source(parse_source(f"udp://127.0.0.1:{port}"))
        with running(sink, faults, udp=port) as source:
            assert str(port) in faults.active["radio", "port"]
            holder.close()
            wait_until(lambda: not faults.active)
            deliver(source, port, b"ab")
    assert sink.pcm() == b"ab"
