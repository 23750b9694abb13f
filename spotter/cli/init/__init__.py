"""`spotter init`: sets a site up by asking, or from flags."""

from spotter.cli.init.command import register

__all__ = ["register"]
