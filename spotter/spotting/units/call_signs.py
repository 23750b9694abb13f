"""What a site's units are called: the kinds of unit, the roster, and near misses of both."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import copy
from itertools import chain

from rapidfuzz import fuzz, process

from spotter.settings.word_lists import CallSignWords
from spotter.text.phonetics import sound_likeness, sound_of, sound_of_words
from spotter.text.units import crew_key
from spotter.text.words import plain, split_words

_MISHEARD_KIND = 0.78
_MISHEARD_KIND_ON_ROSTER = 0.6  # the number agrees too
_MISHEARD_KIND_IN_HAIL = 0.45  # it opens the transmission, and one unit has that number
_MISHEARD_CALL_SIGN = 0.84
_FUSED_CALL_SIGN = 0.92  # with no roster to bear it out
_CLEAR_LEAD = 0.06
_BLURRED_LETTERS = ("FSX", "BCDEGPTVZ", "MN", "AHJK")
_VEHICLES = ("truck", "car", "unit", "chief")  # "Brush Truck 44" is the roster's Brush 44


class CallSigns:
    def __init__(
        self, words: CallSignWords, roster: Sequence[str] = (), dispatch_names: Sequence[str] = ()
    ) -> None:
        self.words = words
        self._roster = {plain(unit): unit for unit in roster if plain(unit)}
        self._out: dict[str, str] = {}
        self._sounds = {unit: _sound(unit) for unit in self._roster.values()}
        small = [f"{kind} {number}" for kind in words.common_kinds for number in range(1, 10)]
        self._unit_sounds = {sound: unit for unit, sound in self._sounds.items()}
        self._unit_sounds = self._unit_sounds or {_sound(unit): unit for unit in small}
        self._kinds_by_number: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self._common_sounds = {kind: _sound(kind) for kind in words.common_kinds}
        # These four are keyed by `plain`.
        self.kinds = {plain(kind): kind for kind in words.kinds}
        self.centres = {plain(name): name for name in (*words.dispatch, *dispatch_names)}
        self.tasks = {plain(task): task for task in words.tasks}
        self.unnumbered_units: dict[str, str] = {}
        for unit in self._roster.values():
            *kind_words, last = split_words(unit)
            if kind_words and last.is_number:
                kind = unit[: last.start].strip(" -")
                self.kinds.setdefault(plain(kind), kind)
                self._kinds_by_number[last.text].append((kind, unit))
            elif not last.is_number:
                self.unnumbered_units[plain(unit)] = unit

    def with_units_out(self, names: Iterable[str]) -> "CallSigns":
        signs = copy(self)
        signs._out = {crew_key(name): name for name in sorted(names)}
        return signs

    @property
    def units_out(self) -> tuple[str, ...]:
        """Those that are on a call now, and so are likelier callers than the rest."""
        return tuple(self._out.values())

    @property
    def has_roster(self) -> bool:
        return bool(self._roster)

    @property
    def roster_size(self) -> int:
        return len(self._roster)

    def on_roster(self, unit: str) -> bool:
        return plain(unit) in self._roster or crew_key(unit) in self._roster

    def is_out(self, unit: str) -> bool:
        return crew_key(unit) in self._out

    def known_units(self) -> Iterable[str]:
        return chain(self._out.values(), self._roster.values())

    def has_number(self, number: str) -> bool:
        return number in self._kinds_by_number or number in self._roster

    def name(self, kind: str, digits: str) -> str:
        """The roster's unit, if this is one or is short for exactly one; else as heard."""
        are_letters = kind.isupper() and kind not in self.words.kinds
        heard = f"{kind}{digits}" if are_letters else f"{kind} {digits}".strip()
        if plain(heard) in self._roster:
            return self._roster[plain(heard)]
        number = digits.replace("-", "")
        near = [
            unit
            for other, unit in self._kinds_by_number.get(number, ())
            if not kind or _could_be_same_kind(kind, other)
        ]
        if not kind and len(near) != 1:
            out = [unit for unit in self._out.values() if unit.endswith(f" {number}")]
            near = [unit for unit in out if unit in near or not near]
        return near[0] if len(near) == 1 else heard

    def misheard_kind(
        self, sounds: Sequence[str], number: str, opens: bool
    ) -> tuple[str, int] | None:
        """The kind that one of `sounds` is a near miss of, and which of them that is."""
        on_roster = {kind: _sound(kind) for kind, _ in self._kinds_by_number.get(number, ())}
        is_hail = len(on_roster) == 1 and opens
        for kinds, least in (
            (self._common_sounds, _MISHEARD_KIND),
            (on_roster, _MISHEARD_KIND_IN_HAIL if is_hail else _MISHEARD_KIND_ON_ROSTER),
        ):
            near = [
                (sound_likeness(heard, sound), kind, position)
                for position, heard in enumerate(sounds)
                for kind, sound in kinds.items()
            ]
            if near and max(near)[0] >= least:
                return max(near)[1:]
        return None

    def longer_kind(self, before: str, kind: str) -> str | None:
        """Medic Engine 7 is not Engine 7, even when it is written "Medical Engine 7"."""
        for lead, sound in self._common_sounds.items():
            longer = self.kinds.get(plain(f"{lead} {kind}"))
            if longer and sound_likeness(sound_of(before), sound) >= _MISHEARD_KIND:
                return longer
        return None

    def unit_sounding_like(self, sound: str) -> tuple[float, str] | None:
        """For a call sign that was written as ordinary words, such as "Medicaid" for Medic 8."""
        nearest = process.extract(
            sound, self._unit_sounds.keys(), scorer=fuzz.ratio, limit=4, score_cutoff=65
        )
        ranked = sorted(((sound_likeness(sound, e[0]), e[0]) for e in nearest), reverse=True)
        if not ranked or (len(ranked) > 1 and ranked[0][0] - ranked[1][0] < _CLEAR_LEAD):
            return None
        least = _MISHEARD_CALL_SIGN if self._roster else _FUSED_CALL_SIGN
        return (ranked[0][0], self._unit_sounds[ranked[0][1]]) if ranked[0][0] >= least else None

    def likeliest_units(self, texts: Sequence[str], limit: int) -> tuple[str, ...]:
        """The roster, or those on it that sound most like something in the texts."""
        sounds = {_sound(text) for text in texts}

        def likeness(unit: str) -> float:
            return max(fuzz.partial_ratio(self._sounds[unit], each) for each in sounds)

        units = sorted(self._roster.values(), key=likeness, reverse=True)
        return tuple(sorted(units[:limit]))


def _sound(text: str) -> str:
    return sound_of_words(split_words(text))


def _could_be_same_kind(heard: str, listed: str) -> bool:
    """An abbreviation ("E" for Engine), a word lost or added, or one blurred letter."""
    initials = ["".join(word.text[0] for word in split_words(kind)) for kind in (heard, listed)]
    if plain(heard) == initials[1] or plain(listed) == initials[0]:
        return True
    if heard.isupper() and listed.isupper():
        differing = [{a, b} for a, b in zip(heard, listed, strict=False) if a != b]
        is_blurred = len(differing) == 1 and any(differing[0] <= {*s} for s in _BLURRED_LETTERS)
        return len(heard) == len(listed) and is_blurred
    heard, listed = heard.lower(), listed.lower()
    return listed.endswith(f" {heard}") or heard in (f"{listed} {noun}" for noun in _VEHICLES)
