"""Real audio through the live queues and front ends, with handed-in transcripts."""

import threading
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import soxr

from spotter.audio.files import FileFeed
from spotter.audio.frontend import STALL_S
from spotter.core.clock import SystemClock
from spotter.core.hearing import Hearing, Request, Vocabulary
from spotter.core.messages import BYTES_PER_SECOND, AudioBlock, Recording, Signal, Speaker
from spotter.incidents.manager import IncidentManager
from spotter.recognition.recogniser import load_recogniser
from spotter.running.channels import Origin
from spotter.running.live import recordings, streams
from spotter.running.live.bus import Bus
from spotter.running.live.inputs import Inputs
from spotter.running.live.live_pipeline import LivePipeline
from spotter.running.live.wordless import Wordless, is_intelligible
from spotter.running.pipeline import SiteRules
from spotter.settings.config import Config
from spotter.settings.recogniser import RecogniserSettings
from spotter.settings.sources import SourceSettings
from spotter.sources.base import SourceContext
from spotter.supervision.faults import FaultTracker
from spotter.workers.worker import Worker
from tests.listening import pcm_of
from tests.sources.rig import encoded, noise, wav
from tests.stub import StubRecogniser
from tests.support import FIXTURES, FakeClock, FaultLog, wait_until

ROUTINE = FIXTURES / "routine.wav"
OPEN_MIC = FIXTURES / "open-mic.flac"


IN_SERVICE = "Engine 7 is back in service."


class Rig:
    """Streams on a fake clock, turned by hand."""

    def __init__(self, **config):
        self.clock, self.faults, self.heard = FakeClock(), FaultLog(), []
        self.clock.advance(1000)
        config = Config.model_validate(config)
        manager = IncidentManager(config, self.clock, print, self.faults, None)
        manager.take = self.heard.append
        self.pipeline = LivePipeline(SiteRules(config), manager, self.faults, self.clock)
        self.scheduler, self.streams = self.pipeline.scheduler, self.pipeline.streams
        self.worker = Worker(StubRecogniser(IN_SERVICE))
        self.scheduler.prepare([self.worker])

    def wordless_s(self):
        self.pipeline.tick()
        return self.pipeline.statuses({"radio"})[0].wordless_s

    def turn(self):
        while self.streams.go_round():
            pass
        while self.scheduler.work(self.worker):
            pass

    def wait(self, duration_s):
        for _ in range(round(duration_s / 0.1)):
            self.clock.advance(0.1)
            self.turn()

    def play(self, pcm, block_s=0.1, channel="fire"):
        size = round(block_s * BYTES_PER_SECOND)
        for at in range(0, len(pcm), size):
            self.wait(block_s)
            self.streams.add(AudioBlock("radio", channel, 16_000, pcm[at : at + size]))
        self.turn()

    def segments(self, *stages):
        return [h.segment for h in self.heard if h.segment and h.segment.stage in stages]


def speech(length_s):
    return pcm_of(OPEN_MIC)[: length_s * BYTES_PER_SECOND]


@pytest.mark.model
def test_the_model_is_sure_of_a_call_but_not_of_the_same_call_scrambled():
    pcm = pcm_of(ROUTINE)
    samples = soxr.resample(np.frombuffer(pcm, "<i2"), 16000, 8000)
    samples[::2] *= -1  # frequency inversion, as analog scramblers do it
    clips = (pcm, soxr.resample(samples, 8000, 16000).tobytes(), samples.tobytes())
    recogniser = load_recogniser("base", RecogniserSettings(threads=1))
    hearings = recogniser.recognise([Request(clip, Vocabulary(("mayday",))) for clip in clips])
    assert list(map(is_intelligible, hearings)) == [True, False, False]


def test_sound_without_words_adds_up_until_speech_is_understood():
    rig, silence = Rig(), bytes(BYTES_PER_SECOND)
    rig.worker.main.hears = "Thank you."
    rig.play((noise(2, 16000) + silence) * 3 + speech(4) + silence, block_s=1)
    rig.wait(3)
    assert 9.5 < rig.wordless_s() < 13
    rig.worker.main.hears = "Engine 7 is back in service."
    rig.play(speech(4) + silence, block_s=1)
    rig.wait(3)
    assert not rig.wordless_s()


@pytest.mark.parametrize(("clear_every", "is_trouble"), [(5, False), (30, True)])
def test_a_fluke_does_not_pass_for_speech_and_a_silent_channel_is_forgotten(
    clear_every, is_trouble
):
    wordless = Wordless(clock := FakeClock())
    for number in range(1, 151):
        text = "Okay." if number % clear_every else "Engine 7 is back in service."
        wordless.add("fire", 3, Hearing(text, log_probability=-0.3))
    assert (wordless.totals_s().get("fire", 0) > 300) == is_trouble
    clock.advance(3600)
    assert not wordless.totals_s()


