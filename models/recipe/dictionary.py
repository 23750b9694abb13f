"""Turns the CMU dictionary into the lexicon: each word's sounds, shared out among its letters."""

import lzma
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from spotter.speech.phones.alphabet import from_arpabet
from spotter.speech.phones.lexicon import EDGE

_ROUNDS = 4
_LEARN_FROM_EVERY = 12
_UNSEEN_COSTS = (9.0, 12.0, 15.0)  # of a letter with no sound, with one and with two

Entry = tuple[str, str]  # letters, sounds


def read_entries(path: Path) -> list[Entry]:
    entries = []
    for line in path.read_text("utf-8").splitlines():
        word, _, names = line.partition("#")[0].partition(" ")
        if re.fullmatch(r"[a-z][a-z']*(\(\d\))?", word):
            entries.append((word, from_arpabet(names)))
    entries.sort(key=lambda entry: "'" in entry[0])  # "well" before "we'll"
    spelt = dict.fromkeys((re.sub("[^a-z]", "", word), sounds) for word, sounds in entries)
    return sorted(spelt, key=lambda entry: entry[0])


def lexicon_lines(entries: Sequence[Entry]) -> list[str]:
    """Learns which letters make which sounds from its own alignments, starting from equal ones."""
    sample = entries[::_LEARN_FROM_EVERY]
    pairs = [
        p for w, sounds in sample if len(w) == len(sounds) for p in zip(w, sounds, strict=True)
    ]
    for _ in range(_ROUNDS):
        letters = Counter(letter for letter, _ in pairs)
        costs = {p: math.log(letters[p[0]] / count) for p, count in Counter(pairs).items()}
        pairs = [pair for entry in sample for pair in _aligned(entry, costs)]
    edge = (EDGE, "")
    pairs = [edge]
    for entry in entries:
        if aligned := _aligned(entry, costs):
            pairs += [*aligned, edge]
    columns = (letter + sounds.ljust(2) for letter, sounds in pairs)
    return ["".join(line) for line in zip(*columns, strict=True)]


def _aligned(entry: Entry, costs: Mapping[Entry, float]) -> list[Entry]:
    """Empty for an abbreviation, which has too many sounds for its letters."""
    word, sounds = entry
    best: dict[int, tuple[float, list[Entry]]] = {0: (0.0, [])}
    for letter in word:
        reached, best = best, {}
        for used, (so_far, pairs) in reached.items():
            for count in range(min(2, len(sounds) - used) + 1):
                pair = (letter, sounds[used : used + count])
                cost = so_far + costs.get(pair, _UNSEEN_COSTS[count])
                if used + count not in best or cost < best[used + count][0] - 1e-9:
                    best[used + count] = (cost, [*pairs, pair])
    return best.get(len(sounds), (0.0, []))[1]


def write_lexicon(dictionary: Path, out: Path) -> None:
    out.write_bytes(lzma.compress("\n".join(lexicon_lines(read_entries(dictionary))).encode()))
