"""The corpus is balanced, repeatable and truthfully labelled. No voice is downloaded here."""

import csv
import re
import shutil
import tomllib
import wave
from collections import Counter

import numpy as np
import pytest

from spotter.core.errors import UsageError
from spotter.measure.corpus import clips, fixtures, generate, radio, site_calls, voices
from spotter.measure.corpus.background import find_recordings
from spotter.measure.corpus.dsp import RATE_HZ
from spotter.measure.corpus.generate import (
    COVERT,
    HALVES,
    PLAIN,
    generate_corpus,
    plan_half,
    talk_for_half,
)
from spotter.measure.corpus.sentences import load_templates
from spotter.measure.corpus.site_calls import speak_test_calls
from spotter.measure.corpus.units import say_unit
from spotter.settings.config import Config
from spotter.spotting.uses import find_uses
from tests.support import FIXTURES

needs_flite = pytest.mark.skipif(not shutil.which("flite"), reason="flite is not installed")
needs_codec2 = pytest.mark.skipif(not radio.has_codec2(), reason="codec2 is not installed")
QUICK_VOICES = {"flite-kal16": 1, "flite-kal": 1}


def read_labels(path):
    with path.open(encoding="utf-8", newline="") as table:
        return list(csv.DictReader(table, delimiter="\t"))


def codewords_said(text):
    codewords = [each for each in Config().codewords_for() if each.id in COVERT + PLAIN]
    return {use.codeword.id for use in find_uses(text, codewords)}


@pytest.mark.parametrize(
    ("unit", "spoken"),
    [
        ("Medic Engine 104", "Medic Engine one oh four"),
        ("Engine 112", "Engine one twelve"),
        ("Truck 200", "Truck two hundred"),
        ("Engine 1001", "Engine ten oh one"),
        ("Engine 30-71", "Engine thirty seventy-one"),
        ("LF3", "L F three"),
        ("E66", "E sixty-six"),
        ("A14", "eigh fourteen"),
        ("Command", "Command"),
    ],
)
def test_units_are_said_as_crews_say_them(unit, spoken):
    assert say_unit(unit) == spoken


def test_the_halves_share_no_sentence_and_no_speaker():
    tune, test = (
        {re.sub(r"\W+", " ", template.text.lower()) for template in load_templates(half)}
        for half in HALVES
    )
    assert not tune & test
    tune, test = ({name.split("-")[1] for name in generate.VOICE_SHARES[half]} for half in HALVES)
    assert not tune & test


@pytest.mark.parametrize("half", HALVES)
def test_every_codeword_has_many_shapes_and_sound_alikes(half):
    templates = load_templates(half)
    calls = Counter(template.about for template in templates if template.codeword != "-")
    alikes = Counter(template.about for template in templates if template.codeword == "-")
    assert set(calls) == set(alikes) == {*COVERT, *PLAIN}
    assert min(calls[codeword] for codeword in COVERT) >= 8
    assert min(calls.values()) >= 4
    assert alikes.total() >= 100


@pytest.mark.parametrize("half", HALVES)
def test_labels_name_every_codeword_said_and_a_unit_that_is_said(half):
    roster, takes = plan_half(half, 300, seed=1)
    calls = [take.sentence for take in takes if take.sentence.codeword != "-"]
    said = [(set(each.codeword.split(",")), codewords_said(each.text)) for each in calls]
    assert all(labelled == found for labelled, found in said if found)
    assert sum(not found for _, found in said) < len(calls) / 20  # rewordings that we do not list
    for sentence in (take.sentence for take in takes):
        if sentence.unit:
            assert sentence.unit in roster
            assert say_unit(sentence.unit) in sentence.text


@pytest.mark.parametrize("half", HALVES)
def test_each_codeword_and_the_sound_alikes_get_their_share_of_every_condition(half):
    _, takes = plan_half(half, 300, seed=1)
    for codeword in (*COVERT, *PLAIN, "-"):
        group = [take for take in takes if take.sentence.codeword.split(",")[0] == codeword]
        conditions = Counter(take.condition for take in group)
        for condition, percent in radio.CONDITION_SHARES.items():
            assert conditions[condition] == pytest.approx(len(group) * percent / 100, abs=1.5)
    assert sum(take.sentence.codeword in COVERT for take in takes) == pytest.approx(165, abs=3)
    assert sum(take.sentence.codeword == "-" for take in takes) == 300


def test_the_seed_decides_the_plan():
    assert plan_half("tune", 20, seed=5) == plan_half("tune", 20, seed=5)
    assert plan_half("tune", 20, seed=5) != plan_half("tune", 20, seed=6)


@needs_flite
@needs_codec2
def test_a_corpus_is_written_the_same_twice(tmp_path, monkeypatch):
    monkeypatch.setitem(generate.VOICE_SHARES, "tune", QUICK_VOICES)
    first, second = (
        generate_corpus(tmp_path / name, halves=["tune"], calls=4, seed=1)[0] for name in ("a", "b")
    )
    rows = read_labels(first)
    assert list(rows[0]) == ["file", "codeword", "unit", "condition", "voice", "text", "manner"]
    assert len(rows) == 8
    for name in ("labels.tsv", *(row["file"] for row in rows)):
        assert first.with_name(name).read_bytes() == second.with_name(name).read_bytes()
    roster = tomllib.loads(first.with_name("roster.toml").read_text())["roster"]
    assert {row["unit"] for row in rows} <= {*roster, ""}


