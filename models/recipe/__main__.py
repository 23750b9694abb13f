"""python -m models.recipe {train,adapt,fit,measure}: see models/README.md."""

import argparse
import itertools
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from models.recipe import cases, excerpts, fitting, material, report, stand_ins, teacher
from models.recipe.dictionary import write_lexicon
from models.recipe.exercises import Exercises
from models.recipe.learning import on_learning
from models.recipe.librispeech import utterances
from models.recipe.remembering import RememberingEngine, keep_features
from spotter.core.errors import SpotterError
from spotter.measure.bench.stock import StockRecogniser
from spotter.measure.corpus.radio import require_codec2
from spotter.measure.corpus.voices import require_voices
from spotter.recognition.recogniser import WhisperRecogniser
from spotter.recognition.rivals import Rivals
from spotter.recognition.score import WEIGHTS_FILE
from spotter.settings.recogniser import RecogniserSettings
from spotter.speech.engines.base import SECONDS_PER_POSITION, Floats
from spotter.speech.engines.weights import read_weights
from spotter.speech.phones.head import ADAPTERS_FILE, HEAD_FILE, PhoneHead, signature_of
from spotter.speech.phones.lexicon import LEXICON_FILE
from spotter.speech.phones.sounds import Sounds
from spotter.speech.store import ensure_model, sha256_of
from spotter.speech.whisper import Whisper

_MODEL = "small"
_LONGEST_ADAPTED_WORDS = 28
_MOST_MISFIT_PER_SOUND = 2.2  # of a teacher's transcript; past it, the head disagrees


def _whisper(adapters: Path | None = None) -> Whisper:
    return Whisper(ensure_model(_MODEL), "cpu", "int8", 1, adapters)


def _first_head(work: Path) -> Path:
    return work / "first-head.onnx"


def _words_of(work: Path, whisper: Whisper, head: PhoneHead) -> stand_ins.WordsOf:
    def hear(samples: Floats) -> Sounds:
        return head.sounds(whisper.engine.encode(samples).features)

    return partial(excerpts.words_of, hear=hear, work=work)


def train(given: argparse.Namespace) -> None:
    from models.recipe import training  # only this and `adapt` need PyTorch

    require_voices(material.VOICES)
    require_codec2()
    lessons = material.lessons(utterances(given.librispeech, "train"), given.seed)
    write_lexicon(given.dictionary, LEXICON_FILE)
    engine = _whisper().engine
    examples, hours = [], 0.0
    for lesson in itertools.islice(lessons, given.lessons):
        path = keep_features(
            given.work / "features" / f"{lesson.seed}.npy",
            lambda lesson=lesson: engine.features_of(material.as_received(lesson)),
        )
        hours += len(np.load(path, mmap_mode="r")) * SECONDS_PER_POSITION / 3600
        examples.append(training.Example(path, material.sounds_of(lesson.text)))
    print(f"{len(examples)} clips, {hours:.1f} hours", flush=True)
    head = training.train(examples, given.epochs, given.seed, given.bfloat16)
    training.export(head, signature_of(ensure_model(_MODEL)), _first_head(given.work))


def adapt(given: argparse.Namespace) -> None:
    from models.recipe import adapting, trainable, training

    require_voices(material.VOICES)
    require_codec2()
    folder, whisper, first_head = ensure_model(_MODEL), _whisper(), _first_head(given.work)
    words_of = _words_of(given.work, whisper, PhoneHead(first_head))
    read = [
        words
        for each in utterances(given.librispeech, "train")
        if len(each.text.split()) <= _LONGEST_ADAPTED_WORDS
        and (words := words_of(each.path, each.text))
    ]
    radio = [
        (call.text, excerpts.joined(words))
        for call in teacher.transcribed(given.feed, "train", given.work)
        if (words := words_of(call.path, call.text))
        and excerpts.joined(words).misfit_per_sound < _MOST_MISFIT_PER_SOUND
    ]
    weights = read_weights(folder / "model.bin")
    model = trainable.Trainable(weights, whisper.engine.padding, given.seed)
    head, exercises = training.load(first_head), Exercises(read, radio, given.seed)
    adapting.adapt(model, head, whisper, exercises, given.batches, given.seed)
    model.export(ADAPTERS_FILE)
    training.export(head, signature_of(folder), HEAD_FILE)


