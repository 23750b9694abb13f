"""Finds the units, and the other parties, that a transmission may name.

Whether "unit 4" or a bare "104" is one here is for the reading of the whole sentence to say.
"""

import re
from collections.abc import Iterator, Sequence

from spotter.settings.word_lists import classed_words, words_of
from spotter.spotting.units.call_signs import CallSigns
from spotter.spotting.units.endings import letter_at, with_ending
from spotter.spotting.units.kind_and_number import MAX_DIGITS, is_quantity, kind_then_number
from spotter.spotting.units.word_row import Mention, WordRow
from spotter.text.phonetics import sound_likeness, sound_of, sound_of_words
from spotter.text.words import Span, Word, plain

_TEN_CODE = re.compile(r"(10|ten)\W+\w+")
_LIKE_DISPATCH = 0.85
_SIDES = ("alpha", "bravo", "charlie", "delta")


def find_mentions(
    text: str, codewords: tuple[Span, ...], call_signs: CallSigns
) -> tuple[tuple[Word, ...], tuple[Mention, ...]]:
    """The words of a WordRow, and the mentions among them, in order."""
    row, found = WordRow(text, codewords, call_signs), []
    for mention in filter(None, _possible_mentions(row)):
        if all(row.free[mention.first : mention.stop]):
            found.append(mention := with_ending(row, mention))
            row.free[mention.first : mention.stop] = [False] * (mention.stop - mention.first)
    return row.words, tuple(sorted(found, key=lambda mention: mention.first))


def _possible_mentions(row: WordRow) -> Iterator[Mention | None]:
    """The surest shapes first. Each is worked out once the ones before it have their words."""
    positions = range(len(row.words))
    yield from (_beat(row, at) for at in positions)
    yield from (kind_then_number(row, at) for at in positions)
    yield from (_assignment(row, at) for at in positions)
    for length in (3, 2, 1):
        yield from (_by_name(row, at, at + length) for at in positions)
    yield from (_number_first(row, at) for at in positions)
    yield from (_unlisted_kind(row, at) for at in positions)
    yield from _by_sound(row)


def _beat(row: WordRow, first: int) -> Mention | None:
    """A police-style call sign: "1-Adam-12", "7A12"."""
    area, letter, number = (row.at(first + offset) for offset in range(3))
    is_glued = len(letter) == 1 and row.is_glued(first + 1) and row.is_glued(first + 2)
    if not (area.isdigit() and number.isdigit() and (is_glued or letter in row.lists.alphabet)):
        return None
    if len(area) > 2 or row.at(first - 1) in (*row.signs.kinds, *words_of("numbered")):
        return None
    name = row.signs.name("", f"{area}-{letter.title()}-{number}")
    return Mention("unit", name, first, first + 3)


def _by_name(row: WordRow, first: int, stop: int) -> Mention | None:
    if stop > len(row.words):
        return None
    key, signs = row.key(first, stop), row.signs
    if key in signs.unnumbered_units:
        return Mention("unit", signs.unnumbered_units[key], first, stop)
    if key in signs.centres:
        return Mention("dispatch", signs.centres[key], first, stop)
    for name in row.lists.command:
        if key == plain(name):
            return Mention("command", name, first, stop)
    if row.at(first) == "all" and row.at(stop - 1) in row.lists.everyone:
        return Mention("everyone", "All units", first, stop)
    run = row.words[first:stop]
    # It may be written as two words, but the "to" of "Dispatch to Engine 7" is no part of it.
    is_split = len(run) == 2 and not any(_is_like_dispatch([word]) for word in run)
    if (len(run) == 1 or is_split) and _is_like_dispatch(run):
        return Mention("dispatch", "Dispatch", first, stop)
    return None