def test_a_transmission_ends_by_the_clock_when_data_stops():
    rig = Rig()
    rig.play(speech(3))
    assert not rig.heard
    rig.wait(STALL_S + 0.3)
    assert len(rig.segments("final")) == 1
    assert rig.streams.statuses()[0].open_squelch_s == 0


@pytest.mark.parametrize("burst_s", [1, 2, 4])
def test_delivery_in_bursts_does_not_chop_a_transmission(burst_s):
    rig = Rig()
    rig.play(speech(8), block_s=burst_s)
    rig.wait(6)
    assert len({segment.transmission_id for segment in rig.segments("cut", "final")}) == 1
    assert rig.segments("final")[0].end_s == pytest.approx(8, abs=0.3)


def test_an_open_microphone_is_looked_at_early_and_often():
    rig = Rig()
    rig.play(speech(30))
    ends_s = [segment.end_s for segment in rig.segments("early", "cut")]
    assert 4 <= ends_s[0] < 5.5
    assert max(b - a for a, b in pairwise(ends_s)) < 1.4
    looks = rig.segments("early")
    assert len(looks) <= 30 / 0.75
    assert all(look.end_s - look.start_s == pytest.approx(4) for look in looks)
    assert all(len(look.pcm) == 4 * 32_000 for look in looks)


def test_a_short_transmission_costs_no_look():
    rig = Rig()
    rig.play(speech(3) + bytes(2 * BYTES_PER_SECOND))
    assert [heard.segment.stage for heard in rig.heard] == ["final"]


def test_times_stay_true_across_a_squelch_gap():
    rig = Rig()
    rig.play(speech(2))
    rig.wait(60)
    rig.play(speech(2))
    rig.wait(2)
    first, second = rig.segments("final")
    assert second.started_at_s - first.started_at_s == pytest.approx(62, abs=0.6)


def test_calls_that_came_while_the_process_was_frozen_keep_their_own_times():
    rig, pcm = Rig(), speech(2)
    rig.play(pcm[:BYTES_PER_SECOND])
    froze_at_s = rig.clock.now_s()
    rig.clock.advance(25)
    rig.turn()
    for after_s, rest in [(1, pcm[BYTES_PER_SECOND:]), (12, pcm)]:
        rig.streams.add(
            AudioBlock("radio", "fire", 16_000, rest, arrived_at_s=froze_at_s + after_s)
        )
    rig.wait(4)
    began_s = [segment.started_at_s - froze_at_s for segment in rig.segments("final")]
    assert began_s == pytest.approx([-1, 10], abs=0.5)


def test_a_fault_in_one_channel_costs_the_others_nothing():
    rig = Rig()
    for name in ("fire", "broken", "ems"):
        rig.streams.add(AudioBlock("radio", name, 16_000, speech(2) + bytes(BYTES_PER_SECOND)))
    rig.streams._streams["broken"].front_end._meter.vad = None
    rig.turn()
    assert [segment.channel for segment in rig.segments("final")] == ["fire", "ems"]
    assert list(rig.faults.active) == [("broken", "unchecked")]


AGENCIES = {
    "city": {"channels": ["city*"], "radios": ["1001"], "profiles": ["norcom"]},
    "county": {"channels": ["county*"], "radios": ["2002"], "profiles": ["halifax"]},
}


@pytest.mark.parametrize(
    ("channel", "block", "whose"),
    [
        ("city 1", {}, ["city"]),
        ("county 1", {}, []),
        ("county 1", {"radio_id": "1001"}, ["city"]),
        ("patch", {"other_channels": ("city 2",), "system": "metro"}, ["city"]),
        ("mutual aid", {}, [None]),
    ],
)
def test_a_call_is_heard_for_its_own_agencys_words_and_says_whose_it_is(channel, block, whose):
    rig = Rig(agencies=AGENCIES)
    rig.worker.main.hears = "Medic 4, we are code blue."
    sent = AudioBlock("radio", channel, 16_000, speech(2), ends_call=True, **block)
    rig.streams.add(sent)
    rig.turn()
    findings = rig.heard[0].findings
    assert [each.agency for each in findings] == whose
    assert all((e.system, e.other_channels) == (sent.system, sent.other_channels) for e in findings)
    assert rig.heard[0].transmission.agency == (whose or ["county"])[0]


def test_a_radio_that_names_itself_afterwards_is_heard_again_for_its_own_agencys_words():
    rig = Rig(agencies=AGENCIES)
    rig.worker.main.hears = "Medic 4, we are code blue."
    rig.streams.add(AudioBlock("radio", "county 1", 16_000, speech(2), ends_call=True))
    rig.turn()
    (said,) = rig.segments("final")
    late = Signal("radio-id", "radio", "county 1", 3, 3, "1001", None, said.transmission_id)
    rig.pipeline.channels.submit(late, Origin("county 1"), 0)
    rig.turn()
    alerts = {(f.agency, f.radio_id, f.utterance) for heard in rig.heard for f in heard.findings}
    assert alerts == {("city", "1001", "Medic 4, we are code blue.")}


