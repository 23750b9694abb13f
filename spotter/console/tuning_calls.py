"""The forms that a call can take. Few sites have had a real one, so changes are tried on these."""

import re
from collections.abc import Iterator, Sequence
from itertools import cycle, product

from spotter.core.events import Json
from spotter.settings.codewords import MAX_PHRASE_CHARACTERS, Codeword
from spotter.settings.config import Config
from spotter.settings.word_lists import call_sign_words, classed_words, everyday_words, words_of
from spotter.spotting.uses import find_rewordings
from spotter.text.matching import find_matches, overlap
from spotter.text.words import Span, Word, split_words

_FRAMES = (
    *("{word} {unit}", "{unit} {word}", "{unit} is {word}", "{centre}, {unit}, we are {word}"),
    *("{word}, {word}, {word}, {unit}", "{unit} to {centre}, {word}, send police"),
)
_MOST_PHRASES, _MOST_KINDS, _MOST_WORDS_ADDED = 5, 20, 4
_NAME_WORDS = 2  # beyond these, a rare word may be the rest of a call
# Classes of `word_classes.toml`. A call is made of these, whatever other class they are in.
_OF_CALLS = (
    *("filler", "determiner", "preposition", "particle", "conjunction", "auxiliary"),
    *("first_person", "second_person", "third_person", "acknowledgement", "seat", "opener"),
    *("order", "handling", "reporting", "codeword_noun", "requesting", "status", "danger"),
    *("urgency", "earnest", "police", "structure"),
)
_ALSO_OF_CALLS = "show showing own there's here's that's it's"
_VERBS = ("auxiliary", "reporting")
_NEW_CLAUSE = ("preposition", "conjunction", "first_person")
_OF_PLACES = ("street", "institution", "medical")
_OF_ROUTINE = (
    *(*_OF_PLACES, "region", "registration", "travel", "leisure", "practice", "paperwork"),
    *("mention", "ended", "mistake", "past", "future", "colour", "weather", "traffic"),
)


class Calls:
    def __init__(self, config: Config, units: Sequence[str] = ()) -> None:
        signs = call_sign_words()
        initials = ["".join(part[0] for part in kind.split()) for kind in signs.kinds]
        self._units = [*(f"{kind} 7" for kind in signs.common_kinds), *config.roster, *units]
        self._centres = [*config.dispatch_names, signs.dispatch[0], signs.command[0]]
        self._numbered = [*self._units, *(f"{kind} 7" for kind in (*signs.kinds, *initials))]
        names = [name for key, listed in signs if key != "not_letters" for name in listed]
        phrases = [phrase for each in config.codewords_for() for phrase in each.phrases]
        own = [*self._numbered, *self._centres, *names, *phrases, _ALSO_OF_CALLS]
        self._crews_own = words_of(*_OF_CALLS) | {e.text for text in own for e in split_words(text)}

    def plain(self, codeword: Codeword) -> Iterator[str]:
        """Each kind of unit, in each of the usual ways to call."""
        kinds = {unit.rstrip("0123456789 "): unit for unit in self._units}
        forms = product(_FRAMES, list(kinds.values())[:_MOST_KINDS])
        words, centres = cycle(codeword.phrases[:_MOST_PHRASES]), cycle(self._centres)
        for (frame, unit), word, centre in zip(forms, words, centres, strict=False):
            yield frame.format(word=word, unit=unit, centre=centre)

    def held_back_by(self, exception: str, codeword: Codeword) -> str | None:
        """A call that holds the exception. There is one unless a word of it marks routine talk."""
        words = split_words(exception)
        for start, end in uses_in(exception, codeword):
            before = [each for each in words if each.end <= start]
            after = [each for each in words if each.start >= end]
            if not (self._marks_routine(before[::-1], leads=True) or self._marks_routine(after)):
                return self._as_a_call(exception, words, bool(before), bool(after))
        return None

    def exception_for(
        self, text: str, span: Span, codeword: Codeword, past: Sequence[Json] = ()
    ) -> str | None:
        """The fewest of a false alert's words that are in no call, nor in a `past` real one."""
        real = [each["utterance"] for each in past if judged_as(each) == "real"]
        words = split_words(text)
        own = [at for at, word in enumerate(words) if overlap((word.start, word.end), span)]
        reaches = product(range(_MOST_WORDS_ADDED + 1), repeat=2) if own else ()
        for back, on in sorted(reaches, key=sum):
            first, stop = own[0] - back, own[-1] + 1 + on
            if first < 0 or stop > len(words):
                continue
            added = [*words[first + 1 : own[0] + 1], *words[own[-1] + 1 : stop]]
            phrase = text[words[first].start : words[stop - 1].end]
            is_one_clause = not any(word.after_pause for word in added)
            is_fit = is_one_clause and len(phrase) <= MAX_PHRASE_CHARACTERS
            is_safe = (
                is_fit and uses_in(phrase, codeword) and not self.held_back_by(phrase, codeword)
            )
            if is_safe and not any(find_matches(call, [phrase], 1.0) for call in real):
                return phrase
        return None

    def _marks_routine(self, outwards: Sequence[Word], leads: bool = False) -> bool:
        """Whether a word on one side of the codeword is none that a caller would put there."""
        for at, word in enumerate(outwards):
            if word.text != "of" and word.text in words_of(*_NEW_CLAUSE):
                break  # any call may go on "at the hospital"
            if word.is_number or word.text in self._crews_own:
                continue
            if leads and at == 0 and word.text in words_of(*_OF_PLACES):
                continue  # "at the hospital, Utah"
            is_subject = leads and at > 0 and outwards[at - 1].text in words_of(*_VERBS)
            is_common = word.text in everyday_words() or word.text in classed_words()
            is_name = at < _NAME_WORDS and not is_common and not word.text.endswith(("ing", "ed"))
            if is_subject or is_name or word.text in words_of(*_OF_ROUTINE):
                return True  # "the patient is code blue", "Utah Street" or "Utah Lofts"
        return False

    def _as_a_call(self, text: str, words: Sequence[Word], leads: bool, follows: bool) -> str:
        """Completes a call sign that either end cuts through, or else puts one in front."""
        first, last = words[0], words[-1]
        if leads and first.is_number:
            return f"{self._units[0].split()[0]} {text}"
        for party in self._numbered if follows else ():
            if (named := split_words(party)) and named[0].text == last.text and named[1:]:
                return text + party[named[0].end :]
        is_verb = first.text in words_of("auxiliary")
        if re.search(r"\d", text) and not is_verb:
            return text
        return f"{self._units[0]}{'' if is_verb else ','} {text}"


def uses_in(text: str, codeword: Codeword) -> list[Span]:
    exact = [match.span for match in find_matches(text, codeword.phrases, 1.0)]
    return [*exact, *find_rewordings(text, codeword)]


def judged_as(item: Json) -> str | None:
    """Whether a person took a row of the tuning view for a real call or a false alert."""
    if item["outcome"]:
        return "false" if item["outcome"] == "false" else "real"
    if item["verdict"] in ("promoted", "confirmed") or item["expected_id"]:
        return "real"
    return "false" if item["would_alert"] and item["verdict"] == "dismissed" else None
