"""Applies a codeword's context rules to the words around it."""

import re
from collections.abc import Sequence
from functools import lru_cache

from spotter.settings.codewords import ContextRule
from spotter.spotting.units.call_signs import CallSigns
from spotter.spotting.units.mentions import find_mentions
from spotter.text.words import Span, split_words

# Rules and text are both rewritten as words with one space each, and this between clauses.
_PAUSE = " ,"
_WILDCARDS = {"<number>": r" \d+", "<word>": r" \w+", "<unit>": " <unit>", ",": f"(?:{_PAUSE})?"}


def rule_that_applies(
    rules: Sequence[ContextRule], text: str, span: Span, call_signs: CallSigns
) -> ContextRule | None:
    if not rules:
        return None
    words, mentions = find_mentions(text, (span,), call_signs)
    names = [word.text for word in words]
    for unit in mentions:
        # With no roster to vouch for it, "Medicaid" or a bare number is an ordinary word here.
        is_sure = unit.shape in ("plain", "everyday", "letters") or call_signs.on_roster(unit.name)
        if unit.kind == "unit" and is_sure:
            names[unit.first : unit.stop] = ["<unit>"] + [""] * (unit.stop - unit.first - 1)
    before = after = ""
    for word, name in zip(words, names, strict=True):
        piece = (_PAUSE if word.after_pause else "") + f" {name}" if name else ""
        if word.end <= span[0]:
            before += piece
        elif word.start >= span[1]:
            after += piece
        elif word.start <= span[0] and word.after_pause:
            before += _PAUSE
    around = f"{before} <codeword>{after} "
    for rule in rules:
        if (
            (rule.before and _pattern(rule.before, "(?:{})$").search(before))
            or (rule.after and _pattern(rule.after, "(?:{}) ").match(f"{after} "))
            or (rule.anywhere and _pattern(rule.anywhere, "(?:{}) ").search(around))
        ):
            return rule
    return None


@lru_cache(maxsize=4096)
def _pattern(patterns: tuple[str, ...], frame: str) -> re.Pattern[str]:
    return re.compile(frame.format("|".join(filter(None, map(_expression, patterns))) or "(?!)"))


def _expression(pattern: str) -> str:
    return "".join(
        _WILDCARDS.get(part) or "".join(f" {word.text}" for word in split_words(part))
        for part in re.split(r"(<\w+>|,)", pattern.lower())
    )
