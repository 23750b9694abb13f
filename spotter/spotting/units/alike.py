"""Call signs that sound alike, and which of them a site means."""

import re
from collections.abc import Collection, Iterator

from spotter.spotting.units.call_signs import CallSigns
from spotter.text.phonetics import blurred, sound_of
from spotter.text.words import plain

_CALL_SIGN = re.compile(r"(\D*?) ?(\d[\d-]*)(.*)")


def likeliest_meant(
    heard: str, signs: CallSigns, agency_kinds: Collection[str], is_blurred: bool
) -> tuple[str, ...]:
    """One call sign if anything chooses among those that sound like it; otherwise each of them.

    `is_blurred` says that the model was itself unsure of the number.
    """
    parts = _CALL_SIGN.fullmatch(heard)
    if parts is None:
        return (heard,)
    kind, number, rest = parts.groups()
    same = [name + rest for name in _said_the_same(kind, number, signs)]
    near = [name + rest for name in _said_nearly(kind, number, signs)] if is_blurred else []
    for is_known in (signs.is_out, signs.on_roster):
        if is_known(heard):
            return heard, *filter(is_known, () if kind else same)
        if known := tuple(filter(is_known, (*same, *near))):
            return known
    if kind or not same:  # the model writes a kind only when it has heard one
        return (heard,)
    in_use = {*agency_kinds, *(unit.rpartition(" ")[0] for unit in signs.known_units())}
    local = [name for name in same if name.removesuffix(rest).rpartition(" ")[0] in in_use]
    return tuple(local or (heard, *same))


def _said_the_same(kind: str, number: str, signs: CallSigns) -> Iterator[str]:
    """A kind of unit that sounds like a digit: "Aid 33" and "833"."""
    digits = number.replace("-", "")
    for digit in "123456789":
        sound = blurred(sound_of(digit))
        if kind and blurred(sound_of(plain(kind))) == sound:
            yield digit + digits
        elif not kind and digits[0] == digit and digits[1:2] not in ("", "0"):
            alike = (name for key, name in signs.kinds.items() if blurred(sound_of(key)) == sound)
            yield from (f"{name} {digits[1:]}" for name in alike)


def _said_nearly(kind: str, number: str, signs: CallSigns) -> Iterator[str]:
    """Fifteen and fifty."""
    if re.search(r"1[3-9]$", number):
        yield signs.name(kind, f"{number[:-2]}{number[-1]}0")
    elif re.search(r"[3-9]0$", number):
        yield signs.name(kind, f"{number[:-2]}1{number[-2]}")
