"""What the drill and the soak report."""

import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeVar

import httpx
import psutil

PATIENCE_S = 120.0

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Result:
    check: str
    verdict: Literal["pass", "FAIL", "skip"]
    detail: str


Outcome = str | Iterable[Result]  # what one check saw as it passed, or the results of several


def judged(check: str, passed: object, detail: str) -> Result:
    return Result(check, "pass" if passed else "FAIL", detail)


class BrokenPromiseError(Exception):
    pass


class CannotTryError(Exception):
    """This machine has no way to cause the fault."""


def attempt(name: str, check: Callable[[], Outcome]) -> Iterator[Result]:
    try:
        outcome = check()
        yield from [Result(name, "pass", outcome)] if isinstance(outcome, str) else outcome
    except CannotTryError as error:
        yield Result(name, "skip", str(error))
    except (BrokenPromiseError, httpx.HTTPError, psutil.Error, sqlite3.Error, OSError) as error:
        yield Result(name, "FAIL", str(error) or type(error).__name__)


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise BrokenPromiseError(otherwise)


def wait_for(
    find: Callable[[], T | None], what: str, timeout_s: float = PATIENCE_S, every_s: float = 0.02
) -> T:
    deadline_s = time.monotonic() + timeout_s
    while not (found := find()):
        require(time.monotonic() < deadline_s, f"waited {timeout_s:.0f} s in vain for {what}")
        time.sleep(every_s)
    return found
