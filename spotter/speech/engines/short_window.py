"""An int8 Whisper model on a processor, paying only for the seconds that a clip lasts."""

import hashlib
import json
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, takewhile
from pathlib import Path

import numpy as np

from spotter.speech.engines.base import (
    MAX_TEXT_POSITIONS,
    SECONDS_PER_POSITION,
    Controls,
    Decoded,
    Dictation,
    Floats,
    Scored,
    Tokens,
)
from spotter.speech.engines.mel import HOP_SAMPLES, WINDOW_FRAMES, Spectrogram
from spotter.speech.engines.padding import Padding, cached, summarise
from spotter.speech.engines.shrunk import stored_shrunk
from spotter.speech.engines.transformer import KeyValues, Transformer
from spotter.speech.engines.weights import Weights, read_weights

_SAMPLES_PER_POSITION = 2 * HOP_SAMPLES
_TAIL_POSITIONS = 5
_MOST_GUESSED = 10  # each adds about a fifteenth to the cost of a pass
_PADDING_VERSION = b"2"  # raise it when `summarise` or the arithmetic changes


@dataclass(frozen=True, slots=True)
class _State:
    """The decoder, once it has read a prompt and then `tokens`."""

    tokens: Tokens
    past: list[Floats]  # it can run on beyond `tokens`
    logits: list[Floats]  # for what follows the prompt, and each token
    looked_at: list[Floats]  # likewise
    prompt_length: int
    no_speech: float

    @property
    def length(self) -> int:
        return self.prompt_length + len(self.tokens)

    def shared_with(self, tokens: Tokens) -> int:
        """How many of these it has read already."""
        return sum(takewhile(bool, map(operator.eq, self.tokens, tokens)))

    def back_to(self, count: int) -> "_State":
        rows = slice(count + 1)
        return replace(
            self,
            tokens=self.tokens[:count],
            logits=self.logits[rows],
            looked_at=self.looked_at[rows],
        )

    def own_past(self) -> list[Floats]:
        return [part[:, : self.length] for part in self.past]


@dataclass(frozen=True, eq=False)
class EncodedClip:
    features: Floats  # a row for each position
    memory_of: Callable[[Floats], list[KeyValues]]
    states: dict[Tokens, _State] = field(default_factory=dict)  # by prompt, at its last transcript

    @cached_property
    def audio(self) -> list[KeyValues]:
        """The clip's positions, then the padding's entries. Only the decoder needs them."""
        return self.memory_of(self.features)

    def part(self, start_s: float, end_s: float) -> "EncodedClip":
        """For the decoder to hear these seconds and no others."""
        first, stop = (max(round(each / SECONDS_PER_POSITION), 0) for each in (start_s, end_s))
        return EncodedClip(self.features[first:stop], self.memory_of)


@dataclass(slots=True)
class _Transcript:
    """One that is being written."""

    dictation: Dictation[EncodedClip]
    state: _State
    tokens: Tokens  # with those that it was begun with
    earlier: list[Tokens]  # the clip's other transcripts, to guess from
    log_probs: list[float] = field(default_factory=list)


