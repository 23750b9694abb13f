"""An int8 Whisper model on a processor, paying only for the seconds that a clip lasts."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from spotter.speech.engines.base import (
    SECONDS_PER_POSITION,
    Controls,
    Decoded,
    Dictation,
    Floats,
    Scored,
    Tokens,
)
from spotter.speech.engines.mel import HOP_SAMPLES, WINDOW_FRAMES, Spectrogram
from spotter.speech.engines.network import Memory, Network, Step
from spotter.speech.engines.padding import Padding, cached, summarise
from spotter.speech.engines.weights import Weights, read_weights

_SAMPLES_PER_POSITION = 2 * HOP_SAMPLES
_TAIL_POSITIONS = 5
_PADDING_VERSION = b"2"  # raise it when `summarise` or the arithmetic changes


@dataclass(frozen=True, eq=False)
class EncodedClip:
    features: Floats  # a row for each position
    memory_of: Callable[[Floats], list[Memory]]
    openings: dict[Tokens, "_Opening"] = field(default_factory=dict)

    @cached_property
    def audio(self) -> list[Memory]:
        """The clip's positions, then the padding's entries. Only the decoder needs them."""
        return self.memory_of(self.features)


@dataclass(frozen=True, slots=True)
class _Opening:
    """The decoder's state where a transcript starts."""

    past: list[Floats]
    logits: Floats
    looked_at: Floats
    no_speech: float

    @property
    def length(self) -> int:
        return int(self.past[0].shape[1])


