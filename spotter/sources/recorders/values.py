"""Reads the values in a recorder's metadata. One that makes no sense is None or empty."""

import json
import math
from typing import Any

from spotter.core.messages import Speaker
from spotter.sources.base import short_line

MAX_LIST_ITEMS = 1000
_EARLIEST_S, _LATEST_S = 946_684_800, 4_102_444_800  # the years 2000 and 2100
_LONGEST_CALL_S = 24 * 3600.0


def parse_json(text: str | bytes) -> Any:
    """None for anything but JSON."""
    try:
        return json.loads(text, strict=False)
    except (ValueError, RecursionError):
        return None


def as_text(value: object) -> str | None:
    text = short_line(value) if isinstance(value, str) else ""
    return None if text in ("", "-", "null") else text


def as_number(value: object) -> float | None:
    try:
        number = float(value) if isinstance(value, str | int | float) else math.nan
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def as_id(value: object) -> str | None:
    """A radio or talkgroup number. Recorders write 0 or -1 for unknown."""
    number = None if isinstance(value, bool) else as_number(value)
    return str(int(number)) if number and number.is_integer() and 0 < number < 2**32 - 1 else None


def as_ids(value: object) -> tuple[str, ...]:
    items = value[:MAX_LIST_ITEMS] if isinstance(value, list) else []
    return tuple(filter(None, map(as_id, items)))


def conventional_frequency(talkgroup: str | None, hertz: object) -> str | None:
    """SDRTrunk calls every conventional channel talkgroup 1."""
    if talkgroup != "1":
        return None
    return f"{int(number) / 1e6:.9g} MHz" if (number := as_id(hertz)) else ""


def as_flag(value: object) -> bool:
    return value in (1, "1", "true")


def as_time_s(value: object) -> float | None:
    """Unix time, given in seconds or milliseconds."""
    number = as_number(value) or 0
    return next((each for each in (number, number / 1000) if _EARLIEST_S < each < _LATEST_S), None)


def as_speakers(value: object) -> tuple[Speaker, ...]:
    """From trunk-recorder's `srcList` or `sources`, or either spelling of Rdio Scanner's `units`.

    An unknown radio stays in the list, since it ends the turn of the one before it.
    """
    items = value[:MAX_LIST_ITEMS] if isinstance(value, list) else []
    speakers = [
        Speaker(
            at_s=_as_position_s(_first_of(item, "pos", "offset", "Offset")),
            radio_id=as_id(_first_of(item, "src", "id", "UnitRef", "unitRef")),
            alias=as_text(_first_of(item, "tag", "tag_ota", "label")),
            emergency=as_flag(item.get("emergency")),
        )
        for item in items
        if isinstance(item, dict)
    ]
    return tuple(sorted(speakers, key=lambda speaker: speaker.at_s))


def _as_position_s(value: object) -> float:
    """0 if impossible: it is added to the call's time, which must stay a date."""
    position_s = as_number(value) or 0.0
    return position_s if 0 < position_s < _LONGEST_CALL_S else 0.0


def _first_of(item: dict[str, Any], *keys: str) -> object:
    return next(filter(None, map(item.get, keys)), None)


def lone_speaker(radio_id: str | None, alias: str | None = None) -> tuple[Speaker, ...]:
    return (Speaker(0.0, radio_id, alias),) if radio_id or alias else ()
