"""Clears a transcript of what the model added by itself: loops and pieces of its prompt."""

import re
from collections.abc import Sequence

from spotter.text.matching import find_matches
from spotter.text.words import split_words

_KEPT_REPEATS = 3  # "Mayday, mayday, mayday"
_LONGEST_LOOP_WORDS = 12
_STUTTER = re.compile(r"([^\W_]{1,3}-?)\1{7,}")


def without_loops(text: str) -> str:
    text = _STUTTER.sub(r"\1\1\1", text).strip()
    words = split_words(text)
    names = [word.text for word in words]
    for start in range(len(words)):
        for length in range(1, _LONGEST_LOOP_WORDS + 1):
            unit = names[start : start + length]
            kept_end = start + length * (_KEPT_REPEATS if length <= 4 else 1)
            end = start
            while names[end : end + length] == unit and end < len(names):
                end += length
            if end > kept_end:
                rest = names[end:]
                is_cut_off = len(rest) <= length and rest[:-1] == unit[: max(len(rest) - 1, 0)]
                tail = "." if is_cut_off else text[words[end - 1].end :]
                return without_loops(text[: words[kept_end - 1].end] + tail)
    return text if words else ""


def without_phrases(text: str, phrases: Sequence[str]) -> str:
    """The text with "..." wherever it held one of the phrases."""
    return without_spans(text, [match.span for match in find_matches(text, phrases, 1.0)])


def without_spans(text: str, spans: Sequence[tuple[int, int]]) -> str:
    for start, end in sorted(spans, reverse=True):
        text = text[:start] + "..." + text[end:].lstrip(".,")
    return re.sub(r"\.\.\.(\s*\.\.\.)+", "...", text) if split_words(text) else ""
