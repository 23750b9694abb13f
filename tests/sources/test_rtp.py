import random
import shutil
import struct
import subprocess
import sys

import numpy as np
import pytest

from spotter.audio.decode import decode_file
from spotter.core.errors import UsageError
from spotter.sources.factory import parse_source
from tests.sources.rig import ffmpeg, free_udp_port, needs_ffmpeg, noise, rtp, running
from tests.support import FIXTURES, REPO, wait_until

CLIP = FIXTURES / "mayday-lone.wav"
PCM = noise(2)
LINEAR = np.frombuffer(PCM, "<i2").astype(">i2").tobytes()


def packets(first=0, ssrc=1, audio=LINEAR, size=320, bits=16, first_tick=0):
    pieces = enumerate(audio[at : at + size] for at in range(0, len(audio), size))
    return [rtp(piece, first + number, 96, ssrc, bits, first_tick) for number, piece in pieces]


def paced(source, datagrams, every_s=0.02):
    for datagram in datagrams:
        source.send(datagram)
        source.wait(every_s)
    source.wait(1)


@needs_ffmpeg
@pytest.mark.parametrize(
    ("codec", "rate_hz", "keys"),
    [
        ("mulaw", 8000, {}),
        ("alaw", 8000, {}),
        ("s16be", 44100, {}),
        ("s16be", 16000, {"rate_hz": 16000}),
    ],
)
def test_what_ffmpeg_sends_is_what_ffmpeg_would_hear(sink, faults, tmp_path, codec, rate_hz, keys):
    port, coding = free_udp_port(), ("-i", CLIP, "-ar", rate_hz, "-c:a", f"pcm_{codec}")
    ffmpeg(*coding, tmp_path / "coded.au")
    expected = ffmpeg("-i", tmp_path / "coded.au", "-f", "s16le", "-")
    with running(sink, faults, udp=f"rtp://127.0.0.1:{port}", **keys):
        ffmpeg("-readrate", 8, *coding, "-f", "rtp", f"rtp://127.0.0.1:{port}?rtcpport={port}")
        wait_until(lambda: len(sink.pcm()) >= len(expected))
    assert sink.pcm() == expected and not faults.history
    assert {block.rate_hz for block in sink.blocks} == {rate_hz}


MULTICAST = f"""
from tests.sources.rig import *
from tests.support import wait_until, FaultLog
fire, police = Collector(), Collector()
keys = dict(senders=["10.9.0.0/24"], interface="10.9.0.1")
with (
    running(fire, FaultLog(), udp="rtp://239.9.9.1:5004", **keys),
    running(police, FaultLog(), udp="rtp://239.9.9.2:5004", **keys),
):
    group = "rtp://239.9.9.1:5004?localaddr=10.9.0.1"
    each = ["-ar", 8000, "-c:a", "pcm_mulaw", "-f", "rtp", group]
    ffmpeg("-re", "-i", {str(CLIP)!r}, *each, *each)
    wait_until(lambda: len(fire.pcm()) > 63000, 20)
print(len(fire.pcm("radio")), len(fire.pcm("radio/2")), len(police.pcm()))
"""


@pytest.mark.slow
@needs_ffmpeg
def test_two_ffmpegs_on_a_multicast_group_in_a_network_of_its_own():
    network = "ip link set lo up multicast on && ip addr add 10.9.0.1/24 dev lo"
    isolated = [
        "unshare",
        "-rn",
        "sh",
        "-c",
        f'{network} && ip route add 224/4 dev lo && "$@"',
        "-",
    ]
    if not shutil.which("unshare") or subprocess.run([*isolated, "true"]).returncode:
        pytest.skip("needs a network namespace")
    run = subprocess.run(
        [*isolated, sys.executable, "-c", MULTICAST], capture_output=True, cwd=REPO
    )
    whole = pytest.approx(len(b"".join(decode_file(CLIP))) / 2, abs=4)
    assert list(map(int, run.stdout.split())) == [whole, whole, 0], run.stderr


def test_packets_are_put_in_order_once_each_across_the_wrap(udp_by_hand):
    first, *rest = packets(first=65500)
    shuffle = random.Random(1)
    arrivals = sorted((at + shuffle.uniform(0, 5), each) for at, each in [*enumerate(rest)] * 2)
    source = udp_by_hand(format="rtp")
    paced(source, [first, *(each for _, each in arrivals)], 0.01)
    assert source.sink.pcm() == PCM
    assert (source.source.counters["duplicate"], source.source.counters["lost"]) == (99, 0)


def test_a_lost_packet_leaves_silence_of_its_own_length(udp_by_hand):
    source, sent = udp_by_hand(format="rtp"), packets()
    paced(source, sent[:10] + sent[12:98] + sent[99:])
    assert source.sink.pcm() == PCM[:3200] + bytes(640) + PCM[3840:-640] + bytes(320) + PCM[-320:]
    assert source.source.counters["lost"] == 3 and not source.faults.history


def test_heavy_loss_is_trouble_until_it_ends(udp_by_hand):
    source, sent = udp_by_hand(format="rtp"), packets(audio=LINEAR * 12)
    paced(source, sent[:400:2], 0.04)
    assert "are being lost" in source.faults.active["radio", "packet-loss"]
    paced(source, sent[400:])
    assert not source.faults.active


