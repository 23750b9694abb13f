"""The cues for and against one use of a codeword being a call. Each has a trained weight."""

from collections.abc import Iterator, Sequence

from spotter.spotting.tagger.features import PAUSE

_NEAR_TOKENS = 3


def cues_for(rows: Sequence[Sequence[str]], at: int) -> dict[str, int]:
    """Each cue, and the token that gives it. `at` is the codeword's token.

    Every cue is weighed three ways: for all codewords, for this kind, and for this one.
    """
    scopes = ["*", *(name for name in rows[at] if name.startswith(("kind:", "codeword:")))]
    return {f"{scope}|{cue}": token for cue, token in _cues(rows, at) for scope in scopes}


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
