"""The sounds of English. A pronunciation is a string with one character for each."""

from spotter.settings.pronunciations import ARPABET

BLANK = "_"  # nothing new in this frame
GAP = "|"  # between two words
_PHONES = "a@^cWYbCdDERefghIiJklmnNoOprsSt0UuvwyzZ"
VOWELS = "a@^cWYEReIioOUu"
SYMBOLS = BLANK + GAP + _PHONES  # in the order of the head's outputs

_BY_NAME = dict(zip(ARPABET, _PHONES, strict=True))


def from_arpabet(names: str) -> str:
    """Stress marks are dropped."""
    return "".join(_BY_NAME[name.rstrip("012")] for name in names.split())


def merged(phones: str) -> str:
    """Half of America says "cot" and "caught" alike, so they are one sound except before R."""
    return phones.replace("cr", "\0").replace("c", "a").replace("\0", "cr")
