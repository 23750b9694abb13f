"""Varies each sentence every time that it is trained on, in ways that keep its labels true."""

import random
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress, pairwise, takewhile

from examples import NOT_THE_CREW, Example

from spotter.spotting.tagger.features import OFFICER, PAUSE, QUESTION, WORD
from spotter.spotting.tagger.network import DANGERS

_HAIL_WORDS = {WORD + word for word in ("to", "from", "this", "is", "calling")}
_PLACE_WORDS = {WORD + word for word in ("at", "on", "near")}
_GRAMMAR = {
    f"class:{name}"
    for name in ("determiner", "preposition", "auxiliary", "first_person", "third_person")
}
_LONGEST_PLACE = 5  # words: "at 12 North Oak Street"


class Variation:
    def __init__(
        self, examples: list[Example], words: Iterable[str], chance: random.Random
    ) -> None:
        self._chance = chance
        self._routine = [each for each in examples if not each.calls and each.danger == "-"]
        self._plain_talk = [each for each in self._routine if not each.innocent]
        of_crews = [each for each in examples if each.roles and each.by_dispatch is False]
        self._hails = [_part(each, 0, stop) for each in of_crews if (stop := _hail_length(each))]
        clauses = [clause for each in of_crews for clause in _clauses(each)[1:]]
        self._asides = [each for each in clauses if _only_mentions(each)]
        self._places = [place for each in examples for place in _places(each)]
        said = [row for each in self._plain_talk for row in each.rows if not _is_party(row)]
        self._everyday = [row for row in said if not {"class:danger", *_GRAMMAR} & {*row}]
        met = {row[0] for each in examples for row in each.rows}
        self._rare = [[word] for word in words if word not in met]

    def of(self, example: Example) -> Example:
        chance = self._chance
        is_crews_call = example.calls and example.roles and example.by_dispatch is False
        if is_crews_call and chance.random() < 0.2:
            example = self._with_another_hail(example)
        if is_crews_call and chance.random() < 0.25:
            example = self._with_an_aside(example)
        # The tables' dispatchers give addresses far more often than their crews do.
        if (is_crews_call or example.innocent) and chance.random() < 0.2:
            example = self._with_a_place(example)
        if example.innocent and chance.random() < 0.3:  # a call sign is no sign of a call
            body = _part(example, _hail_length(example), len(example.rows))
            example = _unlabelled(_joined(*chance.sample([chance.choice(self._hails), body], 2)))
        if (example.calls or example.innocent) and chance.random() < 0.1:  # a longer transmission
            other = chance.choice(self._routine if example.calls else self._plain_talk)
            example = _unlabelled(_joined(*chance.sample([example, other], 2)))
        if example.danger and not example.innocent and chance.random() < 0.3:
            example = self.garbled(example)
        if example.danger and not example.innocent and chance.random() < 0.15:
            both = _joined(*chance.sample([example, chance.choice(self._plain_talk)], 2))
            example = replace(_unlabelled(both), danger=example.danger)
        if chance.random() < 0.3:
            example = self._with_other_ranks(example)
        return self._as_transcribed(example)

    def _with_another_hail(self, example: Example) -> Example:
        """Or with none, which leaves the units that are only mentioned as the only ones named."""
        stop = _hail_length(example)
        body = _part(example, stop, len(example.rows))
        if not stop or not all(roles <= NOT_THE_CREW for roles in body.roles.values()):
            return example
        if self._chance.random() < 0.5:
            return body
        return _joined(self._chance.choice(self._hails), body)

    def _with_an_aside(self, example: Example) -> Example:
        starts = [at for at, row in enumerate(example.rows) if PAUSE in row]
        starts = [at for at in starts if at >= _hail_length(example)]
        at = self._chance.choice([*starts, len(example.rows)])
        before, after = _part(example, 0, at), _part(example, at, len(example.rows))
        joined = _joined(before, self._chance.choice(self._asides), after)
        return replace(joined, calls=[[at for call in joined.calls for at in call]])

    def _with_a_place(self, example: Example) -> Example:
        """At the end of the clause that holds the codeword."""
        if any(_places(example)):
            return example
        codeword = max([*example.innocent, *(call[-1] for call in example.calls)])
        pauses = [at for at, row in enumerate(example.rows) if PAUSE in row and at > codeword]
        at = min([*pauses, len(example.rows)])
        before, after = _part(example, 0, at), _part(example, at, len(example.rows))
        return _joined(replace(before, rows=before.rows + self._chance.choice(self._places)), after)

    def garbled(self, example: Example) -> Example:
        """The grammar stays and the meaning goes, as on a bad channel. That is no danger."""
        chance, rows = self._chance, []
        for row in example.rows:
            if _is_party(row) or _GRAMMAR & {*row}:
                rows.append(row)
            else:
                word = chance.choice(self._rare if chance.random() < 0.3 else self._everyday)
                rows.append([name for name in word if name != PAUSE] + [PAUSE] * (PAUSE in row))
        return replace(_unlabelled(example), rows=rows, danger="-")

    def _with_other_ranks(self, example: Example) -> Example:
        """A chief is seldom the caller in the tables, but rank only settles a bare pair."""
        is_unit = [row[0] == "party:unit" for row in example.rows]
        if any(map(all, pairwise(is_unit))):
            return example
        rows = [[name for name in row if name != OFFICER] for row in example.rows]
        for row in compress(rows, is_unit):
            row += [OFFICER] * (self._chance.random() < 0.5)
        return replace(example, rows=rows)

    def _as_transcribed(self, example: Example) -> Example:
        chance = self._chance
        pauses = chance.choice(["kept", "kept", "none", "none", "moved"])
        keeps_question = chance.random() < 0.5
        rows = []
        for row in example.rows:
            dropped = set() if keeps_question else {QUESTION}
            if pauses == "none" or (pauses == "moved" and chance.random() < 0.4):
                dropped.add(PAUSE)
            luck = chance.random()
            may_be_lost = row[0].startswith(WORD) and example.danger not in DANGERS
            if luck < 0.04 and may_be_lost:  # misheard, as a word never met
                dropped |= set(row) - {PAUSE}
            elif (
                luck < 0.14 and example.danger not in DANGERS and len(set(row) - {PAUSE}) > 1
            ):  # another word of its class
                dropped |= {name for name in row if name.startswith((WORD, "codeword:"))}
            added = [PAUSE] if pauses == "moved" and chance.random() < 0.15 else []
            rows.append([*dict.fromkeys(name for name in (*row, *added) if name not in dropped)])
        return replace(example, rows=rows)


