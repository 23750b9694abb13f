"""Trains the tagger. Usage: python models/talk/train.py [--resume FILE] [--out FILE]"""

import argparse
import random
from collections import Counter
from pathlib import Path

import numpy as np
import torch
from cue_weights import cue_weights
from examples import Example, as_a_sites_own, read_examples
from patterns import FOLDER as PATTERNS
from torch import nn
from variation import Variation
from word_vectors import SCALE, word_vectors

from spotter.settings.word_lists import word_classes
from spotter.spotting.tagger.features import WORD
from spotter.spotting.tagger.network import DANGERS, ROLES, WEIGHTS

SENTENCES = Path(__file__).with_name("sentences")
WIDTH = 64
STATE = 48
BATCH = 64
BASICS_WEIGHT = 4  # the plainest forms are the commonest on the air, and the rarest in the tables
DRAWS = {"calls": 14, "danger": 20}  # sentences from each pattern
SHARE_AS_OWN = 0.1
LEAST_COUNT = 4  # rarer words are known by their vector and classes alone


class Network(nn.Module):
    def __init__(self, feature_count: int, vectors: np.ndarray) -> None:
        super().__init__()
        self.embedding = nn.Embedding(feature_count + 1, WIDTH, padding_idx=0)
        nn.init.normal_(self.embedding.weight[1:], std=0.05)
        self.vectors = torch.tensor(np.vstack([0 * vectors[:1], vectors]) / SCALE).float()
        self.meaning = nn.Linear(vectors.shape[1], WIDTH, bias=False)
        nn.init.normal_(self.meaning.weight, std=0.03)
        self.forwards = nn.GRU(WIDTH, STATE, batch_first=True)
        self.backwards = nn.GRU(WIDTH, STATE, batch_first=True)
        self.hidden = nn.Linear(4 * STATE, WIDTH)
        self.output = nn.Linear(WIDTH, len(ROLES) + len(DANGERS) + 2)
        self.drop = nn.Dropout(0.25)

    def forward(self, features: torch.Tensor, words: torch.Tensor) -> torch.Tensor:
        inputs = self.embedding(features).sum(dim=2) + self.meaning(self.vectors[words])
        inputs = self.drop(torch.tanh(inputs))
        states = [self.forwards(inputs)[0], self.backwards(inputs.flip(1))[0].flip(1)]
        both = self.drop(torch.cat(states, dim=-1))
        whole = both.max(dim=1, keepdim=True).values.expand_as(both)
        return self.output(self.hidden(torch.cat([both, whole], dim=-1)).relu())

    def weights(self) -> dict[str, torch.Tensor]:
        found = {
            "embedding": self.embedding.weight[1:],
            "meaning": self.meaning.weight.T / SCALE,
            "hidden": self.hidden.weight.T,
            "hidden_bias": self.hidden.bias[None, None],
            "output": self.output.weight.T,
            "output_bias": self.output.bias[None, None],
        }
        for name, layer in (("forwards", self.forwards), ("backwards", self.backwards)):
            found[f"{name}_input"] = layer.weight_ih_l0.T
            found[f"{name}_input_bias"] = layer.bias_ih_l0[None, None]
            found[f"{name}_state"] = layer.weight_hh_l0.T
            found[f"{name}_state_bias"] = layer.bias_hh_l0[None, None]
        return found

    @torch.no_grad()
    def resume(self, before: dict[str, np.ndarray], number: int, features: dict[str, int]) -> None:
        """Takes up one network of earlier weights. Features that are new start from chance."""
        for name, weight in self.weights().items():
            earlier = torch.tensor(before[name][number]).float()
            if name == "embedding":
                for feature, row in zip(_lines(before["features"]), earlier, strict=True):
                    if feature in features:
                        weight[features[feature] - 1] = row
            elif name == "meaning":
                self.meaning.weight.copy_(earlier.T * SCALE)
            else:
                weight.copy_(earlier)


def _lines(stored: np.ndarray) -> list[str]:
    return stored.tobytes().decode().split("\n")


def batches(
    examples: list[Example], variation: Variation, chance: random.Random
) -> list[list[Example]]:
    """Of one length each, so that nothing is padded."""
    by_length: dict[int, list[Example]] = {}
    for example in chance.sample(examples, len(examples)):
        example = variation.of(example)
        by_length.setdefault(len(example.rows), []).append(example)
    found = [
        same[start : start + BATCH]
        for same in by_length.values()
        for start in range(0, len(same), BATCH)
    ]
    return chance.sample(found, len(found))


def inputs_of(batch, features, words, chance):
    shape = len(batch), len(batch[0].rows)
    widest = max(len(row) for example in batch for row in example.rows)
    feature_ids, word_ids = np.zeros((*shape, widest), int), np.zeros(shape, int)
    for number, example in enumerate(batch):
        for at, row in enumerate(example.rows):
            ids = [features.get(name, 0) for name in row]
            if row and row[0] in words:
                word_ids[number, at] = words[row[0]]
                ids[0] *= chance.random() > 0.2  # so that it learns to go by vector and class
            feature_ids[number, at, : len(ids)] = ids
    return torch.tensor(feature_ids), torch.tensor(word_ids)


