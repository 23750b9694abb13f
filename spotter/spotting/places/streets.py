"""The site's own streets, which mend a name that was spelt as it sounded."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from rapidfuzz import fuzz, process

from spotter.core.errors import UsageError
from spotter.core.textfile import read_rows
from spotter.settings.config import Config
from spotter.settings.word_lists import words_of
from spotter.spotting.places.letters import POINTS
from spotter.spotting.places.lists import street_kinds
from spotter.text.phonetics import sound_likeness, sound_of_words
from spotter.text.words import Word, plain, split_words

MAX_STREETS_BYTES = 4 * 1024 * 1024
# Best first, with everything but letters removed.
_HEADINGS = (
    *("fullstreetname", "fullname", "streetname", "streetnames", "stname", "roadname", "street"),
    *("streets", "road", "roads", "name"),
)
_SAME_NAME = 0.8
_CLEAR_LEAD = 0.05


class Streets:
    def __init__(self, streets: Iterable[str] = ()) -> None:
        self._names: dict[str, str] = {}  # "Harbor" for "N Harbor Rd", by `plain`
        for street in streets:
            tidy = " ".join(unicodedata.normalize("NFC", street).split())
            tidy = tidy.title() if tidy.isupper() or tidy.islower() else tidy
            if name := name_in(split_words(tidy)):
                written = tidy[name[0].start : name[-1].end]
                self._names.setdefault(plain(written), written)
        self._by_sound: dict[str, list[str]] = {}
        for written in self._names.values():
            self._by_sound.setdefault(sound_of_words(split_words(written)), []).append(written)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def spelling_of(self, name: Sequence[Word]) -> str | None:
        """None unless one street is clearly meant: a wrong one would be trusted."""
        if listed := self._names.get("".join(word.text for word in name)):
            return listed
        heard = sound_of_words(name)
        near = process.extract(heard, self._by_sound.keys(), scorer=fuzz.ratio, score_cutoff=60)
        ranked = sorted(
            (sound_likeness(heard, sound), street)
            for sound, *_ in near
            for street in self._by_sound[sound]
        )
        (second, _), (best, street) = [(0.0, ""), (0.0, ""), *ranked][-2:]
        return street if best >= _SAME_NAME and best - second >= _CLEAR_LEAD else None


def name_in(road: Sequence[Word]) -> Sequence[Word]:
    """Without its number, compass points and kind. Empty for a numbered street."""
    points = words_of("compass") | set(POINTS)
    for last in (points, street_kinds()):
        if len(road) > 1 and road[-1].text in last:
            road = road[:-1]
    while len(road) > 1 and (road[0].text.isdigit() or road[0].text in points):
        road = road[1:]
    return () if any(word.is_number for word in road) else road


def load_streets(config: Config) -> Streets:
    """Raises UsageError for a file that cannot be understood."""
    listed = _read_file(config.streets_file) if config.streets_file else []
    if config.streets_file and not any(listed):
        raise UsageError(f"{config.streets_file}: lists no streets. Write one on each line.")
    return Streets([*config.streets, *listed])


def _read_file(path: Path) -> list[str]:
    rows = [cells for _, cells in read_rows(path, MAX_STREETS_BYTES)]
    for row, cells in enumerate(rows[:5]):
        headings = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
        if heading := next((each for each in _HEADINGS if each in headings), None):
            column = headings.index(heading)
            return [each[column] for each in rows[row + 1 :] if column < len(each)]
    if any(sum(map(bool, cells)) > 1 for cells in rows):
        raise UsageError(
            f'{path}: has several columns. Head the one that names the streets "Street", or '
            "write one street on each line."
        )
    return ["".join(cells) for cells in rows]
