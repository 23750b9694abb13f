"""Files through the real model."""

import json
import os
import shutil
import time
import tracemalloc
import wave
from collections import deque

import pytest

import spotter
from spotter.core.messages import BYTES_PER_SECOND
from spotter.running.model_setup import InProcessRecogniser, fetch_models
from spotter.running.replay import replay as replay_files
from tests.listening import events_in, pcm_of, run_spotter, write_config
from tests.stub import StubRecogniser
from tests.support import FIXTURES, REPO

pytestmark = pytest.mark.model

UTAH = FIXTURES / "utah.wav"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    config = spotter.load_config(write_config(tmp_path_factory.mktemp("config")))
    fetch_models(config)
    return config


@pytest.fixture(scope="module")
def replay(config):
    recogniser = InProcessRecogniser(config)

    def run(*paths, **options):
        events = []
        replay_files(paths, config, events.append, recogniser, **options)
        return events

    return run


def alerts(events):
    return [event for event in events if event["type"] == "alert"]


def write_wav(path, pcm):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, 16_000, 0, "NONE", ""))
        file.writeframes(pcm)
    return path


def test_bad_files_are_named_the_rest_are_checked_and_nothing_is_stored(tmp_path):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "notes.mp3").write_text("not audio")
    (tmp_path / "cut.wav").write_bytes(UTAH.read_bytes()[:-16000])
    (tmp_path / "nothing").mkdir()
    names = ("empty.wav", "notes.mp3", "missing.wav", "cut.wav", "nothing")
    bad = [str(tmp_path / name) for name in names]
    config = write_config(tmp_path, 'data_dir = "data"')
    good = "./audio_fixtures/utah.wav"
    result = run_spotter("replay", *bad, good, "--json", "--config", config, cwd=REPO)
    assert result.returncode == 1
    assert [event["source"] for event in events_in(result.stdout, "trouble")] == bad
    assert all(name in result.stderr for name in bad)
    assert "Traceback" not in result.stderr
    raised = [(each["source"], each["unit"]) for each in events_in(result.stdout, "alert")]
    assert raised == [(bad[3], "Medic Engine 104"), (good, "Medic Engine 104")]
    assert not (tmp_path / "data").exists()


def test_each_file_stands_alone_and_results_repeat_exactly(replay, tmp_path):
    twin = shutil.copy(UTAH, tmp_path / "twin.wav")
    together = replay(UTAH, tmp_path / "missing.wav", twin)
    assert len({alert["id"] for alert in alerts(together)}) == 2
    assert together == replay(UTAH) + replay(tmp_path / "missing.wav") + replay(twin)


def test_time_and_radio_come_from_metadata_else_from_the_file(replay, tmp_path):
    plain, tagged = (shutil.copy(UTAH, tmp_path / name) for name in ("plain.wav", "tagged.wav"))
    os.utime(plain, (1_700_000_010, 1_700_000_010))
    call = {"talkgroup": 7, "start_time": 1_600_000_000, "emergency": 1}
    (tmp_path / "tagged.json").write_text(json.dumps(call | {"srcList": [{"src": 42, "pos": 0}]}))
    events = alerts(replay(tmp_path))
    assert [(each["source"], each["time"][:16], each["radio_id"]) for each in events[:2]] == [
        (str(plain), "2023-11-14T22:13", None),
        (str(tagged), "2020-09-13T12:26", "42"),
    ]
    assert events[1]["codeword"] == "emergency-button"


def test_only_realtime_is_paced_and_takes_early_looks(config, tmp_path):
    pcm = pcm_of(FIXTURES / "open-mic.flac")[: 7 * BYTES_PER_SECOND]
    path = write_wav(tmp_path / "talk.wav", pcm)

    def stages(realtime):
        heard = []
        replay_files([path], config, print, StubRecogniser(), heard.append, realtime=realtime)
        return {each.segment.stage for each in heard}

    assert "early" not in stages(realtime=False)
    began_s = time.monotonic()
    assert {"early", "final"} <= stages(realtime=True)
    assert time.monotonic() - began_s >= 6.9


def test_early_looks_can_be_taken_with_no_pacing_and_repeat_exactly(config):
    def windows():
        heard, path = [], FIXTURES / "open-mic.flac"
        replay_files([path], config, print, StubRecogniser(), heard.append, early_looks=True)
        return [(each.segment.stage, each.segment.end_s) for each in heard]

    first = windows()
    assert [stage for stage, _ in first].count("early") > 20
    assert first == windows()


def test_memory_does_not_grow_with_the_file_and_progress_reaches_its_end(config, tmp_path):
    def peak_bytes(repeats):
        pcm = (pcm_of(UTAH) + bytes(4 * BYTES_PER_SECOND)) * repeats
        path, latest = write_wav(tmp_path / "long.wav", pcm), {}
        deaf = StubRecogniser()
        deaf.batches = deque(maxlen=0)
        tracemalloc.start()
        replay_files([path], config, print, deaf, on_progress=lambda *now: latest.update(now=now))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert latest["now"][1] == pytest.approx(latest["now"][2], abs=0.1)
        return peak

    short = peak_bytes(30)  # enough to fill the look-ahead
    assert peak_bytes(120) < 1.5 * short


def test_an_exception_on_one_transmission_is_a_failure_and_the_rest_are_checked(config, tmp_path):
    def fail_on_the_first_clip(request):
        asked.append(request.pcm)
        if request.pcm is asked[0]:
            raise RuntimeError("odd clip")
        return ""

    asked, stub = [], StubRecogniser(fail_on_the_first_clip)
    path = write_wav(tmp_path / "two.wav", (pcm_of(UTAH) + bytes(2 * BYTES_PER_SECOND)) * 2)
    heard = []
    (failure,) = replay_files([path], config, print, stub, heard.append)
    assert "two.wav" in failure.message and "odd clip" in failure.message
    assert len(heard) == 1


def test_the_python_api(config):
    assert [alert["codeword"] for alert in alerts(spotter.replay(UTAH, config))] == ["utah"]
    assert alerts(spotter.try_text("Engine 7, mayday"))[0]["unit"] == "Engine 7"
    with pytest.raises(spotter.SpotterError, match=r"missing\.toml"):
        spotter.load_config("missing.toml")
