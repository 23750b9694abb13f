"""A take is a sentence with everything chosen for it; recording one leaves nothing to chance."""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from spotter.measure.corpus.clips import Label, LabelFile, write_clip
from spotter.measure.corpus.dsp import Samples
from spotter.measure.corpus.manners import CALM, MANNERS
from spotter.measure.corpus.radio import transmit
from spotter.measure.corpus.sentences import Sentence
from spotter.measure.corpus.voices import speak

SPEED_RANGE = (0.88, 1.18)
PITCH_RANGE = (0.9, 1.1)
CHATTER = (  # names no unit and no codeword, so it cannot change a label
    "The caller says the gate is around the back by the loading dock, and the manager will meet "
    "you there with the keys in about ten minutes."
)

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Take:
    file: str
    sentence: Sentence
    condition: str
    voice: str
    speed: float
    pitch: float
    seed: int
    manner: str = CALM


def in_proportion(shares: Mapping[T, float]) -> Iterator[T]:
    """An endless series in which every stretch holds each choice close to its share."""
    total = sum(shares.values())
    credit = dict.fromkeys(shares, 0.0)
    while True:
        for choice, share in shares.items():
            credit[choice] += share
        chosen = max(credit, key=credit.__getitem__)
        credit[chosen] -= total
        yield chosen


def plan_takes(
    groups: Sequence[Sequence[Sentence]],
    prefix: str,
    condition_shares: Mapping[str, float],
    voice_shares: Mapping[str, float],
    rng: random.Random,
) -> list[Take]:
    """Give each group its share of every condition, and each condition its share of every voice."""
    conditions = in_proportion(condition_shares)
    voices = {condition: in_proportion(voice_shares) for condition in condition_shares}
    chosen = []
    for group in groups:
        for sentence in rng.sample(group, len(group)):
            condition = next(conditions)
            chosen.append((sentence, condition, next(voices[condition])))
    rng.shuffle(chosen)  # so that the first clips of a set are a fair sample of it
    return [
        Take(
            f"{prefix}-{number:04}.wav",
            sentence,
            condition,
            voice,
            speed=rng.uniform(*SPEED_RANGE),
            pitch=rng.uniform(*PITCH_RANGE),
            seed=rng.getrandbits(64),
        )
        for number, (sentence, condition, voice) in enumerate(chosen, start=1)
    ]


def record(take: Take, labels: LabelFile, voices: Sequence[str], talk: Samples | None) -> None:
    """Write a clip beside its labels. With no recorded `talk`, another of `voices` supplies it."""
    rng = np.random.default_rng(take.seed)
    underneath = None
    if take.condition == "traffic":
        if talk is None:
            talk = speak(CHATTER, next(voice for voice in voices if voice != take.voice))
        underneath = np.roll(talk, rng.integers(len(talk)))
    sentence = take.sentence
    speech = MANNERS[take.manner](speak(sentence.text, take.voice, take.speed, take.pitch), rng)
    reception = transmit(speech, take.condition, rng, underneath)
    write_clip(labels.path.with_name(take.file), reception.samples)
    how = (take.condition, take.voice, sentence.text, take.manner)
    labels.add(Label(take.file, sentence.codeword, sentence.unit, *how))
