"""Applies a codeword's context rules to the words around it."""

import re
from functools import lru_cache

from spotter.settings.codewords import ContextRule
from spotter.spotting.rules import Rules
from spotter.spotting.transcript import around
from spotter.spotting.units.tokens import Token
from spotter.spotting.uses import Use
from spotter.text.words import split_words

# Rules and text are both rewritten as words with one space each, and this between clauses.
_PAUSE = " ,"
_WILDCARDS = {"<number>": r" \d+", "<word>": r" \w+", "<unit>": " <unit>", ",": f"(?:{_PAUSE})?"}


def rule_that_applies(rules: Rules, text: str, use: Use) -> ContextRule | None:
    if not use.codeword.context:
        return None
    near, at = around(rules, text, use)
    pieces = [_piece(rules, near.text, token) for token in near.tokens]
    before = "".join(pieces[:at]) + _PAUSE * near.tokens[at].after_pause
    after = "".join(pieces[at + 1 :])
    earlier, _, later = text.partition(near.text)
    has_anywhere = any(rule.anywhere for rule in use.codeword.context)
    whole = f"{_words(earlier)}{before} <codeword>{after}{_words(later)} " if has_anywhere else ""
    for rule in use.codeword.context:
        if (
            (rule.before and _pattern(rule.before, "(?:{})$").search(before))
            or (rule.after and _pattern(rule.after, "(?:{}) ").match(f"{after} "))
            or (rule.anywhere and _pattern(rule.anywhere, "(?:{}) ").search(whole))
        ):
            return rule
    return None


def _piece(rules: Rules, text: str, token: Token) -> str:
    unit = token.party if token.text == "<unit>" else None
    # With no roster to vouch for it, "Medicaid" or a bare number is an ordinary word here.
    is_sure = unit and (
        unit.shape in ("plain", "everyday", "letters") or rules.call_signs.on_roster(unit.name)
    )
    return _PAUSE * token.after_pause + (" <unit>" if is_sure else _words(text[slice(*token.span)]))


def _words(text: str) -> str:
    return "".join(f" {word.text}" for word in split_words(text))


@lru_cache(maxsize=4096)
def _pattern(patterns: tuple[str, ...], frame: str) -> re.Pattern[str]:
    return re.compile(frame.format("|".join(filter(None, map(_expression, patterns))) or "(?!)"))


def _expression(pattern: str) -> str:
    parts = re.split(r"(<\w+>|,)", pattern.lower())
    return "".join(_WILDCARDS.get(part) or _words(part) for part in parts)
