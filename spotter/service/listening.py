"""How much of a stretch of time was really listened to."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime

from spotter.core.events import Json


def lost_s(gaps: Iterable[Json], from_s: float, to_s: float) -> float:
    """The time that any of them covers, counted once."""
    total_s, reached_s = 0.0, from_s
    for start_s, end_s in sorted(_span(gap, to_s) for gap in gaps):
        total_s += max(0.0, min(end_s, to_s) - max(start_s, reached_s))
        reached_s = max(reached_s, end_s)
    return total_s


def listened_s(gaps: Sequence[Json], inputs: Collection[str], from_s: float, to_s: float) -> float:
    """The mean over the inputs, so that one dead radio in five costs a fifth."""
    names = {*inputs, *filter(None, (gap["source"] for gap in gaps))} or {""}
    own_gaps = ([gap for gap in gaps if gap["source"] in (None, name)] for name in names)
    return to_s - from_s - sum(lost_s(own, from_s, to_s) for own in own_gaps) / len(names)


def _span(gap: Json, open_until_s: float) -> tuple[float, float]:
    end_s = datetime.fromisoformat(gap["to"]).timestamp() if gap["to"] else open_until_s
    return datetime.fromisoformat(gap["from"]).timestamp(), end_s
