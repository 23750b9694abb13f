"""What the phone head learns from: read speech and generated radio talk, over bad channels."""

import random
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from models.recipe.librispeech import Utterance
from spotter.audio.levelling import levelled
from spotter.audio.samples import FRAME_SAMPLES
from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.measure.corpus import clips, dsp
from spotter.measure.corpus.dsp import RATE_HZ, Samples
from spotter.measure.corpus.manners import MANNERS, at_tempo
from spotter.measure.corpus.radio import through_mp3, transmit
from spotter.measure.corpus.sentences import fill, load_templates
from spotter.measure.corpus.units import make_roster, say_number, say_numbers, say_unit
from spotter.measure.corpus.voices import speak
from spotter.settings.word_lists import call_sign_words
from spotter.speech.engines.base import Floats
from spotter.speech.phones.alphabet import GAP
from spotter.speech.phones.lexicon import pronunciations, spelt_out
from spotter.speech.whisper import samples_of

# None of these speaks in the corpus's test half, and piper-john is left for fitting the score.
VOICES = (
    *("flite-slt", "flite-rms", "flite-awb") * 4,
    *("flite-kal16", "espeak-en-us+m3", "espeak-en-us+f3", "espeak-en-gb+m1"),
    *("espeak-en-gb-scotland+m2", "espeak-en-029+f2", "espeak-en-us-nyc+m7"),
)
_MANNER_SHARES = {"calm": 76, "hoarse": 8, "shouted": 10, "whispered": 6}
_CONDITION_SHARES = {
    **{"fm": 22, "vocoder": 24, "fringe-siren": 14, "fringe": 12},
    **{"mask": 8, "traffic": 8, "clipped": 2, "none": 10},
}
_GENERATED_FOR_EACH_READ = 0.8  # clips; they are far shorter
_MOST_WORDS = 48
_FADE_S = 0.01
_HARSH_LESSONS = 1400  # Whisper gets about half of their words wrong


@dataclass(frozen=True, slots=True)
class Lesson:
    text: str
    source: Path | str  # a recording, or the voice that says it
    underneath: Path
    seed: int
    harshness: float  # scales the odds and the depth of whatever is piled on the channel itself


def lessons(read: Sequence[Utterance], seed: int) -> Iterator[Lesson]:
    """Endless. Short utterances come sooner, since radio calls are short."""
    rng = random.Random(seed)
    read = [each for each in read if len(each.text.split()) <= _MOST_WORDS]
    words = sorted({word for each in read for word in each.text.split() if word.isalpha()})
    count = 0
    while True:
        for each in sorted(read, key=lambda each: rng.random() * len(each.text) ** 0.7):
            pairs: list[tuple[str, Path | str]] = [(each.text, each.path)]
            if rng.random() < _GENERATED_FOR_EACH_READ:
                pairs.append((_radio_talk(words, rng), rng.choice(VOICES)))
            for text, source in pairs:
                count += 1
                other = rng.choice(read).path
                harshness = 1.0 if count <= _HARSH_LESSONS else 0.45
                yield Lesson(text, source, other, rng.getrandbits(64), harshness)


def _radio_talk(words: Sequence[str], rng: random.Random) -> str:
    if rng.random() < 0.3:
        return fill(rng.choice(load_templates("tune")), make_roster(rng), rng).text
    kinds = call_sign_words()
    number = str(rng.randint(1, 10 ** rng.randint(1, 4)))
    parts = [
        say_unit(f"{rng.choice(kinds.common_kinds * 4 + kinds.other_kinds)} {number}"),
        say_unit("".join(rng.sample("ABCDEFGHJKLMPRSTVW", 2)) + str(rng.randint(1, 99))),
        " ".join(say_number(str(rng.randint(0, 9))) for _ in range(3)),
        say_number(str(rng.randint(10, 99))) + rng.choice(["", "", " hundred", " thousand"]),
        " ".join(rng.sample(words, rng.randint(1, 2))),
    ]
    return rng.choice([", ", " "]).join(rng.sample(parts, rng.randint(1, 3)))


def sounds_of(text: str) -> str:
    words = re.findall(r"[A-Za-z']+", say_numbers(text))
    said = (spelt_out(w.lower()) if w.isupper() else pronunciations(w.lower())[0] for w in words)
    return GAP + GAP.join(said) + GAP


