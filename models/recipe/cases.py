"""The recordings that the score is fitted to and measured on, and one pass over them."""

import csv
import pickle
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from models.recipe import material, stand_ins
from spotter.audio.files import FileFeed
from spotter.core.hearing import Hearing, Recogniser
from spotter.core.messages import SAMPLE_RATE_HZ, Finding, Recording, Segment
from spotter.measure.corpus import clips, dsp
from spotter.measure.corpus.clips import NO_CODEWORD, LabelFile
from spotter.measure.corpus.generate import VOICE_SHARES, generate_corpus, plan_half
from spotter.measure.corpus.takes import Take, record
from spotter.running.early_looks import EarlyLooks
from spotter.running.pipeline import needs_model, request_for
from spotter.settings.config import Config
from spotter.sources.recorders.audio_files import find_audio
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.rules import Rules

_FIT_CALLS, _FIT_VOICE = 300, "piper-john"
_FIT_CLIPS = 340
_TEST_CALLS, _TEST_SEED = 150, 4
_LIVE_PIECE_S = 0.1
_SCRAP_S = (0.4, 2.0)
_READ_DRAWS = 3  # of a phrase and a channel, for each utterance


@dataclass(frozen=True, slots=True)
class Folders:
    work: Path
    librispeech: Path


@dataclass(frozen=True, slots=True)
class Case:
    path: Path
    rules: Rules
    said: frozenset[str] = frozenset()  # codeword ids
    labels: dict[str, str] = field(default_factory=dict)
    near_misses: tuple[str, ...] = ()  # phrases that were made up to be like its words


@dataclass(frozen=True, slots=True)
class Played:
    case: Case
    hearings: list[Hearing]
    findings: list[Finding]  # each as it last stood; an alert is never taken back


@cache
def _rules(phrases: tuple[str, ...] = (), roster: tuple[str, ...] = ()) -> Rules:
    """With `phrases`, each is its own codeword and there are no others."""
    own = {"profiles": [], "codewords": {each: {"phrases": [each]} for each in phrases}}
    return Rules(Config.model_validate({"roster": roster, **(own if phrases else {})}))


def of_trials(trials: Iterable[stand_ins.Trial]) -> list[Case]:
    return [
        Case(t.path, _rules(t.phrases), t.said, {"text": t.text}, t.near_misses) for t in trials
    ]


def read_speech(folders: Folders, part: str) -> list[stand_ins.Trial]:
    out = folders.work / f"read-{part}"
    draws = (stand_ins.read_speech(folders.librispeech, part, out, n) for n in range(_READ_DRAWS))
    return [trial for trials in draws for trial in trials]


def calls(folders: Folders, part: str, with_roster: bool = False) -> list[Case]:
    """The corpus's test half, or its tuning half in the one voice that the head never heard."""
    folder = folders.work / "corpus" / part
    if not folder.exists() and part == "test":
        generate_corpus(folder.parent, halves=[part], calls=_TEST_CALLS, seed=_TEST_SEED)
    elif not folder.exists():
        roster, takes = plan_half("tune", _FIT_CALLS, seed=1)
        _record(folder, roster, takes[:_FIT_CLIPS], _FIT_VOICE)
    return _from_labels(folder, with_roster)


def as_visitors(calls_on_roster: Sequence[Case]) -> list[Case]:
    """The calls that name a unit, each with that unit taken off the roster."""

    def without_its_unit(case: Case) -> Case:
        others = (unit for unit in case.rules.roster.units if unit != case.labels["unit"])
        return replace(case, rules=_rules(roster=tuple(others)))

    return [without_its_unit(each) for each in calls_on_roster if each.said and each.labels["unit"]]


def _record(folder: Path, roster: Sequence[str], takes: Sequence[Take], voice: str) -> None:
    labels = LabelFile(folder)
    (folder / "roster.toml").write_text(f"roster = {roster}\n", "utf-8")
    for take in takes:
        record(replace(take, voice=voice), labels, list(VOICE_SHARES["tune"]), None)


def _from_labels(folder: Path, with_roster: bool) -> list[Case]:
    roster = tomllib.loads((folder / "roster.toml").read_text("utf-8"))["roster"]
    rules = _rules(roster=tuple(roster) if with_roster else ())
    with (folder / "labels.tsv").open(encoding="utf-8", newline="") as table:
        return [
            Case(
                folder / row["file"],
                rules,
                frozenset(row["codeword"].split(",")) - {NO_CODEWORD},
                row,
            )
            for row in csv.DictReader(table, delimiter="\t")
        ]


def routine(paths: Sequence[Path], phrases: tuple[str, ...] = ()) -> list[Case]:
    return [Case(path, _rules(phrases)) for path in sorted(find_audio(paths))]


def garbled(paths: Sequence[Path], out: Path) -> list[Case]:
    """For the fit alone: scraps of routine calls over a second bad channel, as weak feeds give."""
    rng, made = np.random.default_rng(1), []
    out.mkdir(parents=True, exist_ok=True)
    for path in sorted(find_audio(paths)):
        call = clips.decode(path)
        length = round(rng.uniform(*_SCRAP_S) * dsp.RATE_HZ)
        scrap = call[rng.integers(max(len(call) - length, 1)) :][:length]
        if scrap.any():
            made.append(Case(out / path.name, _rules()))
            heard = material.received(material.faded(scrap), path, 1.0, rng).astype(np.float64)
            clips.write_clip(made[-1].path, dsp.resample(heard, SAMPLE_RATE_HZ, dsp.RATE_HZ))
    return made


def segments_of(path: Path, work: Path, early_looks: bool = False) -> list[Segment]:
    """With `early_looks`, also each look that `listen` would take on an idle machine."""
    kept = (
        work / ("looks" if early_looks else "segments") / f"{path.parent.name}-{path.name}.pickle"
    )
    if not kept.exists():
        feed = FileFeed(Recording("replay", path.name, path), path.name, 0.0)
        looks, segments = EarlyLooks(feed.front_end), []
        for items in feed.steps(_LIVE_PIECE_S if early_looks else None):
            segments += filter(needs_model, items)
            if early_looks and not items and (look := looks.take_if_due()):
                segments.append(look)
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(pickle.dumps(segments))
    return list(pickle.loads(kept.read_bytes()))


def play(
    cases: Sequence[Case], recogniser: Recogniser, work: Path, early_looks: bool = False
) -> list[Played]:
    played = []
    for case in cases:
        spotter = ChannelSpotter(case.rules)
        hearings, findings = [], {}
        for segment in segments_of(case.path, work, early_looks):
            hearings += recogniser.recognise([request_for(spotter, segment)])
            for each in spotter.hear(segment, hearings[-1]).findings:
                if (
                    each.id not in findings
                    or findings[each.id].tier != "alert"
                    or each.tier == "alert"
                ):
                    findings[each.id] = each
        played.append(Played(case, hearings, [*findings.values()]))
    return played