class ShortWindowEngine:
    clips_at_once = 1  # together, each would round differently, and wait for the longest

    def __init__(
        self,
        folder: Path,
        controls: Controls,
        threads: int,
        reference: Floats,
        cache_dir: Path,
        adapters: Weights,
    ) -> None:
        """`reference` is a few seconds of ordinary speech."""
        config = json.loads((folder / "config.json").read_text("utf-8"))
        weights = read_weights(folder / "model.bin")
        self._controls = controls
        self._never = [token for token in config["suppress_ids"] if token < controls.end]
        self._never_first = self._never + config["suppress_ids_begin"]
        shrunk, heads = stored_shrunk(folder / "model.bin"), config["alignment_heads"]
        self._transformer = Transformer(weights | adapters, shrunk, heads, threads)
        self._spectrogram = Spectrogram(self._transformer.band_count)
        self.padding = cached(
            cache_dir / f"{_fingerprint(weights, reference)}.npz", lambda: self._pad(reference)
        )

    def _pad(self, reference: Floats) -> Padding:
        first = position_count(reference)
        sides = self._transformer.encode_whole(self._spectrogram.of(reference))
        return Padding(*([summarise(memory, first) for memory in side] for side in sides))

    def encode(self, clip: Floats) -> EncodedClip:
        return self.clip_of(self.features_of(clip))

    def clip_of(self, features: Floats) -> EncodedClip:
        return EncodedClip(features, self._memory_of)

    def features_of(self, clip: Floats) -> Floats:
        mel = self._spectrogram.of(clip, 2 * position_count(clip))
        return self._transformer.encode(mel, self.padding.for_encoder)

    def _memory_of(self, features: Floats) -> list[KeyValues]:
        pairs = zip(self._transformer.memory_of(features), self.padding.for_decoder, strict=True)
        return [KeyValues.joined(pair) for pair in pairs]

    def _state(self, clip: EncodedClip, prompt: Tokens, guess: Tokens = ()) -> _State:
        """`guess` is read in the same pass as the prompt, if that has yet to be read."""
        # Read anew with each clip: a prompt that has not met the audio suggests nothing.
        if prompt not in clip.states:
            controls = self._controls
            opening = (controls.previous, *prompt, *controls.start, controls.no_timestamps)
            first, tokens = len(opening), (*opening, *guess)[:MAX_TEXT_POSITIONS]
            sees = np.tri(len(tokens), dtype=bool)
            wanted = [1 + len(prompt), *range(first - 1, len(tokens))]
            step = self._transformer.step(tokens, range(len(tokens)), [], sees, clip.audio, wanted)
            no_speech = float(np.exp(_log_softmax(step.logits[0])[controls.no_speech]))
            logits, looked_at = [*step.logits[1:]], [*step.looked_at[first - 1 :]]
            state = _State(tokens[first:], step.past, logits, looked_at, first, no_speech)
            clip.states[prompt] = state
        return clip.states[prompt]

    def decode(self, dictations: Sequence[Dictation[EncodedClip]]) -> list[Decoded]:
        """A pass over the weights costs nearly as much for one token as for several.

        So the transcripts share each pass, and each reads a guess at its next tokens along with
        its last one. A right guess saves passes; a wrong one is dropped.
        """
        transcripts = []
        for each in dictations:
            earlier = [state.tokens for state in each.clip.states.values()]
            guess = each.begun or next(filter(None, earlier), ())[:_MOST_GUESSED]
            state = self._state(each.clip, each.prompt, guess)
            transcripts.append(_Transcript(each, state, each.begun, earlier))
        clips = [*dict.fromkeys(each.clip for each in dictations)]
        audio = [*map(KeyValues.joined, zip(*(clip.audio for clip in clips), strict=True))]
        going = transcripts
        while going := [each for each in going if self._write(each)]:
            self._read_on(going, clips, audio)
        decoded = []
        for done in transcripts:
            dictation, state = done.dictation, done.state
            dictation.clip.states[dictation.prompt] = state.back_to(state.shared_with(done.tokens))
            tokens, mean = done.tokens[len(dictation.begun) :], float(np.mean(done.log_probs))
            decoded.append(Decoded(tokens, state.no_speech, mean))
        return decoded

    def _write(self, transcript: _Transcript) -> bool:
        """As far as the decoder has read. False once the transcript is whole."""
        state, end = transcript.state, self._controls.end
        while state.tokens[: len(transcript.tokens)] == transcript.tokens:
            logits = state.logits[len(transcript.tokens)][: end + 1].copy()
            logits[self._never if transcript.tokens else self._never_first] = -np.inf
            token = int(logits.argmax())
            transcript.log_probs.append(-np.log(np.exp(logits - logits[token]).sum()))
            if token == end:
                return False
            transcript.tokens += (token,)
            if len(transcript.log_probs) >= transcript.dictation.max_tokens:
                return False
        return True

    def _read_on(
        self, transcripts: Sequence[_Transcript], clips: list[EncodedClip], audio: list[KeyValues]
    ) -> None:
        """One pass, in which masks keep each transcript to its own tokens and its own clip."""
        states, unread = [], []
        positions: list[int] = []
        for each in transcripts:
            state = each.state.back_to(each.state.shared_with(each.tokens))
            tokens = each.tokens[len(state.tokens) :]
            room = max(MAX_TEXT_POSITIONS - state.length - len(tokens), 0)
            tokens += _guess(each.tokens, each.earlier)[:room]
            states.append(state)
            unread.append(tokens)
            positions += range(state.length, state.length + len(tokens))
        row_owners = np.repeat(range(len(states)), [len(tokens) for tokens in unread])
        owners = np.append(np.repeat(range(len(states)), [s.length for s in states]), row_owners)
        sees = np.equal.outer(row_owners, owners)
        sees[:, -len(positions) :] &= np.tri(len(positions), dtype=np.bool_)
        past, is_alone = states[0].own_past(), len(states) == 1  # alone, nothing need be copied
        if not is_alone:
            past = [np.hstack(parts) for parts in zip(*map(_State.own_past, states), strict=True)]
        clip_numbers = np.array([clips.index(each.dictation.clip) for each in transcripts])
        audio_owners = np.repeat(range(len(clips)), [c.audio[0].keys.shape[1] for c in clips])
        hears = np.equal.outer(clip_numbers, audio_owners)
        step = self._transformer.step(
            [*chain(*unread)], positions, past, sees, audio, sees_audio=hears[row_owners]
        )
        for number, state in enumerate(states):
            rows, columns = row_owners == number, owners == number
            transcripts[number].state = replace(
                state,
                tokens=state.tokens + unread[number],
                past=step.past if is_alone else [part.compress(columns, 1) for part in step.past],
                logits=[*state.logits, *step.logits[rows]],
                looked_at=[*state.looked_at, *step.looked_at[rows][:, hears[number]]],
            )

    def score(self, clip: EncodedClip, prompt: Tokens, readings: Sequence[Tokens]) -> list[Scored]:
        """One pass over a tree of the readings, in which a shared beginning is worked out once.

        What they share with the prompt's last transcript was worked out as that was written.
        Nothing of theirs is kept, so that one score never depends on another.
        """
        state = self._state(clip, prompt)
        state = state.back_to(max(map(state.shared_with, readings), default=0))
        row_of = {state.tokens[:length]: length for length in range(len(state.tokens) + 1)}
        stems = dict.fromkeys(r[:length] for r in readings for length in range(len(r)))
        logits, looked_at = state.logits, state.looked_at
        if new := [stem for stem in stems if stem not in row_of]:
            # Row 0 is the prompt's last token. A new stem sees itself and what its parent sees.
            first, known = state.prompt_length - 1, len(logits)
            sees = np.tri(known + len(new), state.length + len(new), first, bool)
            for row, stem in enumerate(new, known):
                row_of[stem] = row
                sees[row] = sees[row_of[stem[:-1]]]
                sees[row, first + row] = True
            tokens, positions = [stem[-1] for stem in new], [first + len(stem) for stem in new]
            step = self._transformer.step(
                tokens, positions, state.own_past(), sees[known:], clip.audio
            )
            logits, looked_at = [*logits, *step.logits], [*looked_at, *step.looked_at]
        log_probs = {s: _log_softmax(logits[row_of[s]][: self._controls.end]) for s in stems}
        times_s = np.array(looked_at)[:, : len(clip.features)].argmax(axis=1) * SECONDS_PER_POSITION
        scored = []
        for reading in readings:
            rows = [row_of[reading[:length]] for length in range(len(reading))]
            # A stray glance ahead must not make an earlier word late.
            starts_s = np.minimum.accumulate(times_s[rows][::-1])[::-1]
            chosen = [log_probs[reading[:at]][token] for at, token in enumerate(reading)]
            scored.append(Scored(np.array(chosen, np.float64), starts_s))
        return scored


def _guess(tokens: Tokens, earlier: Sequence[Tokens]) -> Tokens:
    """What followed the last tokens in another transcript of the clip, or in this one's loop."""
    for count, texts in ((2, [*earlier, tokens]), (1, earlier)):
        for text in texts:
            for stop in range(count, len(text)):
                if text[stop - count : stop] == tokens[-count:]:
                    return text[stop : stop + _MOST_GUESSED]
    return ()


def position_count(clip: Floats) -> int:
    return min(len(clip) // _SAMPLES_PER_POSITION + _TAIL_POSITIONS, WINDOW_FRAMES // 2)


def _log_softmax(logits: Floats) -> Floats:
    shifted = logits - logits.max()
    return np.asarray(shifted - np.log(np.exp(shifted).sum()))


def _fingerprint(weights: Weights, reference: Floats) -> str:
    digest = hashlib.sha256(_PADDING_VERSION + reference.tobytes())
    for name in sorted(weights):
        digest.update(weights[name].ravel()[:1024].tobytes())
    return digest.hexdigest()[:16]