@needs_flite
def test_speed_changes_the_length_and_pitch_does_not():
    def length(**manner):
        return len(voices.speak("Engine seven is back in service.", "flite-kal16", **manner))

    assert length(speed=1.2) == pytest.approx(length() / 1.2, rel=0.05)
    assert length(pitch=1.1) == pytest.approx(length(), rel=0.05)


@pytest.mark.parametrize("files", [1, 2])
def test_each_half_hears_its_own_background(tmp_path, files):
    tones = np.sin(2 * np.pi * np.outer([500, 1500], np.arange(2 * RATE_HZ)) / RATE_HZ) / 2
    for number, samples in enumerate(tones.reshape(files, -1)):
        clips.write_clip(tmp_path / f"{number}.WAV", samples)
    for half, tone_hz, other_hz in (("tune", 500, 1500), ("test", 1500, 500)):
        talk = talk_for_half(half, find_recordings([tmp_path]))
        spectrum = np.abs(np.fft.rfft(talk))
        bins_per_hz = len(talk) // RATE_HZ
        assert spectrum[tone_hz * bins_per_hz] > 100 * spectrum[other_hz * bins_per_hz]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--calls", "0"], "--calls must be"),
        (["--background", "gone"], "gone does not exist"),
        (["--background", "empty"], "empty holds no audio"),
        (["--background", "notes.wav"], "notes.wav is not readable audio"),
        (["--background", "silent.wav"], "silent.wav is silent"),
        (["--half", "tune"], "apt install flite"),
        (["--half", "tune"], "festvox-kdlpc16k"),
    ],
)
def test_bad_usage_is_explained_before_anything_is_written(
    command, tmp_path, monkeypatch, arguments, message
):
    (tmp_path / "empty").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "empty"))
    (tmp_path / "notes.wav").write_text("not audio")
    clips.write_clip(tmp_path / "silent.wav", np.zeros(RATE_HZ))
    status, _, stderr = command("corpus", "out", *arguments)
    assert status == 2
    assert message in stderr
    assert not (tmp_path / "out").exists()


@needs_flite
def test_a_site_gets_calls_in_its_own_words_without_codec2(tmp_path, monkeypatch):
    (tmp_path / "flite").symlink_to(shutil.which("flite"))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(site_calls, "VOICE_SHARES", QUICK_VOICES)
    monkeypatch.setattr(site_calls, "CALLS_PER_CODEWORD", 6)
    told = []
    phrases = {"red-kite": ["red kite", "red\t{kite}"], "ten-33": ["10-33"]}
    labels = speak_test_calls(phrases, ["Brush 214"], tmp_path / "out", told.append, print)

    rows = read_labels(labels)
    assert Counter(row["codeword"] for row in rows) == {"red-kite": 6, "ten-33": 6}
    for row in rows:
        assert ("kite" if row["codeword"] == "red-kite" else "ten thirty-three") in row["text"]
        assert row["unit"] == ("Brush 214" if "Brush two fourteen" in row["text"] else "")
        assert len(clips.decode(labels.with_name(row["file"]))) > RATE_HZ / 2
    assert {row["condition"] for row in rows} == set(radio.CONDITION_SHARES) - {"vocoder"}
    assert "codec2 is not installed" in told[0]


@pytest.mark.parametrize("phrases", [{}, {"kite": []}, {"kite": ["..."]}])
def test_a_site_with_nothing_to_say_is_told_so(tmp_path, phrases):
    with pytest.raises(UsageError, match=r"no codewords|nothing to say"):
        speak_test_calls(phrases, [], tmp_path, print, print)


def test_the_fixtures_match_their_script_and_keep_off_the_test_voices():
    script, labels = read_labels(FIXTURES / "script.tsv"), read_labels(FIXTURES / "labels.tsv")
    assert labels == [line | {"text": line["text"].replace(fixtures.MARK, " ")} for line in script]
    on_disk = {path for path in FIXTURES.rglob("*") if path.suffix in {".wav", ".flac"}}
    assert on_disk == {FIXTURES / row["file"] for row in labels}
    for row in labels:
        is_routine_demo = row["file"].startswith("demo/") and row["codeword"] == "-"
        assert is_routine_demo or row["voice"] in generate.VOICE_SHARES["tune"]
        if row["codeword"] != "-":
            assert set(row["codeword"].split(",")) == codewords_said(row["text"])
    demo = read_labels(FIXTURES / "demo" / "labels.tsv")
    assert [row | {"file": f"demo/{row['file']}"} for row in demo] == [
        row for row in labels if row["file"].startswith("demo/")
    ]
    assert sum(path.stat().st_size for path in (FIXTURES / "demo").iterdir()) < 400_000


@needs_flite
@needs_codec2
def test_fixtures_are_remade_from_a_script(tmp_path, capsys):
    (tmp_path / "script.tsv").write_text(
        "file\tcodeword\tunit\tcondition\tvoice\ttext\n"
        "demo/one.wav\tmayday\t\tfm\tflite-kal16\tMayday.|We are on the roof of the building.\n"
    )
    assert fixtures.main([str(tmp_path)]) == 0
    with wave.open(str(tmp_path / "demo" / "one.wav")) as wav:
        assert wav.getparams()[:3] == (1, 2, 16_000)
    assert 0.5 < float(re.search(r"([\d.]+) s", capsys.readouterr().out)[1]) < 2
