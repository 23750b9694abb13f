"""Words that are heard all day on a public-safety channel."""

from functools import cache

from spotter.core.resources import CONFIG_DIR


@cache
def everyday_words() -> frozenset[str]:
    lines = (CONFIG_DIR / "everyday_words.txt").read_text("utf-8").splitlines()
    return frozenset(word for line in lines if not line.startswith("#") for word in line.split())