class _Listener:
    """The model with its memory on disk, and the recordings that it is played."""

    def __init__(self, given: argparse.Namespace, method: str = "two-ears") -> None:
        self.folders = cases.Folders(given.work, given.librispeech)
        head, adapters = PhoneHead(), ADAPTERS_FILE if method == "two-ears" else None
        self.whisper = _whisper(adapters)
        memory = given.work / f"heard-{sha256_of(adapters)[:8] if adapters else 'plain'}"
        self.whisper.engine = RememberingEngine(self.whisper.engine, memory)
        recogniser = (
            StockRecogniser(_MODEL, RecogniserSettings())
            if method == "stock"
            else WhisperRecogniser(self.whisper, head if adapters else None)
        )
        self.play = partial(cases.play, recogniser=recogniser, work=given.work)
        self._words_of = _words_of(given.work, self.whisper, head)

    def lone_speech(self, part: str) -> list[stand_ins.Trial]:
        out = self.folders.work / f"lone-{part}"
        return stand_ins.lone_speech(self.folders.librispeech, part, out, self._words_of)


def fit(given: argparse.Namespace) -> None:
    listener = _Listener(given)
    folders, rivals = listener.folders, Rivals(listener.whisper.whole_words())
    trials = [
        *cases.read_speech(folders, "fit"),
        *listener.lone_speech("fit"),
        *stand_ins.harsh_speech(folders.librispeech, folders.work / "harsh"),
        *stand_ins.real_calls(teacher.transcribed(given.feed, "fit", given.work)),
    ]
    spoken = cases.of_trials(stand_ins.with_near_misses(each, rivals.of) for each in trials)
    routine = [*cases.routine(given.feed), *cases.garbled(given.feed, folders.work / "garbled")]
    played = listener.play([*spoken, *cases.calls(folders, "fit"), *routine])
    fitting.save(fitting.fit(played), WEIGHTS_FILE)


def measure(given: argparse.Namespace) -> None:
    listener = _Listener(given, given.method)
    folders, play = listener.folders, listener.play
    if given.air_traffic:
        played = play(cases.of_trials(stand_ins.air_traffic(given.air_traffic, given.part)))
        _show("Air traffic", [*report.on_stand_ins(played), *report.on_transcripts(played)])
    read = play(cases.of_trials(cases.read_speech(folders, given.part)))
    _show("Read speech", report.on_stand_ins(read))
    lone = play(cases.of_trials(listener.lone_speech(given.part)))
    _show("Said alone", report.on_stand_ins(lone))
    _show("Synthetic calls", report.on_calls(play(cases.calls(folders, given.part))))
    on_roster = [each for each in cases.calls(folders, given.part, with_roster=True) if each.said]
    _show("With a roster", [report.on_units(play(on_roster))])
    _show(
        "With a roster that lacks the unit", [report.on_units(play(cases.as_visitors(on_roster)))]
    )
    if given.feed:
        _show("Routine traffic", report.on_feed(play(cases.routine(given.feed), early_looks=True)))
    if given.learn_from:
        phrases = tuple(sorted({phrase for each in lone for phrase in each.case.said}))
        _show("Learning", on_learning(lone, play(cases.routine(given.learn_from, phrases))))


def _show(title: str, lines: Iterable[str]) -> None:
    print(title, *lines, sep="\n  ", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m models.recipe")
    commands = parser.add_subparsers(required=True)
    for run in (train, adapt, fit, measure):
        command = commands.add_parser(run.__name__)
        command.set_defaults(run=run)
        command.add_argument("--librispeech", type=Path, required=True, metavar="FOLDER")
        command.add_argument("--work", type=Path, default=Path("models/.work"), metavar="FOLDER")
        if run is train:
            command.add_argument("--dictionary", type=Path, required=True, metavar="cmudict.dict")
            command.add_argument("--lessons", type=int, default=7000)
            command.add_argument("--epochs", type=int, default=10)
            command.add_argument("--bfloat16", action="store_true")
        else:
            command.add_argument("--feed", type=Path, action="append", default=[], metavar="PATH")
        if run in (train, adapt):
            command.add_argument("--seed", type=int, default=1)
        if run is adapt:
            command.add_argument("--batches", type=int, default=1200)
        if run is measure:
            command.add_argument("--air-traffic", type=Path, metavar="FOLDER")
            command.add_argument("--learn-from", type=Path, action="append", metavar="PATH")
            command.add_argument("--part", choices=("test", "fit"), default="test")
            methods = ("two-ears", "one-ear", "stock")
            command.add_argument("--method", choices=methods, default=methods[0])
    given = parser.parse_args()
    try:
        given.run(given)
    except (SpotterError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
