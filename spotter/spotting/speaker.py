"""Works out which of the parties that a transmission names is the one speaking."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from spotter.spotting.callsigns import CallSigns, Mention
from spotter.spotting.words import split_words

_READS_BACK = ("copies", "acknowledges", "copy", "copied", "received")
# Log-probabilities of a call sign's number or letters, below which it is a guess.
_GUESSED = -1.2
_GUESSED_OFF_ROSTER = -0.4
_MANY_SPELLINGS = 2.5  # "104" shares its probability with "1-0-4" and "one oh four"
_TO = ("to", "2", "calling")


@dataclass(frozen=True, slots=True)
class Naming:
    unit: str | None = None  # the speaker; when `by_dispatch`, the unit spoken to or about
    by_dispatch: bool = False
    names_a_unit: bool = False  # even if it is unclear which one is speaking
    sure: bool = True


def who_is_speaking(
    text: str, call_signs: CallSigns, codewords: Sequence[tuple[int, int]], from_console: bool
) -> Naming:
    """`codewords` are the characters of any codewords, which can stand inside a hail."""
    words = split_words(text)
    mentions = call_signs.find(text, codewords)
    units = [mention for mention in mentions if mention.role == "unit"]

    def between(start: int, stop: int) -> list[str]:
        return [
            word.text
            for word in words[start:stop]
            if not any(a < word.end and word.start < b for a, b in codewords)
        ]

    def is_spoken_about(mention: Mention) -> bool:
        before = words[mention.first - 1].text if mention.first else ""
        return before in call_signs.spoken_about and not words[mention.first].after_pause

    def named(speaker: Mention | None, by_dispatch: bool = False) -> Naming:
        if speaker and speaker.role == "dispatch":
            return named(_only(units), by_dispatch=True)
        if speaker and speaker.role == "unit":
            return Naming(speaker.name or None, by_dispatch, True, speaker.sure)
        return Naming(None, by_dispatch, bool(units))

    if from_console:
        return named(_only(units), by_dispatch=True)
    for mention in units:
        lead = between(0, mention.first)
        if lead[-1:] == ["from"] and mention is units[0] and set(lead) & set(_READS_BACK):
            return named(mention, by_dispatch=True)
    for mention in mentions:
        follows = words[mention.stop : mention.stop + 1]
        if mention.role == "dispatch" and follows and follows[0].text in _READS_BACK[:2]:
            return named(mention)
    for mention in mentions:
        if mention.role == "unit" and between(0, mention.first)[-2:] == ["this", "is"]:
            return named(mention)
    for first, second in pairwise(mentions):
        link = between(first.stop, second.first)
        if link[-1:] == ["from"] and len(link) <= 3 and (len(link) == 1 or first.role == "party"):
            return named(second)
        if link[-2:] == ["this", "is"] and len(link) == 2:
            return named(second)
        if link[-1:] and link[-1] in _TO and len(link) <= 2 and not is_spoken_about(first):
            return named(first)
        if link in ([], ["for"]) and first.role != "unit" and second.role == "unit":
            return named(second)
    after_from = [unit for unit in units if between(0, unit.first)[-1:] == ["from"]]
    if after_from and after_from[0] is units[0]:
        return named(units[0])
    subjects = [unit for unit in units if not is_spoken_about(unit)]
    if subjects and between(subjects[0].stop, len(words))[:1] == ["from"] and len(units) == 1:
        return named(None)  # it is being called by someone whose name was lost
    if len(subjects) > 1 and len(between(subjects[0].stop, subjects[1].first)) > 2:
        return named(subjects[0])
    # "Engine 1, Medic 5" names the speaker first in some places and last in others.
    return named(_only(subjects))


def _only(units: Sequence[Mention]) -> Mention | None:
    return units[0] if len({unit.name for unit in units}) == 1 else None


def agree(namings: Sequence[Naming], call_signs: CallSigns) -> Naming:
    """One answer from several transcripts of the same audio: unknown if they name two units."""
    named = [naming for naming in namings if naming.unit]
    for trusted in (lambda n: call_signs.on_roster(n.unit), lambda n: n.sure):
        named = list(filter(trusted, named)) or named
    if len({(naming.unit or "").replace("-", "") for naming in named}) == 1:
        return named[0]
    return Naming(
        by_dispatch=bool(namings) and all(naming.by_dispatch for naming in namings),
        names_a_unit=any(naming.names_a_unit for naming in namings),
    )


def unless_guessed(naming: Naming, certainty: Mapping[str, float], call_signs: CallSigns) -> Naming:
    """A wrong unit sends help to the wrong crew, so one that the model only guessed is dropped."""
    if not naming.unit or call_signs.on_roster(naming.unit):
        return naming
    weakest = min(
        certainty.get(word.text, 0.0) + _MANY_SPELLINGS * word.text[1:-1].count("0")
        for word in split_words(naming.unit)
    )
    if weakest >= (_GUESSED_OFF_ROSTER if call_signs.has_roster else _GUESSED):
        return naming
    return replace(naming, unit=call_signs.nearest_on_roster(naming.unit), sure=False)
