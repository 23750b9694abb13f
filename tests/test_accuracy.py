"""The default model on the committed fixtures. The bounds guard what it reaches on them."""

import csv
import shutil
import subprocess
import wave
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import spotter
from spotter.audio.decode import decode_file
from spotter.core.hearing import Hearing, Request, Vocabulary
from spotter.core.messages import SAMPLE_RATE_HZ, Segment
from spotter.running.model_setup import InProcessRecogniser
from spotter.running.replay import replay
from spotter.settings.config import Config
from spotter.settings.recogniser import RecogniserSettings
from spotter.speech.phones.head import ADAPTERS_FILE, has_head
from spotter.speech.store import ensure_model
from spotter.speech.whisper import Whisper, reference_samples
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.rules import Rules
from spotter.spotting.written import written_evidence
from spotter.text.matching import find_matches
from spotter.text.units import same_crew
from spotter.text.words import plain, split_words
from tests.support import FIXTURES

pytestmark = pytest.mark.model
needs_flite = pytest.mark.skipif(not shutil.which("flite"), reason="needs the flite package")

with (FIXTURES / "labels.tsv").open(encoding="utf-8") as table:
    LABELS = [
        row
        for row in csv.DictReader(table, delimiter="\t")
        if not row["file"].startswith(("demo/", "open-mic"))
    ]
CALLS = [row for row in LABELS if row["codeword"] != "-"]
ROUTINE = [row for row in LABELS if row["codeword"] == "-"]


@pytest.fixture(scope="module")
def recogniser():
    return InProcessRecogniser(spotter.load_config())


@pytest.fixture(scope="module")
def alerts(recogniser):
    """The last state of each alert, by file name and codeword."""
    events = []
    paths = [FIXTURES / row["file"] for row in LABELS]
    assert replay(paths, spotter.load_config(), events.append, recogniser) == []
    return {
        (event["source"].removeprefix(str(FIXTURES))[1:], event["codeword"]): event
        for event in events
        if event["type"] in ("alert", "update")
    }


def alert_for(row, alerts):
    return alerts.get((row["file"], row["codeword"].split(",")[0]))


def test_calls_alert(alerts):
    missed = [row["file"] for row in CALLS if not alert_for(row, alerts)]
    assert len(missed) <= 1, missed
    assert "mayday-lone.wav" not in missed


def test_sound_alikes_seldom_do(alerts):
    routine = {row["file"] for row in ROUTINE}
    false_alerts = [key for key in alerts if key[0] in routine]
    assert len(false_alerts) <= 1, false_alerts


def test_units_are_right_or_unknown(alerts):
    named = [(row["unit"], alert_for(row, alerts)) for row in CALLS if row["unit"]]
    units = [(want, alert["unit"]) for want, alert in named if alert]
    others = [(want, got) for want, got in units if not same_crew(want, got)]
    # It gives 3, of which 1 is wrong: rounding differs by install, and can tip a clip.
    assert len(others) <= 4, others
    assert sum(got is not None for _, got in others) <= 2, others


def test_a_codeword_cut_in_two_by_a_drop_out_alerts(recogniser, tmp_path):
    pcm = b"".join(decode_file(FIXTURES / "code-3-cover.wav"))
    config, events = spotter.load_config(), []
    (hearing,) = recogniser.recognise([Request(pcm, Rules(config).vocabulary)])
    cut = 2 * round((hearing.evidence[0].at_s + 0.3) * SAMPLE_RATE_HZ)
    with wave.open(str(tmp_path / "cut.wav"), "wb") as file:
        file.setparams((1, 2, SAMPLE_RATE_HZ, 0, "NONE", ""))
        file.writeframes(pcm[:cut] + bytes(3 * SAMPLE_RATE_HZ) + pcm[cut:])
    replay([tmp_path / "cut.wav"], config, events.append, recogniser)
    assert len([each for each in events if each["type"] == "transmission"]) == 2
    assert [each["codeword"] for each in events if each["type"] == "alert"] == ["code-3-cover"]


