"""The recordings that the score is fitted to and measured on, and one pass over them."""

import csv
import pickle
import random
import tomllib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from models.recipe import stand_ins
from spotter.audio.files import FileFeed
from spotter.core.hearing import Hearing, Recogniser
from spotter.core.messages import Finding, Recording, Segment
from spotter.measure.corpus.clips import NO_CODEWORD, LabelFile
from spotter.measure.corpus.generate import VOICE_SHARES, generate_corpus, plan_half
from spotter.measure.corpus.takes import Take, record
from spotter.running.pipeline import decide, needs_model, request_for
from spotter.settings.config import Config
from spotter.sources.recorders.audio_files import find_audio
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.rules import Rules

_FIT_CALLS, _FIT_VOICE = 300, "piper-john"
_TEST_CALLS, _TEST_SEED = 150, 4
_UNIT_VOICES = ("piper-john", "piper-kristin", "piper-bryce")  # the head never heard them
_UNIT_ROSTERS, _CALLS_FOR_A_ROSTER = 12, 60
_READ_DRAWS = 3  # of a phrase and a channel, for each utterance


@dataclass(frozen=True, slots=True)
class Folders:
    work: Path
    librispeech: Path
    air_traffic: Path | None
    feeds: Sequence[Path]


@dataclass(frozen=True, slots=True)
class Case:
    path: Path
    rules: Rules
    said: frozenset[str] = frozenset()  # codeword ids
    labels: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Played:
    case: Case
    heard: list[tuple[Segment, Hearing]]  # without the audio
    findings: list[Finding]  # each as it last stood


@cache
def _rules(phrases: tuple[str, ...] = (), roster: tuple[str, ...] = ()) -> Rules:
    """With `phrases`, each is its own codeword and there are no others."""
    own = {"profiles": [], "codewords": {each: {"phrases": [each]} for each in phrases}}
    return Rules(Config.model_validate({"roster": roster, **(own if phrases else {})}))


def _stand_in_cases(trials: Sequence[stand_ins.Trial]) -> list[Case]:
    return [Case(each.path, _rules(each.phrases), each.said) for each in trials]


def air_traffic(folders: Folders, part: str) -> list[Case]:
    folder = folders.air_traffic
    return _stand_in_cases(stand_ins.air_traffic(folder, part)) if folder else []


def read_speech(folders: Folders, part: str) -> list[Case]:
    out = folders.work / f"read-{part}"
    draws = (stand_ins.read_speech(folders.librispeech, part, out, n) for n in range(_READ_DRAWS))
    return [case for trials in draws for case in _stand_in_cases(trials)]


def calls(folders: Folders, part: str, with_roster: bool = False) -> list[Case]:
    """The corpus's test half, or its tuning half in the one voice that the head never heard."""
    folder = folders.work / "corpus" / part
    if not folder.exists() and part == "test":
        generate_corpus(folder.parent, halves=[part], calls=_TEST_CALLS, seed=_TEST_SEED)
    elif not folder.exists():
        roster, takes = plan_half("tune", _FIT_CALLS, seed=1)
        _record(folder, roster, takes, _FIT_VOICE)
    return _from_labels(folder, with_roster)


def calls_with_units(folders: Folders, with_roster: bool) -> Iterator[Case]:
    """Tuning sentences that name their crew, from many made-up departments."""
    for seed in range(_UNIT_ROSTERS):
        folder = folders.work / "corpus" / f"units-{seed}"
        if not folder.exists():
            roster, takes = plan_half("tune", _CALLS_FOR_A_ROSTER, seed=100 + seed)
            named = [t for t in takes if t.sentence.unit and t.sentence.codeword != NO_CODEWORD]
            _record(folder, roster, named, _UNIT_VOICES[seed % len(_UNIT_VOICES)])
        yield from _from_labels(folder, with_roster)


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


def feeds(folders: Folders) -> dict[str, list[Case]]:
    """Routine traffic. A feed is a folder's recordings, or its archives named FEED-*.mp3."""
    found = defaultdict(list)
    for path in sorted(find_audio(folders.feeds)):
        feed = path.name.partition("-")[0] if path.suffix == ".mp3" else path.parent.name
        found[feed].append(Case(path, _rules()))
    return found


def with_stand_ins(recordings: Sequence[Case], trials: Sequence[Case]) -> list[Case]:
    """Each recording is listened to for the phrases of one of the trials, drawn by its name."""
    groups = [*dict.fromkeys(trial.rules for trial in trials)]
    return [
        replace(each, rules=random.Random(each.path.name).choice(groups)) for each in recordings
    ]


def segments_of(path: Path, work: Path) -> list[Segment]:
    kept = work / "segments" / f"{path.parent.name}-{path.name}.pickle"
    if not kept.exists():
        steps = FileFeed(Recording("replay", path.name, path), path.name, 0.0).steps()
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(pickle.dumps([i for step in steps for i in step if needs_model(i)]))
    return list(pickle.loads(kept.read_bytes()))


def play(
    cases: Sequence[Case],
    recogniser: Recogniser,
    work: Path,
    with_units: bool = False,
) -> list[Played]:
    played = []
    for case in cases:
        spotter = ChannelSpotter(case.rules)
        heard, findings = [], {}
        waiting = segments_of(case.path, work)[::-1]
        while waiting:
            segment = waiting.pop()
            request = request_for(spotter, segment)
            if request.vocabulary.units and not (with_units and case.labels.get("unit")):
                continue
            (hearing,) = recogniser.recognise([request])
            heard.append((replace(segment, pcm=b""), hearing))
            decided = decide(spotter, segment, hearing)
            findings |= {finding.id: finding for finding in decided.findings}
            waiting += [decided.second_listen] if decided.second_listen else []
        played.append(Played(case, heard, [*findings.values()]))
    return played
