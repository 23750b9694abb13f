"""Events as JSON lines, for other programs."""

import json
import math
from collections.abc import Mapping
from typing import Self, TextIO

from spotter.events import Event
from spotter.messages import Faults
from spotter.outputs.printer import Printer, QuietStream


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


class JsonLines:
    """Writes one object a line, flushed at once. Leaving the `with` block writes what remains."""

    def __init__(self, stream: TextIO, faults: Faults | None = None) -> None:
        self._stream = QuietStream(stream)
        self._printer = Printer(self._stream, self._write, faults)

    def __call__(self, event: Event) -> None:
        self._printer.put(event)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._printer.close()

    def report_to(self, faults: Faults) -> None:
        """Makes a closed or blocked pipe a fault while listening."""
        self._printer.faults = faults

    def _write(self, event: Event) -> None:
        self._stream.write(to_json(event) + "\n")
