"""Clears a transcript of what the model added by itself: loops and pieces of its prompt."""

import re
from collections.abc import Sequence

from spotter.text.words import split_words

GAP_MARK = "..."  # stands for speech that was not understood
# The most times that a person would say the same words, and the times that a loop of them is kept.
_SHORT_REPEATS = (3, 3)  # "Mayday, mayday, mayday"
_LONG_REPEATS = (2, 1)
_SHORT_LOOP_WORDS = 4
_LONGEST_LOOP_WORDS = 12
_STUTTER = re.compile(r"([^\W_]{1,3}-?)\1{7,}")


def without_loops(text: str) -> str:
    """Only copies go: whatever follows a loop stays, unless it is the start of one more copy."""
    text = _STUTTER.sub(r"\1\1\1", text).strip()
    words = split_words(text)
    names = [word.text for word in words]
    for start in range(len(words)):
        for length in range(1, _LONGEST_LOOP_WORDS + 1):
            unit, end = names[start : start + length], start
            while names[end : end + length] == unit and end < len(names):
                end += length
            said, kept = _SHORT_REPEATS if length <= _SHORT_LOOP_WORDS else _LONG_REPEATS
            if end > start + said * length:
                rest = names[end:]
                tail = "." if rest == unit[: len(rest)] else text[words[end - 1].end :]
                return without_loops(text[: words[start + kept * length - 1].end] + tail)
    return text if words else ""


def without_spans(text: str, spans: Sequence[tuple[int, int]]) -> str:
    for start, end in sorted(spans, reverse=True):
        text = text[:start] + GAP_MARK + text[end:].lstrip(".,")
    return re.sub(r"\.\.\.(\s*\.\.\.)+", "...", text) if split_words(text) else ""
