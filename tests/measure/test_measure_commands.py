"""Each instrument from the command line, with a real model."""

import json
import shutil
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from tests.support import FIXTURES

LABELS = (
    "file\tcodeword\tunit\tcondition\nsignal-1.wav\tsignal-1\tEngine 1\tfm\nroutine.wav\t-\t\tfm\n"
)


@pytest.fixture
def spotter(command, tmp_path):
    """Runs a command line beside some recordings, their labels and a config."""
    for name in ("signal-1.wav", "routine.wav", "mayday.wav"):
        shutil.copy(FIXTURES / name, tmp_path)
    (tmp_path / "labels.tsv").write_text(LABELS)
    (tmp_path / "site.toml").write_text('# Ours\nmodel = "base"\n[recogniser]\nthreads = 1\n')
    return lambda line: command(*line.split())


@pytest.mark.model
def test_eval_scores_names_missing_audio_and_needs_no_model_a_second_time(
    spotter, tmp_path, monkeypatch
):
    line = "eval -c site.toml --cache heard --by condition --background mayday.wav"
    status, out, err = spotter(f"{line} gone.wav labels.tsv --json --html page.html")
    report = json.loads(out)
    assert status == 1
    assert "gone.wav: no such file" in err
    assert report["codewords"]["signal-1"]["recall"]["share"] == 1
    assert report["overall"]["routine_alerting"]["share"] == 0
    assert report["codewords"]["mayday"]["false_alerts"]["count"] == 1
    assert "<audio" in (tmp_path / "page.html").read_text()

    monkeypatch.delattr("spotter.recognition.recogniser.load_recogniser")
    status, out, _ = spotter(f"{line} labels.tsv")
    assert status == 0
    assert "By condition" in out
    assert "mayday.wav at 0 s, mayday" in out


@pytest.mark.model
def test_the_consoles_zip_of_false_alerts_is_taken_as_it_is(spotter, tmp_path, monkeypatch):
    names = ["audio/20270115080000-1.wav", "audio/20270115100000-2.wav"]
    with zipfile.ZipFile(tmp_path / "labels.zip", "w") as archive:
        for name in names:
            archive.write(FIXTURES / "mayday.wav", name)
        archive.writestr("labels.tsv", "file\tcodeword\n" + "".join(f"{n}\t-\n" for n in names))
    given = "labels.zip -c site.toml --cache heard"
    report = json.loads(spotter(f"eval {given} --json --html page.html")[1])
    assert report["overall"]["false_alerts"] == {"count": 2, "per_hour": 1.0}
    assert Path(report["failures"][0]["file"]) == Path("labels.zip", names[0])
    assert "<audio" in (tmp_path / "page.html").read_text()

    monkeypatch.setitem(sys.modules, "piper", None)  # as without the voices extra
    status, out, err = spotter(f"tune {given}")
    assert status == 0
    assert "Speaking test calls for: mayday." in err
    assert "2.0 h of listening" in out and "could not be estimated" in out


@pytest.mark.model
def test_tune_writes_only_when_asked_and_keeps_comments(spotter, tmp_path, monkeypatch):
    # Whatever the model's score, this call now needs more than the default sensitivity.
    monkeypatch.setattr(
        "spotter.spotting.judge.sensitivity_needed", lambda s: 0.7 if s > 0.5 else 2
    )
    config = tmp_path / "site.toml"
    before = config.read_text()
    line = "tune labels.tsv -c site.toml --cache heard"
    status, out, _ = spotter(line)
    assert (status, config.read_text()) == (0, before)
    assert "0.5 -> 0.7" in out
    assert "Too little data" in out
    assert spotter(f"{line} --write --background gone.wav")[0] == 1
    assert config.read_text() == before

    assert json.loads(spotter(f"{line} --write --json")[1])["written"]
    assert config.read_text().startswith(before)
    assert tomllib.loads(config.read_text())["codewords"] == {"signal-1": {"sensitivity": 0.7}}


@pytest.mark.model
def test_bench_runs_both_sides_on_the_same_audio(spotter):
    status, out, _ = spotter("bench labels.tsv -c site.toml --json")
    report = json.loads(out)
    assert (status, report["transmissions"]) == (0, 2)
    for side in (report["ours"], report["stock"]):
        assert (side["recall"]["count"], side["false_alerts"]) == (1, 0)
        hang_s = side["to_alert_p95_s"] - side["without_hang_p95_s"]
        assert hang_s == pytest.approx(report["hang_s"], abs=0.01)
        assert side["peak_memory_mb"] > 77  # the weights alone
    cpu_ratio = report["ours"]["cpu_s"] / report["stock"]["cpu_s"]
    assert report["ratios"]["cpu_s"] == pytest.approx(cpu_ratio, abs=0.001)


@pytest.mark.model
def test_a_capacity_run_says_plainly_when_one_channel_is_too_many(spotter):
    status, out, _ = spotter(
        "bench --capacity routine.wav -c site.toml --calls labels.tsv --seconds 5 --channels 1 "
        "--within 0.1"
    )
    assert status == 0
    assert "The stock recipe cannot hold even one channel within 0.1 s." in out
    assert "spotter cannot hold even one channel" in out
    assert "(calculated)" in out
    unloaded = next(line for line in out.splitlines() if "unloaded" in line)
    assert unloaded.count("1/1") == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("eval", "Nothing to measure"),
        ("eval gone.tsv", "gone.tsv: cannot be read"),
        ("eval labels.tsv --by voice", 'no column "voice"'),
        ("eval labels.tsv --html gone/page.html", "cannot be written"),
        ("tune", "no calls to tune on"),
        ("tune labels.tsv --write", "Add --config"),
        ("tune labels.tsv --budget nan", "--budget must be"),
        ("bench labels.tsv routine.wav", "not both"),
        ("bench --channels 4", "Add --capacity"),
        ("bench --capacity", "takes recordings"),
        ("bench --capacity routine.wav --channels 4,many", "--channels takes numbers"),
    ],
)
def test_bad_usage_is_explained(spotter, line, message):
    status, out, err = spotter(line)
    assert (status, out) == (2, "")
    assert message in err