def test_a_flood_that_outruns_the_segmenter_is_bounded_and_reported():
    rig = Rig()
    for _ in range(int(streams.MAX_BUFFERED_S) + 10):
        rig.streams.add(AudioBlock("radio", "flood", 16_000, bytes(BYTES_PER_SECOND)))
    rig.streams.add(AudioBlock("radio", "quiet", 16_000, speech(2), ends_call=True))
    rig.streams.go_round()
    rig.scheduler.work(rig.worker)
    assert [segment.channel for segment in rig.segments("final")] == ["quiet"]
    assert rig.pipeline.losses.totals_s == {"flood": 10}


def test_250_channels_are_all_heard():
    rig = Rig()
    pcm = speech(1)
    for number in range(250):
        rig.streams.add(AudioBlock("radio", f"tg {number}", 16_000, pcm, ends_call=True))
    rig.turn()
    assert len({segment.channel for segment in rig.segments("final")}) == 250


@pytest.fixture
def live():
    events, faults, clock = [], FaultLog(), SystemClock()
    manager = IncidentManager(Config(), clock, events.append, faults, None)
    pipeline = LivePipeline(SiteRules(Config()), manager, faults, clock)
    pipeline.events, pipeline.faults, pipeline.model = events, faults, StubRecogniser(IN_SERVICE)
    pipeline.of_type = lambda event_type: [each for each in events if each["type"] == event_type]
    manager.loop.start()
    pipeline.scheduler.prepare([Worker(pipeline.model)])
    pipeline.scheduler.start()
    pipeline.start()
    yield pipeline
    pipeline.model.allowed.set()
    pipeline.finish(keep_waiting=lambda: False, read_queued=lambda: False)
    manager.loop.stop()


def offer(pipeline, path=ROUTINE, **fields):
    outcomes = []
    recording = Recording("folder", "fire", path, 1.8e9, on_checked=outcomes.append)
    assert pipeline.sink.recording(replace(recording, **fields))
    return outcomes


@pytest.mark.slow
@pytest.mark.parametrize("sides", [1, 2])
def test_a_pipe_is_held_back_rather_than_dropped(live, monkeypatch, sides):
    monkeypatch.setattr(streams, "HOLD_BACK_S", 5)
    monkeypatch.setattr(streams, "MAX_BUFFERED_S", 20)
    live.model.allowed.clear()
    call = pcm_of(ROUTINE) + bytes(BYTES_PER_SECOND)

    pcm = np.frombuffer(call, "<i2").repeat(sides).tobytes()

    def pour():
        for _ in range(30):
            live.blocking_sink.audio(AudioBlock("stdin", "stdin", 16_000, pcm, sides))

    pouring = threading.Thread(target=pour, daemon=True)
    pouring.start()
    pouring.join(2)
    assert pouring.is_alive()
    live.model.allowed.set()
    pouring.join(120)
    live.finish(keep_waiting=lambda: True, read_queued=lambda: True)
    starts_s = [event["start_s"] for event in live.of_type("transmission")]
    call_s = len(call) / BYTES_PER_SECOND
    assert starts_s == pytest.approx([starts_s[0] + n * call_s for n in range(30)], abs=0.5)
    assert live.losses.totals_s == {}


def test_a_recording_is_confirmed_only_after_it_has_been_heard(live):
    live.model.allowed.clear()
    outcomes = offer(live)
    wait_until(lambda: live.waiting_s("fire"))
    assert not outcomes
    live.model.allowed.set()
    assert wait_until(lambda: outcomes) == [None]
    assert live.of_type("transmission")[0]["start_s"] < 1


def test_two_recordings_keep_their_own_times_and_are_one_exchange(live):
    texts = iter([IN_SERVICE, "Mayday, mayday."])
    live.model.hears = lambda request: next(texts)
    offer(live)
    wait_until(offer(live, started_at_s=1.8e9 + 8).copy)
    (alert,) = live.of_type("alert")
    assert (alert["unit"], alert["unit_from"], alert["start_s"] < 1) == (
        "Engine 7",
        "earlier",
        True,
    )


@pytest.mark.parametrize("failing", ["the model", "deciding"])
def test_a_recording_on_which_spotter_fails_is_kept_and_not_marked_as_checked(live, failing):
    if failing == "the model":
        live.model.hears = lambda request: 1 / 0
    else:
        live.channels.manager.take = lambda heard: 1 / 0
    kept = threading.Event()
    outcomes = offer(live, on_unchecked=kept.set)
    assert kept.wait(60) and not outcomes
    assert wait_until(lambda: ("fire", "unchecked") in live.faults.active)


