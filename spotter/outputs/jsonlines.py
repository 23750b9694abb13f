"""Events as JSON lines, for other programs."""

import json
import math
from collections.abc import Mapping
from typing import TextIO

from spotter.events import Event
from spotter.messages import Faults
from spotter.outputs.printer import PrintedOutput, Printer, QuietStream


def to_json(value: object) -> str:
    """Strict JSON on one line, in ASCII so that it reads the same in any locale."""
    return json.dumps(_finite(value), default=str)


def _finite(value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return value


class JsonLines(PrintedOutput):
    """Writes one object a line, flushed at once."""

    def __init__(self, stream: TextIO, faults: Faults | None = None) -> None:
        self._stream = QuietStream(stream)
        super().__init__(Printer(self._stream, self._write, faults))

    def _write(self, event: Event) -> None:
        self._stream.write(to_json(event) + "\n")
