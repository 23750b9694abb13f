"""Sentence templates, one file for each half, and how their slots are filled."""

import csv
import random
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from spotter.measure.corpus.units import say_number, say_unit

STREETS = (
    "Maple Street",
    "Harbor Road",
    "Lincoln Avenue",
    "Ridge Drive",
    "Cedar Lane",
    "Mill Road",
    "Jefferson Street",
    "Lakeview Drive",
    "Orchard Way",
    "Canyon Boulevard",
    "Walnut Court",
    "Front Street",
)


@dataclass(frozen=True, slots=True)
class Template:
    codeword: str  # the label: ids, comma-separated, or "-" for routine traffic
    about: str  # the codeword that it is an example of, or sounds like
    text: str  # slots: {unit} is speaking, {other} is not; {street}, {address}


@dataclass(frozen=True, slots=True)
class Sentence:
    codeword: str
    unit: str
    text: str


def load_templates(half: str) -> list[Template]:
    path = Path(__file__).with_name(f"sentences-{half}.tsv")
    with path.open(encoding="utf-8", newline="") as table:
        return [Template(**row) for row in csv.DictReader(table, delimiter="\t")]


def fill(template: Template, roster: Sequence[str], rng: random.Random) -> Sentence:
    unit, other = rng.sample(roster, 2)
    street = rng.choice(STREETS)
    text = template.text.format(
        unit=say_unit(unit),
        other=say_unit(other),
        street=street,
        address=f"{say_number(str(rng.randint(201, 2999)))} {street}",
    )
    return Sentence(template.codeword, unit if "{unit}" in template.text else "", text)