def test_a_bad_recording_is_named_and_the_next_is_heard(live, tmp_path):
    (tmp_path / "bad.wav").write_text("not audio")
    bad, good = offer(live, tmp_path / "bad.wav"), offer(live)
    assert wait_until(lambda: good) == [None]
    assert "bad.wav" in bad[0]


def test_a_recorder_that_writes_only_unreadable_files_is_a_trouble_until_a_good_one(live, tmp_path):
    empty = tmp_path / "empty.wav"
    empty.touch()
    for _ in range(recordings.UNREADABLE_RUN - 1):
        wait_until(offer(live, empty).copy)
    assert not live.faults.active
    wait_until(offer(live, empty).copy)
    assert "empty.wav" in live.faults.active["folder", "unreadable"]
    wait_until(offer(live).copy)
    assert ("folder", "unreadable") not in live.faults.active


def test_audio_in_a_file_that_could_not_be_heard_is_trouble_at_once(live, tmp_path):
    sound = noise(2, 16000)
    (tmp_path / "a.mp3").write_bytes(encoded(sound) + encoded(sound, 16000, "adts", "aac"))
    wait_until(offer(live, tmp_path / "a.mp3").copy)
    assert "a.mp3" in live.faults.active["folder", "passed-over"]
    wait_until(offer(live).copy)
    assert not live.faults.active


def test_recordings_of_silence_count_as_sound_without_words(live, tmp_path):
    (tmp_path / "silent.wav").write_bytes(wav(bytes(64000)))
    wait_until(offer(live, tmp_path / "silent.wav").copy)
    live.channels.manager.loop.ask(live.tick)
    assert live.statuses({"folder"})[0].wordless_s == pytest.approx(4, abs=0.1)


def test_a_flagged_radio_keeps_its_hexadecimal_id():
    speakers = (Speaker(0, "1234", emergency=True, mdc=True),)
    recording = Recording("folder", "fire", ROUTINE, speakers=speakers)
    (signal,) = next(FileFeed(recording, "call", 0.0).steps())
    assert (signal.radio_id, signal.mdc) == ("1234", True)


@pytest.mark.slow
def test_a_source_edited_so_that_it_cannot_open_goes_on_as_it_was(live, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", None)
    clock = SystemClock()
    faults = FaultTracker(clock, print)
    inputs = Inputs(SourceContext(live.sink, faults, clock, tmp_path / "data"), live.sink, faults)
    assert not inputs.set([SourceSettings(name="fire", folder=tmp_path)])
    (error,) = inputs.set([SourceSettings(name="fire", stdin=True)])
    (tmp_path / "call.wav").write_bytes(ROUTINE.read_bytes())
    assert wait_until(lambda: live.of_type("transmission"))[0]["source"] == "fire"
    assert "previous settings" in str(error)
    inputs.close()


def test_a_full_queue_refuses_that_channel_alone(live):
    live.model.allowed.clear()
    recording = Recording("folder", "flood", ROUTINE)
    taken = [live.sink.recording(recording) for _ in range(2 * recordings.MAX_PER_CHANNEL)]
    assert taken[0] and not taken[-1]
    assert live.sink.recording(replace(recording, channel="quiet"))


def test_the_button_alerts_while_the_model_is_stuck(live):
    live.model.allowed.clear()
    for _ in range(12):
        offer(live)
    speakers = (Speaker(0, "100"), Speaker(2, "200", emergency=True))
    offer(live, started_at_s=1.8e9 + 10, emergency=True, speakers=speakers)
    (alert,) = wait_until(lambda: live.of_type("alert"))
    assert (alert["codeword"], alert["radio_id"]) == ("emergency-button", "200")


def test_the_open_microphone_window_covers_the_next_call_but_not_one_an_hour_later(live):
    offer(live, emergency=True)
    offer(live, started_at_s=1.8e9 + 15)
    last = offer(live, started_at_s=1.8e9 + 3600)
    wait_until(lambda: last)
    rules = live.channels.site_rules.for_source("folder")
    assert rules.open_mic_vocabulary != rules.vocabulary
    vocabularies = [request.vocabulary for request in live.model.requests]
    assert vocabularies == [rules.open_mic_vocabulary] * 2 + [rules.vocabulary]


def test_a_failing_subscriber_is_reported_once_and_holds_up_no_other():
    bus, faults, received = Bus(), FaultLog(), []
    bus.faults = faults
    bus.subscribe("console", lambda event: 1 / event["divisor"])
    bus.subscribe("output", received.append)
    for divisor in (0, 0, 1):
        bus({"type": "alert", "divisor": divisor})
    assert len(received) == 3
    assert faults.history == [("trouble", "console", "failed"), ("recovered", "console", "failed")]
