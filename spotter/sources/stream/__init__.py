"""Live audio from a web server."""

from spotter.sources.stream.source import StreamSource, check_stream

__all__ = ["StreamSource", "check_stream"]
