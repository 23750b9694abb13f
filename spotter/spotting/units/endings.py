"""Reads what may follow a call sign's number: a letter, then a seat."""

from dataclasses import replace

from spotter.spotting.units.word_row import Mention, WordRow
from spotter.text.units import seats

_NUMBERED_SEATS = ("Firefighter", "Seat", "Portable")


def with_ending(row: WordRow, unit: Mention) -> Mention:
    if unit.kind != "unit" or not unit.name or unit.shape == "assignment":
        return unit
    unit = _with_seat(row, _with_letter(row, unit))
    this_is, _, seat = " ".join(row.at(unit.first - back) for back in (5, 4, 3, 2)).rpartition(" ")
    is_own_seat = this_is == "this is the" and row.at(unit.first - 1) in ("on", "of")
    if is_own_seat and seat in seats() and not unit.seat_words:  # "this is the captain of Engine 5"
        return replace(unit, name=f"{unit.name} {seats()[seat]}")
    return unit


def letter_at(row: WordRow, at: int) -> str:
    """As it is written after a number: "P" for "1512P", and " Adam" for "Medic 4 Adam"."""
    letter = row.at(at)
    if not (letter.isalpha() and row.free[at] and row.at(at - 1).isdigit()):
        return ""
    if len(letter) > 1:  # "Medic 4, Adam, code blue" too
        is_spelt = letter in row.lists.alphabet and letter not in seats()
        is_closed = row.could_close(at + 1) if row.run_on(at) else not row.run_on(at + 1)
        return f" {letter.title()}" if is_spelt and is_closed else ""
    if not row.run_on(at):
        return ""
    is_apart = row.written(at - 1, at + 1)[-2] == " " and letter != "i"
    is_word = letter == "a" and row.is_everyday(at)
    is_own = row.is_glued(at) or (is_apart and row.could_close(at + 1, is_word))
    return letter.upper() if is_own else ""


def _with_letter(row: WordRow, unit: Mention) -> Mention:
    if letter := letter_at(row, unit.stop):
        return replace(unit, name=row.signs.name("", unit.name + letter), stop=unit.stop + 1)
    return unit


def _with_seat(row: WordRow, unit: Mention) -> Mention:
    first = unit.stop
    for stop in (first + 2, first + 1):
        seat = seats().get(row.key(first, stop)) if stop <= len(row.words) else None
        if not seat or not all(row.free[first:stop]):
            continue
        is_everyday = seat in row.lists.everyday_seats
        if seat in _NUMBERED_SEATS and row.run_on(stop) and row.at(stop) in tuple("123456"):
            seat, stop = f"{seat} {row.at(stop)}", stop + 1
        if row.words[first].after_pause:  # "Engine 71, Captain, code 3 cover"
            fits = not is_everyday and not row.run_on(stop)
        else:
            fits = row.could_close(stop, is_everyday and row.is_everyday(first))
        if fits:
            name = row.signs.name("", f"{unit.name} {seat}")
            return replace(unit, name=name, stop=stop, seat_words=stop - first)
    return unit
