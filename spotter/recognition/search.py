"""The second ear's search: every phrase gets its best place in a clip, and a first score."""

import math
from collections.abc import Sequence

from spotter.core.hearing import Vocabulary
from spotter.recognition.score import Measures, score_of
from spotter.recognition.spoken import can_be_sounded, wording_of
from spotter.speech.phones.sounds import Place, Sounds

# From this score on, Whisper is asked too. Next to none of the calls that alert score less.
SIGN = 0.04
_SLACK_S = 0.3  # between where a transcript's words end and where the phrase does
_MOST_LEAD = 6.0
_RIVAL_REACH_S = 0.5  # on each side, for a word that holds the phrase


class Search:
    """It leaves out a phrase that it cannot pronounce, or that the clip has no room for."""

    def __init__(self, sounds: Sounds, vocabulary: Vocabulary) -> None:
        self.sounds = sounds
        self._own = vocabulary.pronunciations
        wordings = {form: wording_of(form, self._own) for form in vocabulary.forms}
        wordings = {form: each for form, each in wordings.items() if can_be_sounded(each)}
        self._is_deaf_to_some = not wordings.keys() >= {*vocabulary.primed}
        self._index = {form: at for at, form in enumerate(wordings)}
        self._search = sounds.search([*wordings.values()]) if wordings else None
        self.places = {form: place for form in wordings if (place := self.ending_near(form))}
        self.scores = {form: self.score(place) for form, place in self.places.items()}

    @property
    def has_sign(self) -> bool:
        """Of any phrase. One that it cannot search for is never ruled out."""
        return self._is_deaf_to_some or any(each >= SIGN for each in self.scores.values())

    def ending_near(self, form: str, first_s: float = 0, last_s: float = math.inf) -> Place | None:
        if self._search is None or form not in self._index:
            return None
        return self._search.best(self._index[form], (first_s, last_s + _SLACK_S))

    def score(self, place: Place) -> float:
        return score_of(self.measures(place))

    def measures(self, place: Place) -> Measures:
        heard_count = len(self.sounds.onsets_s(place.start_s, place.end_s))
        return {
            "sound_count": place.sound_count,
            "misfit_per_sound": place.cost / place.sound_count,
            "worst_word": place.worst_word,
            "run_on_before": place.run_on[0],
            "run_on_after": place.run_on[1],
            "blur": self.sounds.blur(place) / place.sound_count,
            "other_sounds": len(self.sounds.onsets_s()) - heard_count,
            "length_s": place.end_s - place.start_s,
        }

    def lead_over(self, place: Place, rivals: Sequence[str]) -> float:
        """How much better the phrase fits at its place than the best of these other words."""
        wordings = [w for each in rivals if can_be_sounded(w := wording_of(each, self._own))]
        if not wordings:
            return _MOST_LEAD
        start_s = max(place.start_s - _RIVAL_REACH_S, 0)
        near = self.sounds.part(start_s, place.end_s + _RIVAL_REACH_S)
        search, ends_s = near.search(wordings), (place.middle_s - start_s, math.inf)
        found = (search.best(at, ends_s) for at in range(len(wordings)))
        leads = (there.whole_cost - place.whole_cost for there in found if there)
        return max(min([_MOST_LEAD, *leads]), -_MOST_LEAD)