def _assignment(row: WordRow, first: int) -> Mention | None:
    """A task or a side, a team, and a number or a side, of which any may be left out."""
    tasks = row.signs.tasks
    stop = next((at for at in (first + 2, first + 1) if row.key(first, at) in tasks), first)
    stop = min(stop, len(row.words))
    names = [tasks[row.key(first, stop)]] if stop > first else []
    has_task = bool(names)
    is_side = row.at(first) in (*_SIDES, *words_of("compass"))
    is_unlisted = row.at(first + 1) == "group" and row.at(first) not in classed_words()
    if not has_task and (is_side or (is_unlisted and row.at(first).isalpha())):
        names, stop = [row.at(first).title()], first + 1
    has_team = row.at(stop).title() in row.lists.teams and (not names or bool(row.run_on(stop)))
    if has_team:
        names, stop = [*names, row.at(stop).title()], stop + 1
    if not (has_task or has_team):
        return None
    part = row.at(stop) if row.run_on(stop) else ""
    is_number = part.isdigit() and len(part) <= 2 and not is_quantity(row.run_on(stop + 1), True)
    if is_number or ((part in _SIDES or len(part) == 1) and row.could_close(stop + 1)):
        names, stop = [*names, part.title()], stop + 1
    is_everyday = len(names) == 1 and not names[0].isupper()
    opens = row.could_open(first) and (row.free[first - 1] or row.words[first].after_pause)
    opens |= row.at(first - 1) in (*row.signs.centres, "command")
    if is_everyday and not (has_task and opens and row.could_close(stop)):
        return None
    name = row.signs.name("", " ".join(names))
    is_doubtful = is_unlisted and not (has_task or is_side or row.signs.on_roster(name))
    return Mention("unit", name, first, stop, "assignment", is_doubtful)


def _is_like_dispatch(words: Sequence[Word]) -> bool:
    return sound_likeness(sound_of_words(words), sound_of("dispatch")) >= _LIKE_DISPATCH


def _number_first(row: WordRow, index: int) -> Mention | None:
    """ "21 Truck", or a number by itself."""
    number, following = row.at(index), row.run_on(index + 1)
    if not number.isdigit() or len(number) > MAX_DIGITS or not row.free[index]:
        return None
    written = row.written(index, index + 1)
    if row.at(index - 1) in words_of("numbered") or _TEN_CODE.fullmatch(written.lower()):
        return None
    kind = row.signs.kinds.get(following[0].text) if following else None
    if kind and kind not in row.lists.everyday_kinds and row.free[index + 1]:
        return Mention("unit", row.signs.name(kind, number), index, index + 2, "reversed")
    if not row.could_open(index) or is_quantity(following, is_doubtful=True):
        return None
    letter = letter_at(row, index + 1)
    if not letter and following and following[0].text in row.lists.alphabet:  # "31 Charlie"
        letter = f" {following[0].text.title()}"
    if letter:
        return Mention("unit", row.signs.name("", number + letter), index, index + 2, "letters")
    digits = written if re.fullmatch(r"\d+-\d\d+", written) else number
    return Mention("unit", row.signs.name("", digits), index, index + 1, "number")


def _unlisted_kind(row: WordRow, first: int) -> Mention | None:
    """Any word with a number, where a call sign could stand."""
    word, number = row.at(first), row.at(first + 1)
    if not (word.isalpha() and len(word) > 2 and number.isdigit() and row.run_on(first + 1)):
        return None
    if word in classed_words() or len(number) > MAX_DIGITS or not row.could_open(first):
        return None
    if is_quantity(row.run_on(first + 2), is_doubtful=True):
        return None
    return Mention(
        "unit", f"{word.title()} {number}", first, first + 2, "unlisted", is_doubtful=True
    )


def _by_sound(row: WordRow) -> list[Mention]:
    found = []
    most_words = 3 if row.signs.has_roster else 1
    for first in range(len(row.words)):
        if not row.could_open(first):
            continue
        for stop in range(first + 1, min(first + most_words, len(row.words)) + 1):
            run = row.words[first:stop]
            if not (run[0].text.isalpha() and run[-1].text.isalpha()):
                continue
            near = row.signs.unit_sounding_like(sound_of_words(run))
            if near and row.key(first, stop) not in row.signs.kinds:
                found.append((near[0], Mention("unit", near[1], first, stop, "guess")))
    return [mention for _, mention in sorted(found, key=lambda each: -each[0])]
