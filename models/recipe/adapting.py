"""Teaches the encoder's adapters radio, together with the phone head. Whisper itself is frozen.

Both ears set the lesson: the head must hear the sounds, and the decoder must write the words.
"""

import random
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from models.recipe.exercises import Exercise
from models.recipe.trainable import Trainable
from models.recipe.training import Head, sounds_loss
from spotter.settings.word_lists import call_sign_words
from spotter.speech.engines.base import Tokens
from spotter.speech.engines.mel import Spectrogram
from spotter.speech.engines.short_window import position_count
from spotter.speech.prompts import ENDING, plain_prompt
from spotter.speech.whisper import Whisper

_BATCH_POSITIONS = 1200
_SORTED_AT_ONCE = 400  # exercises, so that those of a batch are about as long as one another
_ADAPTER_RATE, _HEAD_RATE = 7e-4, 2e-4
_WORDS_WEIGHT = 0.5  # beside the sounds
_BANDS = 80
_BARRED = -50.0  # added to a logit
_REPORT_EVERY = 50  # batches
_READ_PROMPTS = (" and so it was", " well then", " yes he said", " over there")


class _Words:
    """The decoder's loss. Only a transcript of real radio has its own capitals and commas."""

    def __init__(self, whisper: Whisper, token_count: int, rng: random.Random) -> None:
        self._whisper, self._rng, self._controls = whisper, rng, whisper.controls
        end = self._controls.end
        texts = [whisper.text((token,)) for token in range(end)]
        self._is_mark = torch.tensor([not re.search(r"[\w']", each) for each in texts] + [False])
        self._not_text = (torch.arange(token_count) > end) * _BARRED
        self._not_words = self._not_text.clone()
        self._not_words[: end + 1] = self._is_mark * _BARRED
        same = defaultdict(list)
        for token, text in enumerate(texts):
            same[text.lower()].append(token)
        self._spellings = [same[text.lower()] for text in texts] + [[end]]

    def loss(
        self, model: Trainable, encoded: Tensor, heard: Tensor, batch: Sequence[Exercise]
    ) -> Tensor:
        controls, tokens, wanted, targets = self._controls, [], [], []
        prompts = self._prompts()
        for each in batch:
            prompt, text = prompts[each.kind], self._whisper.tokens(f" {each.text}".rstrip())
            opening = (controls.previous, *prompt, *controls.start, controls.no_timestamps)
            tokens.append(torch.tensor(opening + text))
            wanted.append(torch.arange(len(tokens[-1])) >= len(opening) - bool(text))
            wanted[-1][1 + len(prompt)] = True  # where it says whether there is speech
            targets.append((controls.start[1] if text else controls.no_speech, True))
            targets += [(t, each.kind == "radio") for t in (*text, controls.end) if text]
        logits = model.logits(encoded, heard, *(pad_sequence(e, True) for e in (tokens, wanted)))
        return self._cross_entropy(logits, targets)

    def _prompts(self) -> dict[str, Tokens]:
        """One of each for a batch, since its longest sets the cost."""
        bare = self._whisper.tokens(f" {ENDING}")
        is_plain = self._rng.random() < 0.15
        scene = plain_prompt(self._whisper, call_sign_words().common_kinds) if is_plain else bare
        read = self._whisper.tokens(self._rng.choice(_READ_PROMPTS))
        return {"read": read, "generated": scene, "radio": scene, "noise": scene}

    def _cross_entropy(self, logits: Tensor, targets: Sequence[tuple[int, bool]]) -> Tensor:
        rows = []
        log_probs = (logits + torch.stack([self._barred(*each) for each in targets])).log_softmax(1)
        for row, (token, is_exact) in enumerate(targets):
            if is_exact or not self._is_mark[token]:
                rows.append((row, [token] if is_exact else self._spellings[token]))
        columns = pad_sequence([torch.tensor(each) for _, each in rows], True, -1)
        right = log_probs[torch.tensor([row for row, _ in rows])[:, None], columns]
        return -right.masked_fill(columns < 0, _BARRED).logsumexp(1).mean()

    def _barred(self, token: int, is_exact: bool) -> Tensor:
        if token > self._controls.end:
            return torch.zeros_like(self._not_text)
        return self._not_text if is_exact else self._not_words


def _batches(exercises: Iterable[Exercise], rng: random.Random) -> Iterator[list[Exercise]]:
    stream = iter(exercises)
    while True:
        batches: list[list[Exercise]] = [[]]
        for each in sorted(islice(stream, _SORTED_AT_ONCE), key=lambda each: len(each.samples)):
            if len(batches[-1]) * position_count(each.samples) >= _BATCH_POSITIONS:
                batches.append([])
            batches[-1].append(each)
        yield from rng.sample(batches, len(batches))


def adapt(
    model: Trainable,
    head: Head,
    whisper: Whisper,
    exercises: Iterable[Exercise],
    batch_count: int,
    seed: int,
) -> None:
    torch.set_num_threads(1)  # more would add in another order, and the result would not repeat
    torch.set_flush_denormal(True)
    rng, spectrogram = random.Random(seed), Spectrogram(_BANDS)
    words = _Words(whisper, model.token_count, rng)
    groups = [{"params": each.parameters()} for each in (model, head)]
    optimiser = torch.optim.AdamW(groups, betas=(0.9, 0.98), weight_decay=0.02, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser,
        [_ADAPTER_RATE, _HEAD_RATE],
        batch_count,
        pct_start=0.05,
        anneal_strategy="linear",
        cycle_momentum=False,
    )
    losses = []
    for number, batch in enumerate(islice(_batches(exercises, rng), batch_count), start=1):
        counts = [position_count(each.samples) for each in batch]
        heard = torch.arange(max(counts)) < torch.tensor(counts)[:, None]
        mels = np.stack([spectrogram.of(each.samples, 2 * max(counts)) for each in batch])
        layers = model.encode(torch.from_numpy(mels), heard)
        features = torch.cat(layers, dim=2)[heard].split(counts)
        with torch.autocast("cpu", torch.bfloat16):
            of_sounds = sounds_loss(head, [*zip(features, (e.sounds for e in batch), strict=True)])
        of_words = words.loss(model, layers[-1], heard, batch)
        optimiser.zero_grad()
        (of_sounds + _WORDS_WEIGHT * of_words).backward()
        for each in (model, head):
            torch.nn.utils.clip_grad_norm_(each.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        losses.append((of_sounds.item(), of_words.item()))
        if number % _REPORT_EVERY == 0:
            sounds, text = np.mean(losses[-_REPORT_EVERY:], axis=0)
            print(f"Batch {number}: loss {sounds:.3f} on sounds, {text:.3f} on words", flush=True)
