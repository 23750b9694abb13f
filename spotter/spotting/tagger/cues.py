"""The cues for and against a call, or danger in plain words. Each has a trained weight."""

from collections.abc import Iterator, Sequence

from spotter.spotting.tagger.features import PAUSE, WORD

_NEAR_TOKENS = 3
_STEM_LETTERS = 4


def cues_for(rows: Sequence[Sequence[str]], at: int) -> dict[str, int]:
    """Each cue, and the token that gives it. `at` is the codeword's token.

    Every cue is weighed three ways: for all codewords, for this kind, and for this one.
    """
    scopes = ["*", *(name for name in rows[at] if name.startswith(("kind:", "codeword:")))]
    return {f"{scope}|{cue}": token for cue, token in _cues(rows, at) for scope in scopes}


def danger_cues(rows: Sequence[Sequence[str]]) -> set[str]:
    """Each word and class, and each pair of them that stand close together."""
    names = [[name for name in row if name.startswith((WORD, "class:"))] for row in rows]
    cues = {"always"}
    for at, own in enumerate(names):
        cues.update(own, (name[: len(WORD) + _STEM_LETTERS] for name in own if WORD in name))
        soon = [name for row in names[at + 1 : at + 1 + _NEAR_TOKENS] for name in row]
        cues.update(f"{first} then {second}" for first in own for second in soon)
    return {f"danger|{cue}" for cue in cues}


def _cues(rows: Sequence[Sequence[str]], at: int) -> Iterator[tuple[str, int]]:
    yield "always", at
    if at == 0:
        yield "first", at
    if at == len(rows) - 1:
        yield "last", at
    for token, row in enumerate(rows):
        side = "before" if token < at else "after"
        is_parted = PAUSE in rows[max(token, at)]
        for name in row if token != at else ():
            if name == PAUSE:
                continue
            yield name, token
            if abs(token - at) <= _NEAR_TOKENS:
                yield f"soon {side} {name}", token
            if abs(token - at) == 1:
                yield f"just {side} {name}", token
                yield f"{'a pause' if is_parted else 'straight'} {side} {name}", token
