"""python -m models.recipe {train,fit,units,measure}: see models/README.md."""

import argparse
import itertools
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np

from models.recipe import cases, fitting, material, report
from models.recipe.dictionary import write_lexicon
from models.recipe.librispeech import utterances
from models.recipe.remembering import RememberingEngine, keep_features
from spotter.core.errors import SpotterError
from spotter.measure.bench.stock import StockRecogniser
from spotter.measure.corpus.radio import require_codec2
from spotter.measure.corpus.voices import require_voices
from spotter.recognition.recogniser import WhisperRecogniser
from spotter.recognition.score import WEIGHTS_FILE
from spotter.settings.recogniser import RecogniserSettings
from spotter.speech.engines.base import SECONDS_PER_POSITION
from spotter.speech.phones.head import HEAD_FILE, PhoneHead, signature_of
from spotter.speech.phones.lexicon import LEXICON_FILE
from spotter.speech.store import ensure_model
from spotter.speech.whisper import Whisper

_MODEL = "small"


def _whisper() -> Whisper:
    return Whisper(ensure_model(_MODEL), "cpu", "int8", threads=1)


def train(given: argparse.Namespace) -> None:
    from models.recipe import training  # only this needs PyTorch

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
        examples.append(training.Example(path, training.sounds_of(lesson.text)))
    print(f"{len(examples)} clips, {hours:.1f} hours", flush=True)
    head = training.train(examples, given.epochs, given.seed, given.bfloat16)
    training.export(head, signature_of(ensure_model(_MODEL)), HEAD_FILE)


def _player(work: Path, method: str) -> Callable[..., list[cases.Played]]:
    whisper, head = _whisper(), PhoneHead()
    whisper.engine = RememberingEngine(whisper.engine, work / "heard")

    recogniser = (
        StockRecogniser(_MODEL, RecogniserSettings())
        if method == "stock"
        else WhisperRecogniser(whisper, head if method == "two-ears" else None)
    )
    return partial(cases.play, recogniser=recogniser, work=work)


def _folders(given: argparse.Namespace) -> cases.Folders:
    return cases.Folders(given.work, given.librispeech, given.air_traffic, given.feed)


def fit(given: argparse.Namespace) -> None:
    play = _player(given.work, "two-ears")
    fitting.save(fitting.fit(fitting.examples(_folders(given), play)), WEIGHTS_FILE)


def measure(given: argparse.Namespace) -> None:
    folders = _folders(given)
    play = _player(given.work, given.method)
    _show("Air traffic", report.on_stand_ins(play(cases.air_traffic(folders, "test"))))
    read_speech = cases.read_speech(folders, "test")
    _show("Read speech", report.on_stand_ins(play(read_speech)))
    _show("Synthetic calls", report.on_calls(play(cases.calls(folders, "test"), with_units=True)))
    _show_units_with_roster(cases.calls(folders, "test", with_roster=True), play)
    examples = fitting.examples(folders, play) if given.method == "two-ears" else []
    for feed, recordings in cases.feeds(folders).items():
        with fitting.as_if_fitted_to([each for each in examples if each.source != feed]):
            _show(f"Feed {feed}", report.on_feed(play(recordings)))
            others = cases.with_stand_ins(recordings, read_speech)
            _show(f"Feed {feed}, for stand-in phrases", report.on_feed(play(others)))


def units(given: argparse.Namespace) -> None:
    """Figures to tune the naming of units by, which leave the test half unseen."""
    folders, play = _folders(given), _player(given.work, "two-ears")
    played = play([*cases.calls_with_units(folders, with_roster=False)], with_units=True)
    _show("With no roster", [report.on_units(played)])
    _show_units_with_roster([*cases.calls_with_units(folders, with_roster=True)], play)


def _show_units_with_roster(
    calls: list[cases.Case], play: Callable[..., list[cases.Played]]
) -> None:
    _show("With a roster", [report.on_units(play(calls, with_units=True))])
    visitors = play(cases.as_visitors(calls), with_units=True)
    _show("With a roster that lacks the unit", [report.on_units(visitors)])


def _show(title: str, lines: Iterable[str]) -> None:
    print(title, *lines, sep="\n  ", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m models.recipe")
    commands = parser.add_subparsers(required=True)
    for run in (train, fit, units, measure):
        command = commands.add_parser(run.__name__)
        command.set_defaults(run=run)
        command.add_argument("--librispeech", type=Path, required=True, metavar="FOLDER")
        command.add_argument("--work", type=Path, default=Path("models/.work"), metavar="FOLDER")
        if run is train:
            command.add_argument("--dictionary", type=Path, required=True, metavar="cmudict.dict")
            command.add_argument("--lessons", type=int, default=7000)
            command.add_argument("--epochs", type=int, default=10)
            command.add_argument("--bfloat16", action="store_true")
            command.add_argument("--seed", type=int, default=1)
        else:
            command.add_argument("--air-traffic", type=Path, metavar="FOLDER")
            command.add_argument("--feed", type=Path, action="append", default=[], metavar="PATH")
        if run is measure:
            methods = ("two-ears", "one-ear", "stock")
            command.add_argument("--method", choices=methods, default=methods[0])
    given = parser.parse_args()
    try:
        given.run(given)
    except (SpotterError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
