"""Works out which of the parties that a transmission names is the one speaking."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from spotter.spotting.callsigns import CallSigns, Mention
from spotter.spotting.words import split_words

_READS_BACK = ("copies", "acknowledges", "copy", "copied", "received")
_SPEAKS_OF_ITSELF = ("here", "is", "has", "needs", "requesting")
_TO = ("to", "2", "calling")


@dataclass(frozen=True, slots=True)
class Naming:
    unit: str | None = None  # the speaker; when `by_dispatch`, the unit spoken to or about
    by_dispatch: bool = False
    names_a_unit: bool = False  # even if it is unclear which one is speaking
    words: tuple[str, ...] = ()  # the call sign as it was transcribed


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
        *_, last, before = ["", "", *(word.text for word in words[: mention.first])]
        if before == "for" and last and not between(mention.first - 2, mention.first - 1):
            # "Signal 1 for Engine 3" is that crew's call, but "traffic for" it is a message.
            return last in call_signs.messages
        return (
            before in call_signs.spoken_about
            and not words[mention.first].after_pause
            and f"{last} {before}" not in call_signs.introductions
            and next_word(mention) != "s"  # "to Engine 3's location"
        )

    def next_word(mention: Mention) -> str:
        return next((w.text for w in words[mention.stop :][:1] if not w.after_pause), "")

    def named(speaker: Mention | None, by_dispatch: bool = False) -> Naming:
        if speaker and speaker.role == "dispatch":
            return named(_only(units), by_dispatch=True)
        if speaker and speaker.role == "unit":
            heard = tuple(word.text for word in words[speaker.first : speaker.stop])
            return Naming(speaker.name or None, by_dispatch, True, heard)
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
        if link[:1] == ["from"] and len(link) == 2 and second.role == "unit":
            return named(second)
        if link[-2:] == ["this", "is"] and len(link) == 2:
            return named(second)
        if link[-1:] and link[-1] in _TO and len(link) <= 2 and not is_spoken_about(first):
            return named(first)
        if link in ([], ["for"]) and first.role != "unit" and second.role == "unit":
            return named(second)
        if not link and second.role == "unit" and next_word(second) in _SPEAKS_OF_ITSELF:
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
