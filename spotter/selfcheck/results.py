"""What the drill and the soak report."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeVar

PATIENCE_S = 120.0

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Result:
    check: str
    verdict: Literal["pass", "FAIL", "skip"]
    detail: str


def judged(check: str, passed: object, detail: str) -> Result:
    return Result(check, "pass" if passed else "FAIL", detail)


class BrokenPromiseError(Exception):
    pass


class CannotTryError(Exception):
    """This machine has no way to cause the fault."""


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