def test_noise_draws_no_codeword_and_no_words_from_the_prompt(recogniser):
    vocabulary = Rules(spotter.load_config()).vocabulary
    hiss = np.random.default_rng(1).normal(0, 3000, 24_000).astype("<i2").tobytes()
    tone = (8000 * np.sin(np.arange(24_000) * 0.4)).astype("<i2").tobytes()
    for hearing in recogniser.recognise([Request(pcm, vocabulary) for pcm in (hiss, tone, b"")]):
        assert all(evidence.score < 0.2 for evidence in hearing.evidence)
        assert not any(plain(word) in plain(hearing.text) for word in (*vocabulary.primed, "ahead"))


def test_a_clip_is_heard_alike_alone_and_in_a_batch(recogniser):
    vocabulary = Rules(spotter.load_config()).vocabulary
    names = ("utah.wav", "signal-1.wav", "code-blue.wav")
    requests = [Request(b"".join(decode_file(FIXTURES / name)), vocabulary) for name in names]
    assert recogniser.recognise(requests) == [recogniser.recognise([each])[0] for each in requests]


def heard_in(name, recogniser, vocabulary=None, is_early=False):
    pcm = b"".join(decode_file(FIXTURES / name))
    vocabulary = vocabulary or Rules(spotter.load_config()).vocabulary
    return recogniser.recognise([Request(pcm, vocabulary, is_early)])[0]


def test_why_shows_both_ears(alerts):
    scores = alerts["code-blue.wav", "code-blue"]["why"]["scores"]
    assert scores["whisper"] > 0.5 and scores["misfit_per_sound"] < 1


def test_only_the_model_that_it_was_trained_on_has_the_second_ear():
    small, base = ensure_model("small"), ensure_model("base")
    assert has_head(small, RecogniserSettings(device="cpu"))
    assert not has_head(base, RecogniserSettings(device="cpu"))
    assert not has_head(small, RecogniserSettings(device="cpu", compute_type="float32"))


def test_an_early_look_is_written_down_only_if_it_has_a_lead(recogniser):
    assert heard_in("code-blue.wav", recogniser, is_early=True).evidence
    other = Vocabulary(("firefighter needs help",))
    assert heard_in("code-blue.wav", recogniser, other, is_early=True).text == ""


def test_the_adapters_change_what_is_heard_and_leave_the_padding_as_it_was(tmp_path, monkeypatch):
    folder = ensure_model("small")
    stock = Whisper(folder).engine
    monkeypatch.setenv("SPOTTER_MODELS", str(tmp_path))  # so that the padding is made again
    adapted = Whisper(folder, adapters=ADAPTERS_FILE).engine
    assert any(tmp_path.rglob("*.npz"))
    keys = (each.padding.for_decoder[-1].keys for each in (stock, adapted))
    assert np.allclose(*keys, atol=1e-3)
    features = (each.encode(reference_samples()).features for each in (stock, adapted))
    assert np.abs(np.subtract(*features)).mean() > 0.05


def test_every_phrase_is_scored_in_routine_talk(recogniser):
    scores = dict(heard_in("routine.wav", recogniser).best_scores)
    assert scores.keys() == {*Rules(spotter.load_config()).vocabulary.phrases}
    assert 0 < max(scores.values()) < 0.3


def test_transcripts_that_were_put_off_are_written_together_and_a_call_is_not_put_off(recogniser):
    vocabulary = Vocabulary(("Code Blue",), ("Code Blue",))
    names = ("code-blue.wav", "mayday.wav", "routine.wav")
    requests = [Request(b"".join(decode_file(FIXTURES / name)), vocabulary) for name in names]
    at_once = recogniser.recognise(requests)
    call, *others = recogniser.recognise([replace(each, may_defer=True) for each in requests])
    assert call == at_once[0] and all(each.is_deferred for each in others)
    late = recogniser.recognise(requests[1:])
    assert [plain(each.text) for each in late] == [plain(each.text) for each in at_once[1:]]


def test_a_pronunciation_finds_a_word_that_its_spelling_does_not(recogniser):
    spelt = Vocabulary(("Qzx",), ("Qzx",))
    said = replace(spelt, pronunciations=(("Qzx", ("you tah",)),))
    assert not heard_in("utah.wav", recogniser, spelt, is_early=True).text
    assert heard_in("utah.wav", recogniser, said, is_early=True).text


