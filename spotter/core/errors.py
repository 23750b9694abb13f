"""Errors that a user can mend. Each message names the file, the cause and the fix."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class SpotterError(Exception):
    """Shown as a plain message, never as a traceback."""

    exit_status = 1


class InputError(SpotterError):
    """One input failed; the others can still be checked."""


class UsageError(SpotterError):
    """Bad usage or config: nothing was done."""

    exit_status = 2


class ModelError(SpotterError):
    """The speech model is missing, damaged or cannot run here."""

    exit_status = 2


@contextmanager
def writing(path: Path, fix: str) -> Iterator[None]:
    """Turns an OSError into a UsageError that ends with `fix`."""
    try:
        yield
    except OSError as error:
        raise UsageError(f"{path}: cannot be written ({error.strerror}). {fix}") from None


class NotFoundError(SpotterError):
    """No such incident, item, step or branch (HTTP 404)."""


class RefusedError(SpotterError):
    """The action or its arguments make no sense; the message says why (HTTP 400)."""


class ConflictError(RefusedError):
    """The alert has sounded again since the sender saw it (HTTP 409)."""


class StoreUnavailableError(SpotterError):
    """History cannot be read just now (HTTP 503). Live incidents never raise this."""
