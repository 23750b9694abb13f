"""`spotter listen` as a user runs it, with the real model."""

import os
import shutil
import signal
import sys

import httpx
import psutil
import pytest

from spotter.core.messages import BYTES_PER_SECOND
from spotter.speech.store import ensure_model
from spotter.workers.model_process import WORKER_MODULE
from tests.listening import Listening, events_in, pcm_of, run_spotter, write_config
from tests.support import FIXTURES, wait_until

pytestmark = [
    pytest.mark.model,
    pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals"),
]

COVERT_CALLS = {
    "utah": "Medic Engine 104",
    "code-blue": "Medic 11",
    "signal-1": "Engine 1",
    "code-3-cover": "Engine 51",
}
PAUSE = bytes(2 * BYTES_PER_SECOND)


def worker_of(spotter):
    children = psutil.Process(spotter.process.pid).children()
    (worker,) = [child for child in children if WORKER_MODULE in child.cmdline()]
    return worker


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_each_covert_call_alerts_while_the_pipe_stays_open_and_silent(tmp_path):
    with Listening(tmp_path, "-", model="small") as spotter:
        assert spotter.events[0]["type"] == "ready"
        for codeword, unit in COVERT_CALLS.items():
            spotter.play(FIXTURES / f"{codeword}.wav", realtime=True)
            alert = spotter.wait_for("alert", codeword=codeword)
            spotter.wait_for("transmission", unit=unit)
            assert (alert["unit"], alert["source"]) == (unit, "stdin")
        wait_until(lambda: httpx.get(f"{spotter.url}/healthz").status_code == 200, 180)
        assert len(httpx.get(f"{spotter.url}/api/incidents").json()) == 4
        assert spotter.finish() == 0
    assert len(spotter.seen("alert")) == 4


def test_an_open_microphone_alerts_once_while_it_is_still_open(tmp_path):
    with Listening(tmp_path, "-") as spotter:
        spotter.play(FIXTURES / "open-mic.flac", realtime=True, from_s=16, to_s=42)
        assert spotter.seen("alert", codeword="code-blue")
        assert spotter.finish() == 0
    (alert,) = spotter.seen("alert")
    assert [alert, *spotter.seen("update")][-1]["unit"] == "Medic 11"


def test_a_file_poured_in_before_the_model_has_loaded_is_checked_whole(tmp_path):
    routine = pcm_of(FIXTURES / "routine.wav") + PAUSE
    pcm = pcm_of(FIXTURES / "utah.wav") + PAUSE + routine * 8 + pcm_of(FIXTURES / "mayday.wav")
    (tmp_path / "blocked").touch()  # and the data folder cannot be made
    flags = ["--port", 0, "--config", write_config(tmp_path), "--data-dir", tmp_path / "blocked/a"]
    result = run_spotter("listen", "-", "--json", *flags, input=pcm)
    assert result.returncode == 0, result.stderr
    assert len(events_in(result.stdout, "transmission")) == 10
    assert [alert["codeword"] for alert in events_in(result.stdout, "alert")] == ["utah", "mayday"]
    assert any("blocked" in each["message"] for each in events_in(result.stdout, "trouble"))


def test_standard_input_that_cannot_be_read_ends_with_status_1(tmp_path):
    flags = ["--port", 0, "--config", write_config(tmp_path), "--data-dir", tmp_path / "data"]
    with (tmp_path / "for-writing-only").open("wb") as stdin:
        result = run_spotter("listen", "-", "--json", *flags, stdin=stdin)
    assert result.returncode == 1
    assert "Standard input cannot be read" in result.stderr


@pytest.mark.parametrize("signal_name", ["SIGTERM", "SIGINT"])
def test_a_signal_finishes_the_transmission_in_hand(tmp_path, signal_name):
    number = getattr(signal, signal_name)
    with Listening(tmp_path, "-") as spotter:
        worker = worker_of(spotter)
        spotter.write(pcm_of(FIXTURES / "utah.wav")[: 3 * BYTES_PER_SECOND])
        worker.send_signal(number)  # as a service manager does, to every process
        assert spotter.stop(number) == 0
    assert spotter.seen("alert", codeword="utah")
    assert not spotter.seen("trouble", cause="failed")
    assert "Traceback" not in spotter.stderr
    wait_until(lambda: has_ended(worker))


def test_a_dead_or_hung_model_is_replaced_and_none_outlives_its_parent(tmp_path):
    with Listening(tmp_path, "-") as spotter:
        hung = worker_of(spotter)
        hung.suspend()
        spotter.play(FIXTURES / "utah.wav")
        assert "stopped responding" in spotter.wait_for("trouble", cause="failed")["message"]
        spotter.wait_for("alert", codeword="utah")
        spotter.wait_for("recovered", cause="failed")
        assert has_ended(hung)

        worker_of(spotter).kill()  # while idle: nothing but the watch can notice
        wait_until(lambda: len(spotter.seen("trouble", source="recogniser", cause="failed")) == 2)
        spotter.play(FIXTURES / "mayday.wav")
        spotter.wait_for("alert", codeword="mayday")
        assert not spotter.seen("trouble", cause="unchecked")

        last = worker_of(spotter)
        if sys.platform == "linux":
            last.suspend()
    wait_until(lambda: has_ended(last))


def test_an_edited_config_takes_effect_and_a_broken_one_does_not(tmp_path):
    (tmp_path / "calls").mkdir()
    pipe = '[[sources]]\nname = "pipe"\nstdin = true\n'
    folder = '[[sources]]\nname = "calls"\nfolder = "calls"\n'
    own_word = '[codewords.quarters]\nphrases = ["returning to quarters"]\n'
    with Listening(tmp_path, config=pipe) as spotter:
        write_config(tmp_path, pipe + folder + own_word)
        assert sorted(spotter.wait_for("reloaded")["sources"]) == ["calls", "pipe"]

        write_config(tmp_path, "sensitivty = 1\n" + pipe)
        assert "sensitivity" in spotter.wait_for("trouble", source="config")["message"]
        shutil.copy(FIXTURES / "routine.wav", tmp_path / "calls")
        spotter.wait_for("alert", codeword="quarters", source="calls")

        write_config(tmp_path, pipe, model="tiny")
        spotter.wait_for("recovered", cause="broken")
        assert "model" in spotter.wait_for("trouble", cause="restart")["message"]
        spotter.wait_for("reloaded", sources=["pipe"], model="base")
        spotter.play(FIXTURES / "utah.wav")
        spotter.wait_for("alert", codeword="utah", source="pipe")

        second = run_spotter("listen", tmp_path / "calls", "--data-dir", spotter.data_dir)
        assert second.returncode == 2
        assert "another spotter is using" in second.stderr


def test_a_damaged_model_is_named_and_the_fallback_listens(tmp_path):
    damaged = shutil.copytree(ensure_model("base"), tmp_path / "model")
    os.truncate(damaged / "model.bin", 1_000_000)
    with Listening(tmp_path, "-", model=damaged) as spotter:
        assert str(damaged / "model.bin") in spotter.wait_for("trouble", source="model")["message"]
        spotter.play(FIXTURES / "utah.wav")
        spotter.wait_for("alert", codeword="utah")

    alone = '[recogniser]\nfallback_model = ""'
    with Listening(tmp_path, "-", config=alone, model=damaged, wait_ready=False) as spotter:
        assert spotter.process.wait(180) == 2
    assert str(damaged / "model.bin") in spotter.stderr
    assert not spotter.seen("ready")