def _is_party(row: list[str]) -> bool:
    return row[0].startswith("party:")


def _hail_length(example: Example) -> int:
    """Of the opening clauses that hold parties and nothing more."""
    length = 0
    for clause in _clauses(example)[:-1]:
        if not all(_is_party(row) or row[0] in _HAIL_WORDS for row in clause.rows):
            break
        length += len(clause.rows)
    return length


def _places(example: Example) -> Iterator[list[list[str]]]:
    """Such as "at 12 Oak Street"."""
    for start, row in enumerate(example.rows):
        if row[0] in _PLACE_WORDS and PAUSE not in row:
            rows = example.rows[start : start + _LONGEST_PLACE]
            rows = [*takewhile(lambda row: row[0].startswith((WORD, "number")), rows)]
            if ends := [at for at, row in enumerate(rows) if "class:street" in row]:
                yield rows[: ends[-1] + 1]


def _only_mentions(clause: Example) -> bool:
    return (
        bool(clause.roles)
        and all(roles <= NOT_THE_CREW for roles in clause.roles.values())
        and not _is_party(clause.rows[0])
        and not any(row[0] == "codeword" for row in clause.rows)
    )


def _clauses(example: Example) -> list[Example]:
    starts = [0, *(at for at, row in enumerate(example.rows) if PAUSE in row)]
    stops = [*starts[1:], len(example.rows)]
    return [_part(example, start, stop) for start, stop in zip(starts, stops, strict=True)]


def _part(example: Example, start: int, stop: int) -> Example:
    def inside(positions: list[int]) -> list[int]:
        return [at - start for at in positions if start <= at < stop]

    rows = example.rows[start:stop]
    return Example(
        [[name for name in row if name != PAUSE] for row in rows[:1]] + rows[1:],
        {at - start: roles for at, roles in example.roles.items() if start <= at < stop},
        [call for call in map(inside, example.calls) if call],
        inside(example.innocent),
        example.by_dispatch,
    )


def _joined(*parts: Example) -> Example:
    whole = Example([], {}, [], [], parts[0].by_dispatch)
    for part in filter(lambda part: part.rows, parts):
        shift = len(whole.rows)
        whole.rows.extend([[*part.rows[0], *[PAUSE] * bool(shift)], *part.rows[1:]])
        whole.roles.update({at + shift: roles for at, roles in part.roles.items()})
        whole.calls.extend([at + shift for at in call] for call in part.calls)
        whole.innocent.extend(at + shift for at in part.innocent)
    return whole


def _unlabelled(example: Example) -> Example:
    return replace(example, roles={}, by_dispatch=None)