def test_senders_share_the_channel_in_turn_and_are_parted_when_they_overlap(udp_by_hand):
    source = udp_by_hand(format="rtp")
    paced(source, packets(ssrc=1) + packets(9000, ssrc=2) + packets(500, ssrc=2))
    assert source.sink.pcm("radio") == PCM * 3
    source.sink.blocks.clear()
    both = zip(packets(ssrc=3), packets(7, ssrc=4), strict=True)
    paced(source, [each for pair in both for each in pair], 0.01)
    assert source.sink.pcm("radio") == source.sink.pcm("radio/2") == PCM


def test_lists_extensions_padding_and_what_is_not_audio_are_left_out(udp_by_hand):
    header = struct.pack(">BBHII", 0xB2, 0x80, 1, 0, 1) + bytes(8) + b"\xbe\xde\0\1abcd"
    key_press, comfort, report = rtp(b"\1\2\3\4", 2, 101), rtp(bytes(9), 3, 13), b"\x80\xc8" * 14
    source = udp_by_hand(format="rtp")
    paced(
        source, [header + b"\xff" * 8 + b"\7\7\3", key_press, comfort, report, rtp(b"\xff" * 8, 4)]
    )
    assert source.sink.pcm() == bytes(32) and not source.faults.history


def test_a_codec_that_cannot_be_heard_is_named_until_it_is_changed(udp_by_hand):
    source = udp_by_hand(format="rtp")
    source.send(rtp(bytes(20), 1, kind=18))
    source.wait(600)
    assert "G.729" in source.faults.active["radio", "wrong-codec"]
    source.send(rtp(bytes(160), 2))
    assert not source.faults.active


@pytest.mark.parametrize(
    ("size", "every_s", "rate_hz"), [(640, 0.02, 16000), (320, 0.01, 16000), (640, 0.04, 8000)]
)
@pytest.mark.parametrize("length_s", [0.4, 2])
def test_linear_audio_has_its_real_rate_from_its_first_word(
    udp_by_hand, size, every_s, rate_hz, length_s
):
    source, length = udp_by_hand(format="rtp"), round(2 * rate_hz * length_s)
    paced(source, packets(audio=(LINEAR * 2)[:length], size=size), every_s)
    assert {block.rate_hz for block in source.sink.blocks} == {rate_hz}
    assert source.sink.pcm() == (PCM * 2)[:length]


@needs_ffmpeg
@pytest.mark.parametrize("packing", ["g726le", "g726"])
@pytest.mark.parametrize("bits", [2, 3, 4, 5])
def test_g726_is_known_by_its_timestamps_in_either_packing(udp_by_hand, tmp_path, packing, bits):
    coded = ffmpeg("-i", CLIP, "-ar", 8000, "-c:a", packing, "-code_size", bits, "-f", packing, "-")
    source = udp_by_hand(format="rtp")
    paced(source, packets(audio=coded, size=20 * bits, bits=bits))
    spoken = np.frombuffer(b"".join(decode_file(CLIP)), "<i2")[::2]
    heard = np.frombuffer(source.sink.pcm(), "<i2")
    assert np.corrcoef(heard[:15000], spoken[:15000])[0, 1] > 0.9 and not source.faults.history


def test_a_dynamic_type_in_another_codec_is_trouble(udp_by_hand):
    source = udp_by_hand(format="rtp")
    paced(source, packets(size=60, bits=1)[:20])
    assert "payload type 96" in source.faults.active["radio", "wrong-codec"]
    assert not source.sink.pcm()


@pytest.mark.parametrize(("pause_s", "first_tick"), [(0, 9000), (0, 2**31), (0, 40), (0.3, 0)])
def test_a_sender_that_restarts_its_numbers_loses_nothing(udp_by_hand, pause_s, first_tick):
    source = udp_by_hand(format="rtp")
    for sent in (packets()[:50], packets(first_tick=first_tick)):
        for datagram in sent:
            source.send(datagram)
            source.wait(0.02)
        source.wait(pause_s)
    assert source.sink.pcm() == PCM[:16000] + PCM


def test_the_shortest_reports_are_not_strays(udp_by_hand):
    source = udp_by_hand(format="rtp")
    paced(source, [b"\x80\xc9\0\1abcd"] * 30, 1)
    assert not source.faults.history and not source.source.counters["stray"]


def test_rtp_sent_to_a_port_for_plain_samples_is_heard(udp_by_hand):
    source = udp_by_hand()
    paced(source, [rtp(b"\x80" * 160, number) for number in range(5)])
    assert source.sink.pcm().endswith(struct.pack("<h", 32124) * 640)
    assert source.sink.blocks[-1].rate_hz == 8000


def test_a_multicast_group_needs_its_senders_listed():
    with pytest.raises(UsageError, match="senders"):
        parse_source("rtp://239.1.2.3:5004")
    source = parse_source("rtp://239.1.2.3:5004?senders=10.0.0.0/24&interface=10.0.0.5")
    assert (source.format, source.interface) == ("rtp", "10.0.0.5")
