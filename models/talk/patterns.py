"""Draws sentences from the patterns in `patterns/`, which hold {choices/like this} and <slots>."""

import random
import re
import tomllib
from pathlib import Path

FOLDER = Path(__file__).with_name("patterns")
SLOTS = {
    name: choices.split("/")
    for name, choices in tomllib.loads((FOLDER / "slots.toml").read_text("utf-8")).items()
}


def drawn(row: dict[str, str], chance: random.Random) -> dict[str, str]:
    """What a crew says of danger is put into a hail, at its @."""
    text = row["text"]
    if "danger" in row and row["speaker"] == "crew" and "|s]" not in text:
        text = chance.choice(SLOTS["hail"]).replace("@", text)
    return row | {"text": filled(text, chance)}


def filled(text: str, chance: random.Random) -> str:
    while "{" in text:
        text = re.sub(r"\{([^{}]*)\}", lambda each: chance.choice(each[1].split("/")), text)
    while "<" in text:
        text = re.sub(r"<(\w+)>", lambda each: chance.choice(SLOTS[each[1]]), text)
    return re.sub("#", lambda _: str(chance.randint(1, 9)), text)
