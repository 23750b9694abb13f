"""Spares the garbage collector from searching what will never be garbage."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def lasting() -> Iterator[None]:
    """For a program's imports, which take about a tenth longer while the collector runs."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