@cache
def sounds_in(recogniser, pcm):
    return recogniser.recognise([Request(pcm, Vocabulary(()))])[0].sounds


def unit_by_the_sounds(recogniser, pcm, misheard, roster):
    """The transcript is handed in, and the sounds are real."""
    channel = ChannelSpotter(Rules(Config(roster=roster)))
    certainty = tuple((word.text, -1.0) for word in split_words(misheard))
    evidence = written_evidence(misheard, ["Code Blue"])
    hearing = Hearing(misheard, evidence, certainty=certainty, sounds=sounds_in(recogniser, pcm))
    return channel.hear(Segment("t", "s", "c", 0, 3, 0, pcm), hearing).findings[0].unit


@pytest.mark.parametrize("roster", [[], ["Medic 7", "Medic 11", "Engine 11", "Medic 12"]])
@pytest.mark.parametrize("written", ["Medic 7", "Medic 111", "Engine 11", "Medic heaven"])
def test_the_sounds_put_a_misheard_call_sign_right(recogniser, written, roster):
    pcm = b"".join(decode_file(FIXTURES / "code-blue.wav"))
    misheard = f"Dispatch, {written}, we are code blue."
    assert unit_by_the_sounds(recogniser, pcm, misheard, roster) == "Medic 11"


@needs_flite
@pytest.mark.parametrize(
    ("said", "written", "unit"),
    [
        ("Engine seven twenty-five", "Engine 725", "Engine 725"),
        ("Medic eleven two", "Medic 11-2", "Medic 11-2"),
        ("Twenty-one Truck", "21 Truck", "Truck 21"),
        ("Brush forty-four", "Brush 44", "Brush 44"),
    ],
)
def test_a_visitor_that_was_heard_rightly_keeps_its_name(recogniser, tmp_path, said, written, unit):
    pcm = b"".join(decode_file(spoken(f"Dispatch, {said}, we are code blue.", tmp_path)))
    roster = ["Engine 75", "Medic 11", "Truck 2", "Engine 44"]
    text = f"Dispatch, {written}, we are code blue."
    assert unit_by_the_sounds(recogniser, pcm, text, roster) == unit


def spoken(text, folder):
    subprocess.run(["flite", "-voice", "rms", "-t", text, "-o", folder / "said.wav"], check=True)
    return folder / "said.wav"


@needs_flite
@pytest.mark.parametrize(
    ("said", "codewords"),
    [
        ("Dispatch, Engine seven, signal one, four hundred Oak Street.", ["signal-1"]),
        ("Dispatch, Engine seven, show us signal one hundred at Oak Street.", []),
    ],
)
def test_the_audio_tells_signal_one_from_a_longer_number(recogniser, tmp_path, said, codewords):
    events = []
    replay([spoken(said, tmp_path)], spotter.load_config(), events.append, recogniser)
    assert [each["codeword"] for each in events if each["type"] == "alert"] == codewords


@needs_flite
@pytest.mark.parametrize(
    ("said", "codewords"),
    [
        ("Dispatch, Engine seven, signal thirteen at the back door.", ["own"]),
        ("Dispatch, Engine seven, signal thirty at the back door.", []),
        ("Car twelve, check on the abandoned property at Fifth and Main.", []),
        ("Dispatch, Utility four is on the way to the station.", []),
        ("Ten four, that will do. I am code four too.", []),
    ],
)
def test_an_everyday_rival_neither_alerts_nor_is_rewritten(recogniser, tmp_path, said, codewords):
    config, events = Config(codewords={"own": {"phrases": ["Signal 13"]}}), []
    replay([spoken(said, tmp_path)], config, events.append, recogniser, early_looks=True)
    assert [each["codeword"] for each in events if each["type"] == "alert"] == codewords
    (text,) = (each["text"] for each in events if each["type"] == "transmission")
    assert len(find_matches(text, ["Signal 13", "abandon", "Utah"], 1.0)) == len(codewords)
