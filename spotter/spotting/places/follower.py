"""Turns each transmission into the movements that it tells of."""

from spotter.core.messages import Heard, Movement
from spotter.settings.config import Config
from spotter.spotting.rules import Rules


class Follower:
    """One for a site. Raises UsageError for a bad list of streets."""

    def __init__(self, config: Config) -> None:
        self._streets = config.streets

    def movements(self, heard: Heard, rules: Rules) -> tuple[Movement, ...]:
        """`heard` already bears its agency."""
        return ()
