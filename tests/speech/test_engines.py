"""The short window against the same model in Whisper's own 30 s window."""

import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

from spotter.audio.decode import decode_file
from spotter.core.hearing import Request
from spotter.recognition.recogniser import WhisperRecogniser
from spotter.settings.config import Config
from spotter.speech.engines.base import MAX_TEXT_POSITIONS, Dictation
from spotter.speech.engines.full_window import FullWindowEngine
from spotter.speech.engines.graph import Graph
from spotter.speech.engines.padding import Padding, cached, summarise
from spotter.speech.engines.short_window import ShortWindowEngine
from spotter.speech.engines.transformer import KeyValues
from spotter.speech.engines.weights import without_overflow
from spotter.speech.store import ensure_model
from spotter.speech.whisper import Whisper, samples_of
from spotter.spotting.rules import Rules
from spotter.text.words import plain
from tests.support import FIXTURES, REPO

SAID = " Dispatch, Medic 11, we are code blue."
PCM = b"".join(decode_file(FIXTURES / "code-blue.wav"))


class Listener:
    def __init__(self, compute_type):
        self.whisper = Whisper(ensure_model("base"), "cpu", compute_type, threads=2)
        self.engine = self.whisper.engine
        self.clip = self.engine.encode(samples_of(PCM))
        self.prompt = self.whisper.tokens(" Dispatch from Engine 836, Medic 97. Go ahead.")

    def decode(self, begun="", max_tokens=40):
        dictation = Dictation(self.clip, self.prompt, max_tokens, self.whisper.tokens(begun))
        return self.engine.decode([dictation])[0]

    def score(self, *texts):
        return self.engine.score(self.clip, self.prompt, [*map(self.whisper.tokens, texts)])


@pytest.fixture(scope="module")
def short():
    listener = Listener("int8")
    assert isinstance(listener.engine, ShortWindowEngine)
    return listener


@pytest.fixture(scope="module")
def full():
    listener = Listener("float32")
    assert isinstance(listener.engine, FullWindowEngine)
    return listener


@pytest.fixture(params=["short", "full"])
def listener(request):
    return request.getfixturevalue(request.param)


@pytest.mark.model
def test_it_writes_what_was_said(listener):
    decoded = listener.decode()
    assert plain(listener.whisper.text(decoded.tokens)) == plain(SAID)
    assert decoded.no_speech < 0.3
    assert -0.8 < decoded.log_probability < -0.01


@pytest.mark.model
def test_it_goes_on_from_a_beginning_and_stops_at_the_limit(listener):
    assert plain(listener.whisper.text(listener.decode(" Dispatch, Medic 11,").tokens)) == (
        "wearecodeblue"
    )
    assert listener.decode(max_tokens=3).tokens == listener.decode().tokens[:3]


@pytest.mark.model
def test_both_windows_find_the_words_about_as_likely_and_in_the_same_place(short, full):
    wrong = SAID.replace("blue", "green")
    (said, other), (said_in_full, other_in_full) = (e.score(SAID, wrong) for e in (short, full))
    assert np.abs(said.log_probs - said_in_full.log_probs).mean() < 0.2
    assert other.log_probs[-2] < -4 > other_in_full.log_probs[-2]
    assert said.starts_s[-2] == pytest.approx(said_in_full.starts_s[-2], abs=0.4)


@pytest.mark.model
def test_readings_scored_together_do_not_see_each_other(short):
    readings = [SAID, " Dispatch, Medic 7, we are here.", " Utah"]
    for together, reading in zip(short.score(*readings), readings, strict=True):
        assert together.log_probs == pytest.approx(short.score(reading)[0].log_probs, abs=0.5)


def heard_afresh(listener, *earlier):
    """The clip, with only these dictations (a prompt, and how it begins) decoded before."""
    clip = listener.engine.clip_of(listener.clip.features)
    for prompt, begun in earlier:
        listener.engine.decode([Dictation(clip, prompt, 40, listener.whisper.tokens(begun))])
    return clip


@pytest.mark.model
@pytest.mark.parametrize("earlier", ["", " Dispatch, Medic 7, we are not here, we"])
def test_an_earlier_transcript_saves_passes_and_lends_no_words(short, monkeypatch, earlier):
    (alone,) = short.engine.decode([Dictation(heard_afresh(short), short.prompt, 40)])
    clip = heard_afresh(short, (short.prompt[1:], earlier))
    step = mock.Mock(wraps=short.engine._transformer.step)
    monkeypatch.setattr(short.engine._transformer, "step", step)
    (guessed,) = short.engine.decode([Dictation(clip, short.prompt, 40)])
    assert guessed.tokens == alone.tokens
    assert guessed.log_probability == pytest.approx(alone.log_probability, abs=0.05)
    assert step.call_count < len(alone.tokens)


