"""Tells whether two names are of one crew."""

from functools import cache, lru_cache

from spotter.settings.word_lists import call_sign_words
from spotter.text.words import plain, split_words


@cache
def seats() -> dict[str, str]:
    """Keyed by `plain`."""
    lists = call_sign_words()
    return {plain(seat): seat for seat in (*lists.seats, *lists.everyday_seats)}


@lru_cache(maxsize=4096)
def crew_key(unit: str) -> str:
    """The same for "Engine 71", "engine seventy-one" and "Engine 71 Captain"."""
    words = [word.text for word in split_words(unit)]
    for at in range(1, len(words)):
        seat = "".join(word for word in words[at:] if not word.isdigit())
        if seat in seats() and words[at].isalpha() and any(map(str.isdigit, words[:at])):
            return "".join(words[:at])
    return "".join(words)


def same_crew(one: str | None, other: str | None) -> bool:
    return bool(one and other and crew_key(one) == crew_key(other))
