"""A transcript, read once into the value that everything which weighs its words shares."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

from spotter.spotting.rules import Rules
from spotter.spotting.tagger.features import features_of, without_pauses
from spotter.spotting.tagger.network import Predictions, tagger
from spotter.spotting.units.tokens import tokenise
from spotter.spotting.uses import Use, find_uses, with_known

_CHARACTERS_AROUND = 120  # on an open microphone, what is further off is about something else


class Transcript:
    def __init__(self, rules: Rules, text: str, uses: tuple[Use, ...]) -> None:
        self.text, self.uses = text, uses
        self.tokens = tokenise(text, [use.span for use in uses], rules.call_signs)
        rows = features_of(text, self.tokens, uses)
        self.versions = rows, without_pauses(rows)  # commas are a guess

    @cached_property
    def tags(self) -> Predictions:
        """For each of `versions`. There must be some tokens."""
        return tagger().tag(self.versions)

    def place_of(self, use: Use) -> int:
        """Which token it is."""
        tokens = enumerate(self.tokens)
        return next(at for at, token in tokens if not token.party and token.span[1] > use.span[0])


def transcript_of(rules: Rules, text: str, known: Sequence[Use] = ()) -> Transcript:
    """The uses that are `known` stand, however they are written."""
    return _transcript(rules, text, with_known(find_uses(text, rules.alarm_codewords), known))


_transcript = lru_cache(maxsize=64)(Transcript)


def around(rules: Rules, text: str, use: Use) -> tuple[Transcript, int]:
    """The talk near one use, which is all of a usual transmission, and the use's token in it."""
    start, end = use.span
    block = start - start % _CHARACTERS_AROUND  # so that neighbouring uses share one reading
    first = text.rfind(" ", 0, max(block - _CHARACTERS_AROUND, 0)) + 1
    stop = f"{text} ".find(" ", min(max(block + 2 * _CHARACTERS_AROUND, end), len(text)))
    use = Use(use.codeword, (start - first, end - first))
    transcript = transcript_of(rules, text[first:stop], [use])
    return transcript, transcript.place_of(use)
