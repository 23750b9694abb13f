"""Made-up rosters, and call signs as crews say them."""

import random
import re

ROSTER_SIZE = 40
KINDS = ["Engine"] * 5 + ["Medic"] * 4 + ["Ladder", "Truck", "Battalion", "Rescue", "Ambulance"]

_SMALL = (  # noqa: SIM905
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen"
).split()
_TENS = ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"]


def say_number(digits: str) -> str:
    """In pairs from the right: 104 is "one oh four" and 3071 is "thirty seventy-one"."""
    if len(digits) > 4 or (digits.startswith("0") and len(digits) > 1):
        return " ".join("oh" if digit == "0" else _SMALL[int(digit)] for digit in digits)
    if len(digits) > 2:
        rest = "hundred" if digits.endswith("00") else say_number(digits[-2:])
        return f"{say_number(digits[:-2])} {rest}"
    number = int(digits)
    if number < 20:
        return _SMALL[number]
    tens, ones = divmod(number, 10)
    return _TENS[tens - 2] + (f"-{_SMALL[ones]}" if ones else "")


def say_numbers(text: str) -> str:
    text = re.sub(r"(?<=\d)-(?=\d)", " ", text)
    return re.sub(r"[0-9]+", lambda number: say_number(number[0]), text)


def say_unit(unit: str) -> str:
    """LF3 is "L F three"; Medic 104 is "Medic one oh four"."""
    words = []
    for word in re.findall(r"[^\W\d_]+|\d+", unit):
        is_initials = word.isupper() and len(word) <= 3
        # Every engine reads a lone "A" as the article.
        words.append(" ".join(word).replace("A", "eigh") if is_initials else word)
    return say_numbers(" ".join(words))


def make_roster(rng: random.Random) -> list[str]:
    """Units in clusters that are easy to confuse, as a real department's are."""
    teen, station, zone = rng.randint(3, 9), rng.randint(101, 108), rng.choice([10, 30, 50])
    lettered, boat = rng.randint(61, 68), rng.randint(2, 5)
    roster = {
        *(f"Engine {number}" for number in (1, 10 + teen, 10 * teen, station + 10)),
        *(f"Medic Engine {number}" for number in (station, station + 1, station + 20)),
        *(f"Engine {zone}{number:02}" for number in (1, rng.randint(11, 79))),
        *(f"E{lettered}", f"E{lettered + 1}", f"LF{boat}", f"LF{boat + 1}"),
        f"Medic {station}",
    }
    # "E66" is short for Engine 66, so a roster cannot hold both.
    aliases = {f"Engine {lettered}", f"Engine {lettered + 1}"}
    while len(roster) < ROSTER_SIZE:
        number = rng.choice([rng.randint(1, 9), rng.randint(10, 29), rng.randint(30, 89)])
        kind = rng.choice(KINDS)
        neighbour = rng.choice([f"{rng.choice(KINDS)} {number}", f"{kind} {number + 1}"])
        roster |= {f"{kind} {number}", neighbour} - aliases
    return sorted(roster)