def loss_of(logits: torch.Tensor, batch: list[Example]) -> torch.Tensor:
    allowed = np.ones((*logits.shape[:2], len(ROLES)), bool)
    innocent = np.zeros(logits.shape[:2], bool)
    calls, owners, speakers = [], [], np.zeros(len(batch))
    for number, example in enumerate(batch):
        for at, roles in example.roles.items():
            allowed[number, at] = [role in roles for role in ROLES]
        innocent[number, example.innocent] = True
        for call in example.calls:
            calls.append(np.zeros(logits.shape[1], bool))
            calls[-1][call] = True
            owners.append(number)
        speakers[number] = {True: 1, False: -1, None: 0}[example.by_dispatch]
    dangers = [
        [0 if not each.danger else 1 if each.danger == name else -1 for name in DANGERS]
        for each in batch
    ]
    danger_signs = torch.tensor(dangers).float()
    roles = logits[..., : len(ROLES)].log_softmax(dim=-1).masked_fill(~torch.tensor(allowed), -1e4)
    signs = torch.tensor(speakers).float()
    margins = [
        -logits[..., -2][torch.tensor(innocent)],
        (logits[..., -1].mean(dim=1) * signs)[signs != 0],
        (logits[..., len(ROLES) : -2].max(dim=1).values * danger_signs)[danger_signs != 0],
    ]
    if calls:
        uses = logits[owners, :, -2].masked_fill(~torch.tensor(np.array(calls)), -1e4)
        margins.append(uses.max(dim=1).values)
    return (
        -roles.logsumexp(dim=-1).sum() + nn.functional.softplus(-torch.cat(margins)).sum()
    ) / BATCH


def train(examples, features, words, vectors, epochs: int, seed: int, before) -> Network:
    torch.manual_seed(seed)
    chance = random.Random(seed)
    variation = Variation(examples, words, chance)
    network = Network(len(features), vectors)
    if before:
        network.resume(before, seed, features)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    total = 0.0
    for epoch in range(epochs):
        optimiser.param_groups[0]["lr"] = (4e-3 if before else 6e-3) * (1 - epoch / epochs)
        total = 0.0
        for batch in batches(examples, variation, chance):
            loss = loss_of(network(*inputs_of(batch, features, words, chance)), batch)
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
            total += loss.item()
    print(f"Network {seed + 1}: loss {total * BATCH / len(examples):.3f}")
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--without", nargs="*", default=[], help="tables to leave out")
    parser.add_argument("--resume", type=Path, help="weights to start from")
    parser.add_argument("--networks", type=int, default=5)
    parser.add_argument("--epochs", type=int, default=22)
    parser.add_argument("--out", type=Path, default=WEIGHTS)
    options = parser.parse_args()
    torch.set_num_threads(1)
    tables = [path for path in sorted(SENTENCES.glob("*.tsv")) if path.stem not in options.without]
    examples = [example for path in tables for example in read_examples(path)]
    examples += read_examples(SENTENCES / "basics.tsv") * (BASICS_WEIGHT - 1)
    some = random.Random(0).sample(examples, round(SHARE_AS_OWN * len(examples)))
    examples += filter(None, map(as_a_sites_own, some))
    for name, draws in DRAWS.items():
        examples += read_examples(PATTERNS / f"{name}.tsv", draws)
    counts = Counter(name for example in examples for row in example.rows for name in row)
    names = sorted(name for name, count in counts.items() if count >= LEAST_COUNT)
    met = {name.removeprefix(WORD) for name in counts if name.startswith(WORD)}
    if before := options.resume and dict(np.load(options.resume)):
        words, vectors = _lines(before["words"]), before["word_vectors"]
    else:
        words, vectors = word_vectors(met.union(*word_classes().values()))
    features = {name: row for row, name in enumerate(names, start=1)}
    word_rows = {WORD + word: row for row, word in enumerate(words, start=1)}
    trained = [
        train(examples, features, word_rows, vectors, options.epochs, seed, before).weights()
        for seed in range(options.networks)
    ]
    stacked = {name: torch.stack([each[name] for each in trained]) for name in trained[0]}
    arrays = {name: tensor.detach().half().numpy() for name, tensor in stacked.items()}
    variation = Variation(examples, word_rows, random.Random(0))
    garbled = [variation.garbled(each) for each in examples if each.danger in DANGERS]
    cues, arrays["cue_weights"] = cue_weights(examples, garbled)
    for name, lines in (("features", names), ("words", words), ("cues", cues)):
        arrays[name] = np.frombuffer("\n".join(lines).encode(), np.uint8)
    np.savez_compressed(options.out, word_vectors=vectors, **arrays)
    print(f"Trained on {len(examples)} sentences; wrote {options.out}")


if __name__ == "__main__":
    main()
