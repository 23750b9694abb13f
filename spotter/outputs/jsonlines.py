"""Events as JSON lines, for other programs."""

from typing import TextIO

from spotter.core.events import Event, to_json
from spotter.core.messages import Faults
from spotter.outputs.printer import PrintedOutput, Printer, QuietStream


class JsonLines(PrintedOutput):
    """Writes one object a line, flushed at once."""

    def __init__(self, stream: TextIO, faults: Faults | None = None) -> None:
        self._stream = QuietStream(stream)
        super().__init__(Printer(self._stream, self._write, faults))

    def _write(self, event: Event) -> None:
        self._stream.write(to_json(event) + "\n")
