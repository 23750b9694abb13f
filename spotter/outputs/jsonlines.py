"""Events as JSON lines, for other programs."""

from spotter.core.events import Event, to_json
from spotter.outputs.printer import Printer


class JsonLines(Printer):
    """Writes one object a line, flushed at once."""

    def _show(self, event: Event) -> None:
        self._stream.write(to_json(event) + "\n")
