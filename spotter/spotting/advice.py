"""Warns of codewords that will work badly, before a crew relies on one."""

from spotter.settings.config import builtin_codewords
from spotter.settings.word_lists import everyday_words
from spotter.spotting.rules import Rules
from spotter.text.matching import find_matches
from spotter.text.phonetics import sound_of_words
from spotter.text.words import split_words

_FEWEST_SOUNDS = 4
_TOO_ALIKE = 0.8
_MOST_PRIMED = 40


def codeword_warnings(rules: Rules) -> list[str]:
    warnings = []
    spoken = [each for each in rules.codewords if each.phrases and not each.only_after_button]
    for codeword in spoken:
        builtin = builtin_codewords().get(codeword.id)
        others = [p for other in spoken if other is not codeword for p in other.phrases]
        for phrase in codeword.phrases:
            problems = [
                f'sounds like the call sign "{unit}"'
                for unit in rules.roster.units
                if find_matches(unit, [phrase], _TOO_ALIKE)
            ][:1]
            if not (builtin and phrase in builtin.phrases):
                problems += _problems(phrase, others)
            warnings += [f'{codeword.id}: "{phrase}" {problem}.' for problem in problems]
    if len(rules.vocabulary.primed) > _MOST_PRIMED:
        warnings.append(
            f"Only about {_MOST_PRIMED} phrases fit in the model's prompt; the rest are matched "
            "without that help, and missed more often. Choose one profile, or drop some phrases."
        )
    return warnings


def _problems(phrase: str, others: list[str]) -> list[str]:
    words = split_words(phrase)
    problems = []
    if len(sound_of_words(words)) < _FEWEST_SOUNDS:
        problems.append("is too short to tell from noise; use two syllables or more")
    if all(word.text in everyday_words() or word.is_number for word in words):
        problems.append("is everyday radio talk and will raise false alerts; use a rarer word")
    problems += [
        f'is too like the codeword "{other}"'
        for other in others
        if find_matches(other, [phrase], _TOO_ALIKE) or find_matches(phrase, [other], _TOO_ALIKE)
    ]
    return problems