def as_received(lesson: Lesson) -> Floats:
    source = lesson.source
    speech = clips.decode(source) if isinstance(source, Path) else speak(lesson.text, source)
    return received(speech, lesson.underneath, lesson.harshness, np.random.default_rng(lesson.seed))


def received(
    speech: Samples, underneath: Path, harshness: float, rng: np.random.Generator
) -> Floats:
    """Clean speech, as the model would be given it."""
    speech = varied(dsp.trim(speech), 0.4 + 0.3 * harshness, rng)
    speech = _in_a_room(MANNERS[_drawn(_MANNER_SHARES, rng)](speech, rng), harshness, rng)
    return for_the_model(_over_a_channel(speech, underneath, harshness, rng))


def varied(speech: Samples, odds_of_haste: float, rng: np.random.Generator) -> Samples:
    speech = dsp.resample(speech, RATE_HZ * rng.uniform(0.88, 1.14), RATE_HZ)
    if rng.random() < odds_of_haste:  # radio talk is faster than reading
        speech = at_tempo(dsp.shorten_pauses(speech, 0.3), rng.uniform(1.0, 1.45))
    return speech


def faded(speech: Samples) -> Samples:
    rise = np.minimum(np.arange(len(speech)) / (_FADE_S * RATE_HZ), 1)
    return speech * rise * rise[::-1]


def for_the_model(heard: Samples) -> Floats:
    wide = dsp.resample(heard, RATE_HZ, SAMPLE_RATE_HZ).astype(np.float32)
    wide = np.pad(wide, (0, -len(wide) % FRAME_SAMPLES))
    return samples_of(levelled(wide, np.ones(len(wide) // FRAME_SAMPLES, bool))[0])


def _drawn(shares: dict[str, int], rng: np.random.Generator) -> str:
    return str(rng.choice(list(shares), p=np.array([*shares.values()]) / sum(shares.values())))


def _coloured(samples: Samples, spread_db: float, rng: np.random.Generator) -> Samples:
    bands_hz = (200, 450, 800, 1300, 1900, 2600, 3400)
    return dsp.equalise(samples, [(hz, rng.normal(0, spread_db)) for hz in bands_hz])


def _in_a_room(speech: Samples, harshness: float, rng: np.random.Generator) -> Samples:
    if rng.random() < 0.2 * harshness:
        times_s = np.arange(RATE_HZ // 5) / RATE_HZ
        echoes = rng.normal(0, 1, len(times_s)) * np.exp(-times_s / rng.uniform(0.01, 0.06))
        echoes *= rng.uniform(0.2, 0.8) / np.linalg.norm(echoes)
        echoes[0] = 1
        speech = np.convolve(speech, echoes)
    speech = _coloured(speech, 4 * harshness, rng)
    if rng.random() < 0.2 * harshness:
        speech = np.clip(speech / dsp.speech_rms(speech) * rng.uniform(0.5, 2), -1, 1)
    return speech


def _over_a_channel(
    speech: Samples, other_talk: Path, harshness: float, rng: np.random.Generator
) -> Samples:
    condition = _drawn(_CONDITION_SHARES, rng)
    if condition == "none":
        heard = np.pad(speech, round(rng.uniform(0.05, 0.3) * RATE_HZ))
    else:
        underneath = clips.decode(other_talk) if condition == "traffic" else None
        keying = transmit(speech, condition, rng, underneath)
        first_s = max(keying.speech_start_s - rng.uniform(0.05, 0.4), 0)
        last_s = keying.speech_end_s + rng.uniform(0.05, 0.5)
        heard = keying.samples[round(first_s * RATE_HZ) : round(last_s * RATE_HZ)]
    return through_a_receiver(heard, harshness, rng, is_noisy=condition.startswith("fringe"))


def through_a_receiver(
    heard: Samples, harshness: float, rng: np.random.Generator, is_noisy: bool = False
) -> Samples:
    heard = _coloured(heard, 3 * harshness, rng)
    if not is_noisy and rng.random() < 0.45 * harshness:  # engines, wind, or a weak signal
        noise = _coloured(rng.standard_normal(len(heard)), 8, rng)
        heard += noise / dsp.rms(noise) * dsp.speech_rms(heard) * dsp.gain(-rng.uniform(4, 22))
    heard *= 0.5 / np.abs(heard).max()
    return through_mp3(heard) if rng.random() < 0.25 else heard
