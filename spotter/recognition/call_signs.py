"""Scores a roster's call signs against a clip's sounds."""

from dataclasses import dataclass

from spotter.core.messages import Vocabulary
from spotter.recognition.score import promise
from spotter.recognition.spoken import can_be_sounded, wording_of
from spotter.recognition.timed import timed_words
from spotter.speech.phones.sounds import Place, Sounds
from spotter.text.words import plain

_CLEARLY_SAID = 1.0  # log-odds


@dataclass(frozen=True, slots=True)
class CallSign:
    unit: str
    place: Place
    log_odds: float  # against the best other call sign in that place, or there being none


def score_call_signs(sounds: Sounds, vocabulary: Vocabulary) -> list[CallSign]:
    wordings = {unit: wording_of(unit, vocabulary.pronunciations) for unit in vocabulary.units}
    units = [
        u for u, each in wordings.items() if can_be_sounded(each) and u not in vocabulary.unit_kinds
    ]
    if not units:
        return []
    search = sounds.search([wordings[unit] for unit in units])
    places = {unit: place for at, unit in enumerate(units) if (place := search.best(at))}
    odds = {unit: promise(place.cost, place.sound_count) for unit, place in places.items()}
    scored = []
    for unit, place in places.items():
        rivals = [
            odds[other] for other in places if other != unit and places[other].overlaps(place)
        ]
        scored.append(CallSign(unit, place, round(odds[unit] - max([0, *rivals]), 2)))
    return scored


def with_call_signs(
    text: str, heard: list[CallSign], sounds: Sounds, vocabulary: Vocabulary
) -> str:
    """The transcript, with each call sign that was clearly said written in its place."""
    words = timed_words(text, sounds, vocabulary.pronunciations)
    clear = [each for each in heard if each.log_odds >= _CLEARLY_SAID]
    for each in sorted(clear, key=lambda each: -each.place.start_s):
        inside = [
            w.word for w in words if each.place.start_s <= w.place.middle_s <= each.place.end_s
        ]
        if inside and plain(text[inside[0].start : inside[-1].end]) != plain(each.unit):
            text = text[: inside[0].start] + each.unit + text[inside[-1].end :]
    return text