class ShortWindowEngine:
    clips_at_once = 1  # more measured no faster, and would round each clip's scores differently

    def __init__(
        self, folder: Path, controls: Controls, threads: int, reference: Floats, cache_dir: Path
    ) -> None:
        """`reference` is a few seconds of ordinary speech."""
        config = json.loads((folder / "config.json").read_text("utf-8"))
        weights = read_weights(folder / "model.bin")
        self._controls = controls
        self._never = [token for token in config["suppress_ids"] if token < controls.end]
        self._never_first = config["suppress_ids_begin"]
        self._network = Network(weights, config["alignment_heads"], threads)
        self._spectrogram = Spectrogram(self._network.band_count)
        self._padding = cached(
            cache_dir / f"{_fingerprint(weights, reference)}.npz", lambda: self._pad(reference)
        )

    def _pad(self, reference: Floats) -> Padding:
        first = _position_count(reference)
        sides = self._network.encode_whole(self._spectrogram.of(reference))
        return Padding(*([summarise(memory, first) for memory in side] for side in sides))

    def encode(self, clip: Floats) -> EncodedClip:
        return self.clip_of(self.features_of(clip))

    def clip_of(self, features: Floats) -> EncodedClip:
        return EncodedClip(features, self._memory_of)

    def features_of(self, clip: Floats) -> Floats:
        mel = self._spectrogram.of(clip, 2 * _position_count(clip))
        return self._network.encode(mel, self._padding.for_encoder)

    def _memory_of(self, features: Floats) -> list[Memory]:
        pairs = zip(self._network.memory_of(features), self._padding.for_decoder, strict=True)
        return [Memory.joined(pair) for pair in pairs]

    def _opening(self, clip: EncodedClip, prompt: Tokens) -> _Opening:
        # Read anew with each clip: a prompt that has not met the audio suggests nothing.
        if prompt not in clip.openings:
            controls = self._controls
            tokens = (controls.previous, *prompt, *controls.start, controls.no_timestamps)
            step = self._read(clip, [], tokens, wanted_rows=[1 + len(prompt), len(tokens) - 1])
            no_speech = float(np.exp(_log_softmax(step.logits[:1])[0, controls.no_speech]))
            opening = _Opening(step.past, step.logits[1:], step.looked_at[-1:], no_speech)
            clip.openings[prompt] = opening
        return clip.openings[prompt]

    def _read(
        self, clip: EncodedClip, past: list[Floats], tokens: Tokens, wanted_rows: list[int]
    ) -> Step:
        first = past[0].shape[1] if past else 0
        positions = range(first, first + len(tokens))
        sees = np.tri(len(tokens), positions.stop, first, dtype=bool)
        return self._network.step(tokens, positions, past, sees, clip.audio, None, wanted_rows)

    def _begin(self, dictation: Dictation[EncodedClip]) -> _Opening:
        opening = self._opening(dictation.clip, dictation.prompt)
        if begun := dictation.begun:
            step = self._read(dictation.clip, opening.past, begun, [len(begun) - 1])
            return replace(opening, past=step.past, logits=step.logits)
        logits = opening.logits.copy()
        logits[:, self._never_first] = -np.inf
        return replace(opening, logits=logits)

    def decode(
        self, dictations: Sequence[Dictation[EncodedClip]], watched: Tokens
    ) -> list[Decoded]:
        """They share each pass over the weights, and masks keep each to its own text and audio."""
        openings = [self._begin(each) for each in dictations]
        clips = list(dict.fromkeys(each.clip for each in dictations))
        clip_of = np.array([clips.index(each.clip) for each in dictations])
        audio = [Memory.joined(layer) for layer in zip(*(c.audio for c in clips), strict=True)]
        audio_owners = np.repeat(range(len(clips)), [c.audio[0].keys.shape[1] for c in clips])
        past = [np.concatenate(p, axis=1) for p in zip(*(o.past for o in openings), strict=True)]
        going = list(range(len(dictations)))
        text_owners = np.repeat(going, [opening.length for opening in openings])
        logits = np.concatenate([opening.logits for opening in openings])
        tokens: list[list[int]] = [[] for _ in dictations]
        shortfalls: list[list[Floats]] = [[] for _ in dictations]
        log_probs: list[list[float]] = [[] for _ in dictations]
        while True:
            logits[:, self._never] = -np.inf
            for index, row in list(zip(going, logits, strict=True)):
                text = row[: self._controls.end + 1]
                token = int(text.argmax())
                log_probs[index].append(-np.log(np.exp(text - row[token]).sum()))
                if token != self._controls.end:
                    tokens[index].append(token)
                    shortfalls[index].append(row[token] - row[list(watched)])
                if (
                    token == self._controls.end
                    or len(tokens[index]) >= dictations[index].max_tokens
                ):
                    going.remove(index)
            if not going:
                break
            text_owners = np.concatenate([text_owners, going])
            step = self._network.step(
                [tokens[index][-1] for index in going],
                [openings[index].length + len(tokens[index]) - 1 for index in going],
                past,
                np.equal.outer(going, text_owners),
                audio,
                np.equal.outer(clip_of[going], audio_owners),
            )
            logits, past = step.logits, step.past
        return [
            Decoded(
                tuple(said), opening.no_speech, np.array(short, np.float32), float(np.mean(each))
            )
            for said, opening, short, each in zip(
                tokens, openings, shortfalls, log_probs, strict=True
            )
        ]

    def score(self, clip: EncodedClip, prompt: Tokens, readings: Sequence[Tokens]) -> list[Scored]:
        """One pass over a tree of the readings, in which a shared beginning is worked out once."""
        opening = self._opening(clip, prompt)
        stems = list(dict.fromkeys(r[:length] for r in readings for length in range(1, len(r))))
        row_of = {stem: row for row, stem in enumerate([(), *stems])}
        logits, looked_at = opening.logits, opening.looked_at
        if stems:
            sees = np.zeros((len(stems), opening.length + len(stems)), bool)
            sees[:, : opening.length] = True
            for row, stem in enumerate(stems):
                sees[row] = sees[row_of[stem[:-1]] - 1] if len(stem) > 1 else sees[row]
                sees[row, opening.length + row] = True
            positions = [opening.length + len(stem) - 1 for stem in stems]
            tokens = [stem[-1] for stem in stems]
            step = self._network.step(tokens, positions, opening.past, sees, clip.audio)
            logits = np.concatenate([logits, step.logits])
            looked_at = np.concatenate([looked_at, step.looked_at])
        log_probs = _log_softmax(logits[:, : self._controls.end])
        times_s = looked_at[:, : len(clip.features)].argmax(axis=1) * SECONDS_PER_POSITION
        scored = []
        for reading in readings:
            rows = [row_of[reading[:length]] for length in range(len(reading))]
            # A stray glance ahead must not make an earlier word late.
            starts_s = np.minimum.accumulate(times_s[rows][::-1])[::-1]
            scored.append(Scored(log_probs[rows, list(reading)].astype(np.float64), starts_s))
        return scored


def _position_count(clip: Floats) -> int:
    return min(len(clip) // _SAMPLES_PER_POSITION + _TAIL_POSITIONS, WINDOW_FRAMES // 2)


def _log_softmax(logits: Floats) -> Floats:
    shifted = logits - logits.max(axis=1, keepdims=True)
    return np.asarray(shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True)))


def _fingerprint(weights: Weights, reference: Floats) -> str:
    digest = hashlib.sha256(_PADDING_VERSION + reference.tobytes())
    for name in sorted(weights):
        digest.update(weights[name].ravel()[:1024].tobytes())
    return digest.hexdigest()[:16]
