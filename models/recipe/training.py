"""The phone head in PyTorch, its training, and its export to ONNX."""

import io
import json
import random
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx
import torch
from rapidfuzz.distance import Levenshtein
from torch import Tensor, nn

from spotter.speech.phones.alphabet import GAP, SYMBOLS

_COMPONENTS = 768
_LEAST_VARIANCE = 0.5  # so that faint components, which are mostly noise, stay faint
_WIDTH = 320
_BLOCKS = 3
_REACH_FRAMES = 3  # each way, in each block: too near-sighted to learn which words are likely
_BATCH_FRAMES = 1500
_PEAK_RATE = 2e-3
_CHECKED_EVERY = 50  # one lesson in so many is kept back, to watch the error


@dataclass(frozen=True, slots=True)
class Example:
    features: Path
    sounds: str


class _Block(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.nearby = nn.Conv1d(
            _WIDTH, _WIDTH, 2 * _REACH_FRAMES + 1, padding=_REACH_FRAMES, groups=_WIDTH
        )
        self.mix = nn.Sequential(
            nn.LayerNorm(_WIDTH),
            nn.Linear(_WIDTH, 3 * _WIDTH // 2),
            nn.ReLU(),
            nn.Linear(3 * _WIDTH // 2, _WIDTH),
        )

    def forward(self, rows: Tensor) -> Tensor:
        return rows + self.mix(self.nearby(rows.T[None])[0].T)


class Head(nn.Module):
    def __init__(self, feature_count: int = _COMPONENTS) -> None:
        super().__init__()
        self.first = nn.Linear(feature_count, _WIDTH)
        self.rest = nn.Sequential(
            nn.LayerNorm(_WIDTH),
            nn.Dropout(0.1),
            *(_Block() for _ in range(_BLOCKS)),
            nn.LayerNorm(_WIDTH),
            nn.Linear(_WIDTH, len(SYMBOLS)),
        )

    def forward(self, rows: Tensor) -> Tensor:
        first = self.first
        weight = first.weight
        if self.training and first.in_features == _COMPONENTS:  # so that none is leant on
            weight = weight * nn.functional.dropout(torch.ones(_COMPONENTS), 0.15)
        return self.rest(nn.functional.linear(rows, weight, first.bias)).float().log_softmax(1)

    def absorb(self, mean: Tensor, axes: Tensor) -> None:
        """From here on it takes the features themselves, and not their components."""
        weight = self.first.weight.detach() @ axes.T
        self.first.weight = nn.Parameter(weight)
        self.first.bias = nn.Parameter(self.first.bias.detach() - weight @ mean)
        self.first.in_features = len(mean)


def _principal_axes(sample: Tensor) -> tuple[Tensor, Tensor]:
    """The mean, and axes along which the features are unrelated. Learning is faster on those."""
    mean, spread = sample.mean(0), sample.std(0)
    standard = (sample - mean) / spread
    variances, axes = torch.linalg.eigh(standard.T @ standard / len(sample))
    variances, axes = variances[-_COMPONENTS:], axes[:, -_COMPONENTS:]
    return mean, axes / spread[:, None] / (variances + _LEAST_VARIANCE).sqrt()


def _features(example: Example) -> Tensor:
    return torch.from_numpy(np.load(example.features)).float()


Pair = tuple[Tensor, str]  # a clip's components, and its sounds


def sounds_loss(head: Head, batch: Sequence[Pair]) -> Tensor:
    rows, sounds = zip(*batch, strict=True)
    lengths = [len(each) for each in rows]
    log_probs = nn.utils.rnn.pad_sequence(
        list(head(torch.cat([each.float() for each in rows])).split(lengths))
    )
    wanted = torch.tensor([SYMBOLS.index(sound) for sound in "".join(sounds)], dtype=torch.long)
    total = nn.functional.ctc_loss(
        log_probs, wanted, lengths, [*map(len, sounds)], reduction="sum", zero_infinity=True
    )
    return total / max(len(wanted), 1)


def _batches(pairs: Sequence[Pair], rng: random.Random) -> list[list[Pair]]:
    batches: list[list[Pair]] = []
    frames = _BATCH_FRAMES
    for pair in rng.sample(pairs, len(pairs)):
        if frames >= _BATCH_FRAMES:
            batches.append([])
            frames = 0
        batches[-1].append(pair)
        frames += len(pair[0])
    return batches


def _phone_error(head: Head, pairs: Sequence[Pair]) -> float:
    errors = total = 0
    for rows, sounds in pairs:
        with torch.no_grad():
            best = head(rows.float()).argmax(1).unique_consecutive()
        wanted = sounds.replace(GAP, "")
        errors += Levenshtein.distance("".join(SYMBOLS[at] for at in best if at > 1), wanted)
        total += len(wanted)
    return errors / total


def train(examples: Sequence[Example], epochs: int, seed: int, in_bfloat16: bool) -> Head:
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # more would add in another order, and the result would not repeat
    torch.set_flush_denormal(True)
    rng = random.Random(seed)
    mean, axes = _principal_axes(torch.cat([_features(each)[::6] for each in examples[::8]]))
    pairs = [(((_features(each) - mean) @ axes).half(), each.sounds) for each in examples]
    checked = pairs[::_CHECKED_EVERY]
    del pairs[::_CHECKED_EVERY]
    head = Head()
    plan = [_batches(pairs, rng) for _ in range(epochs)]
    optimiser = torch.optim.AdamW(head.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _PEAK_RATE, sum(map(len, plan)), pct_start=0.08, anneal_strategy="linear"
    )
    for epoch, batches in enumerate(plan, start=1):
        head.train()
        losses = []
        for batch in batches:
            optimiser.zero_grad()
            with torch.autocast("cpu", torch.bfloat16, enabled=in_bfloat16):
                loss = sounds_loss(head, batch)
            loss.backward()
            nn.utils.clip_grad_norm_(head.parameters(), 1.0)
            optimiser.step()
            schedule.step()
            losses.append(loss.item())
        error = _phone_error(head.eval(), checked)
        print(f"Epoch {epoch}: loss {np.mean(losses):.3f}, phone error {error:.1%}", flush=True)
    head.absorb(mean, axes)
    return head


def load(path: Path) -> Head:
    arrays = {
        each.name.removesuffix(".16"): torch.tensor(onnx.numpy_helper.to_array(each))
        for each in onnx.load(path).graph.initializer
    }
    head = Head(arrays["first.weight"].shape[1])
    head.load_state_dict(arrays)
    return head


def export(head: Head, signature: Sequence[float], out: Path) -> None:
    """`signature` tells the encoder that the head belongs to."""
    stream = io.BytesIO()
    torch.onnx.export(
        head.eval(),
        (torch.zeros(10, head.first.in_features),),
        stream,
        input_names=["features"],
        dynamic_axes={"features": {0: "frames"}},
        opset_version=17,
        dynamo=False,
    )
    model = onnx.load_from_string(stream.getvalue())
    for node in model.graph.node:
        node.doc_string = ""  # it would name the files of whoever trained it
    _halve(model.graph)
    onnx.helper.set_model_props(model, {"encoder": json.dumps(list(signature))})
    onnx.save(model, out)


def _halve(graph: onnx.GraphProto) -> None:
    """Stores the weights in half precision. ONNX Runtime widens them once, as it loads."""
    for weights in graph.initializer:
        name, values = weights.name, onnx.numpy_helper.to_array(weights)
        if values.ndim > 1:
            weights.CopyFrom(onnx.numpy_helper.from_array(values.astype(np.float16), f"{name}.16"))
            widen = onnx.helper.make_node("Cast", [weights.name], [name], to=onnx.TensorProto.FLOAT)
            graph.node.insert(0, widen)
