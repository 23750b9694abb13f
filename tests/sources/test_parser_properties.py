"""Each parser gives back what was written, and survives any damage to it."""

import contextlib
import io
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spotter.core.errors import UsageError
from spotter.settings.addresses import parse_stream
from spotter.settings.config import Config
from spotter.settings.roster import load_roster
from spotter.settings.sources import SourceSettings
from spotter.sources.formats.probe import Container, probe
from spotter.sources.recorders.tagged_calls import call_from_tags
from spotter.sources.recorders.trunk_recorder import parse_sidecar
from spotter.sources.stream.icy import ReplayFilter, TitleStripper
from spotter.sources.udp.datagrams import DEFAULT_RATES_HZ, parse_datagram
from spotter.sources.upload.forms import parse_call
from tests.fuzz.targets import assert_sound
from tests.sources import rig

seeded = settings(derandomize=True, max_examples=60, deadline=None, database=None)
ids = st.integers(1, 2**24 - 1)
words = st.from_regex(r"[A-Z][a-zé]{1,8}( \d{1,3})?", fullmatch=True).filter(str.isprintable)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
speaker_keys = st.sampled_from(["src", "pos", "tag", "emergency"])
values = scalars | st.lists(scalars | st.dictionaries(speaker_keys, scalars), max_size=3)
SHORT_WAV = rig.wav(b"ab")
SHORT_MP3 = rig.encoded(rig.noise(0.3, 16000))


@st.composite
def damaged(draw, original):
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 8))] = draw(st.binary(max_size=8))
    return bytes(data)


def tagged(data):
    return call_from_tags(Path("call"), probe(io.BytesIO(data)) or Container(), None)[0]


@pytest.mark.slow
@seeded
@given(ids, ids, words)
def test_tags_round_trip(radio, talkgroup, label):
    for data in (
        rig.uniden(SHORT_WAV, radio, talkgroup, label),
        rig.sdrtrunk_tag(f"{radio} Alias", f'{talkgroup}"{label}"') + SHORT_MP3,
    ):
        call = tagged(data)
        assert (call.speakers[0].radio_id, call.channel) == (str(radio), f"{label} ({talkgroup})")


@seeded
@given(
    damaged(rig.uniden(SHORT_WAV)) | damaged(rig.sdrtrunk_tag()).map(lambda tag: tag + SHORT_MP3)
)
def test_damaged_tags(data):
    assert_sound(tagged(data))


@seeded
@given(st.fixed_dictionaries(dict.fromkeys(json.loads(rig.sidecar()), values)))
def test_sidecars_and_forms_with_any_values(fields):
    assert_sound(parse_sidecar(json.dumps(fields)))
    texts = [json.dumps(value) for value in fields.values()]
    names = ["talkgroup", "talkgroupLabel", "system", "dateTime", "patches", "sources"]
    assert_sound(parse_call(dict(zip(names, texts, strict=True))))


@seeded
@given(st.binary(), words, st.integers(1, 99))
def test_forms_round_trip_in_pieces_of_any_size(audio, key, step):
    form = rig.sdrtrunk_form({"key": key}, audio)
    assert rig.read_form(form["content"], step) == ({"key": key}, audio)


@seeded
@given(
    damaged(rig.simplestream(b"abcd", src=5, audio_sample_rate=8000)) | st.binary(),
    st.sampled_from(list(DEFAULT_RATES_HZ)),
)
def test_any_datagram_is_whole_samples_or_stray(data, kind):
    if packet := parse_datagram(data, SourceSettings(name="a", udp="1", format=kind)):
        assert len(packet.pcm) % 2 == 0 and len(packet.pcm) <= len(data)
        assert_sound(packet.call)


@seeded
@given(st.binary(), st.binary(max_size=40), st.integers(1, 20), st.integers(1, 50))
def test_titles_are_stripped_in_pieces_of_any_size(audio, title, interval, step):
    data, stripper = rig.with_titles(audio, interval, title), TitleStripper(interval)
    pieces = (stripper.feed(data[at : at + step]) for at in range(0, len(data), step))
    assert b"".join(pieces) == audio


@seeded
@given(st.lists(st.booleans(), max_size=60), st.lists(st.integers(0, 30), max_size=6))
def test_speech_passes_exactly_once_however_bursts_overlap(is_speech, bursts):
    packets = [b"%d" % at if speech else b"silence" for at, speech in enumerate(is_speech)]
    replays, delivered = ReplayFilter(), []
    for number, burst in enumerate([0, *bursts]):
        replays.reconnected()
        end = len(packets) if number == len(bursts) else 10 * (number + 1)
        delivered += filter(replays.is_new, packets[max(0, 10 * number - burst) : end])
    assert [each for each in delivered if each != b"silence"] == [
        each for each in packets if each != b"silence"
    ]


@seeded
@given(st.text(max_size=12), st.text(max_size=12))
def test_no_password_is_shown(before, after):
    assert (
        parse_stream(f"http://me:{before}SECRET{after}@feed.test/a").shown == "http://feed.test/a"
    )


@seeded
@given(damaged(b"ID,Unit,Role\n7112,Medic 12\n/7(\\d)/,E$1\n0x5DB6,Main,console\n1-9,Spare\n"))
def test_a_damaged_roster_loads_or_is_refused_in_words(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "roster.csv"
    path.write_bytes(data)
    with contextlib.suppress(UsageError):
        roster = load_roster(Config(roster_file=path))
        assert all(roster.units) and roster.name_for("71") != ""