@pytest.mark.model
def test_transcripts_written_together_do_not_see_each_other(short):
    begun = short.whisper.tokens(" Dispatch, Medic 7,")
    starts = [(short.prompt, ()), (short.prompt, begun), (short.prompt[3:], ())]

    def words(some):
        clip = heard_afresh(short)
        decoded = short.engine.decode([Dictation(clip, p, 40, b) for p, b in some])
        return [plain(short.whisper.text(each.tokens)) for each in decoded]

    assert words(starts) == [words([start])[0] for start in starts]


@pytest.mark.model
def test_a_score_is_the_same_whatever_was_written_before(short):
    readings = [*map(short.whisper.tokens, [SAID, " Dispatch, Medic 7, we are here.", " Utah"])]
    fresh, after = (
        short.engine.score(heard_afresh(short, *earlier), short.prompt, readings)
        for earlier in ([], [(short.prompt, "")])
    )
    for first, second in zip(fresh, after, strict=True):
        assert first.log_probs == pytest.approx(second.log_probs, abs=0.5)
        assert first.starts_s == pytest.approx(second.starts_s, abs=0.4)


@pytest.mark.model
def test_a_guess_never_runs_past_the_last_position(short):
    begun = short.whisper.tokens(" go" * (MAX_TEXT_POSITIONS - len(short.prompt) - 7))
    clip = heard_afresh(short, (short.prompt, ""))
    (decoded,) = short.engine.decode([Dictation(clip, short.prompt, 1, begun)])
    assert len(decoded.tokens) <= 1


@pytest.mark.model
def test_clips_decoded_together_do_not_hear_each_other(short):
    other = short.engine.encode(samples_of(b"".join(decode_file(FIXTURES / "signal-1.wav"))))
    dictations = [Dictation(clip, short.prompt, 40) for clip in (short.clip, other)]

    def words(some):  # rounding can tip a comma either way
        return [plain(short.whisper.text(each.tokens)) for each in short.engine.decode(some)]

    alone = words(dictations[:1]) + words(dictations[1:])
    assert words(dictations) == alone
    assert alone[0] != alone[1]


@pytest.mark.model
def test_a_codeword_is_heard_in_the_full_window_too(full):
    request = Request(PCM, Rules(Config()).vocabulary)
    (hearing,) = WhisperRecogniser(full.whisper).recognise([request])
    assert [each.phrase for each in hearing.evidence if each.score > 0.8] == ["Code Blue"]


def test_int8_products_are_exact_on_this_processor_even_at_full_scale():
    rng = np.random.default_rng(0)
    matrix = rng.integers(-127, 128, (48, 256), dtype=np.int8)
    matrix[0], matrix[1], matrix[2] = 127, -127, 5
    rows = rng.choice(np.float32([-127, 127]), (9, 256))
    rows[0] = 127
    ones = np.ones(len(matrix), np.float32)
    graph = Graph({"encoder/num_heads": np.array(1), "x/weight": matrix, "x/weight_scale": ones})
    given = graph.input("rows")
    product = graph.product(graph.quantise(given, graph.zero_points(given)), "x")
    (result,) = graph.session([product], threads=1).run(None, {"rows": rows})
    shrunk, factors = without_overflow(matrix)
    assert result == pytest.approx(rows @ shrunk.T.astype(float) / factors, rel=1e-5)
    assert np.abs(shrunk / factors[:, np.newaxis] - matrix).max() <= 1.01
    assert factors[2] == 1


@pytest.mark.slow
def test_the_runtime_starts_no_telemetry(tmp_path):
    """Once started, it stores a device ID in the home folder and a session in the temporary one."""
    environment = {"PYTHONPATH": str(REPO), "HOME": str(tmp_path), "TMPDIR": str(tmp_path)}
    program = "import spotter.speech.engines.graph"
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
    assert not list(tmp_path.iterdir())


def some_padding():
    keys, values = np.random.default_rng(0).normal(size=(2, 3, 200, 64)).astype(np.float32)
    layers = [summarise(KeyValues.plain(keys, values), first_position=50)]
    return Padding(layers, layers)


def test_the_summary_stands_for_every_position_of_the_padding():
    assert np.exp(some_padding().for_encoder[0].log_counts).sum(axis=1) == pytest.approx(150)


@pytest.mark.parametrize("kept_bytes", [0, 10, 20_000])
def test_a_damaged_summary_is_made_again(tmp_path, kept_bytes):
    path = tmp_path / "summary.npz"
    made = cached(path, some_padding)
    path.write_bytes(path.read_bytes()[:kept_bytes])
    cached(path, some_padding)
    loaded = cached(path, lambda: pytest.fail("it was not stored"))
    assert np.array_equal(loaded.for_decoder[0].values, made.for_decoder[0].values)


def test_a_summary_that_cannot_be_stored_is_still_used(tmp_path):
    (tmp_path / "file").touch()
    assert cached(tmp_path / "file" / "summary.npz", some_padding).for_encoder
