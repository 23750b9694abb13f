"""Who is signed in, and how often a password may be tried."""

import hashlib
import hmac
import secrets
import threading
from collections import deque
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from cachetools import LRUCache
from pydantic import TypeAdapter, ValidationError

from spotter.console.accounts import Account, Accounts, password_matches
from spotter.console.limits import MAX_CLIENTS_REMEMBERED, Refusal, ThreadPool
from spotter.console.roles import Desk
from spotter.core.atomic_file import replace_file
from spotter.core.clock import Clock
from spotter.core.errors import UsageError
from spotter.core.messages import Faults

SESSION_IDLE_S = 7 * 24 * 3600  # an open console is never idle, so it is never signed out
MAX_SESSIONS_EACH = 50
ATTEMPT_WINDOW_S = 300
# Wrong passwords allowed in the window: for a name from one address, an address, and a name.
_ATTEMPT_LIMITS = (5, 20, 50)
_SAVE_EVERY_S = 3600


@dataclass(slots=True)
class _Session:
    name: str
    password_mark: str  # changes with the password, which ends the session
    seen_at_s: float


@dataclass(frozen=True, slots=True)
class _File:
    sessions: dict[str, _Session]  # by the digest of each token
    version: Literal[1] = 1


_FILE = TypeAdapter(_File)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


class Logins:
    """Sessions are kept on disk: a console signed out by a restart would not alarm."""

    def __init__(self, data_dir: Path, clock: Clock, faults: Faults) -> None:
        # Cookies ignore ports, and two instances may share a host.
        self.cookie_name = f"spotter-{_digest(str(data_dir.resolve()))[:8]}"
        self._accounts = Accounts(data_dir)
        self._path = data_dir / "sessions.json"
        self._clock = clock
        self._faults = faults
        self._lock = threading.Lock()
        self._saving = threading.Lock()
        self._known: dict[str, Account] = {}
        self._sessions = self._load()
        self._saved_at_s = clock.monotonic_s()
        self._failures = LRUCache[object, deque[float]](MAX_CLIENTS_REMEMBERED)
        self._proven: dict[str, bytes] = {}  # spares a script the slow hash on every request
        self._proof_key = secrets.token_bytes(32)
        self._hashing = ThreadPool(at_once=1, waiting=20)

    def accounts(self) -> dict[str, Account]:
        """While the file is damaged, the last good one stays."""
        with suppress(UsageError):
            self._known = self._accounts.read()
        return self._known

    def _desk(self, name: str, password_mark: str) -> Desk | None:
        account = self.accounts().get(name)
        if account is None or _digest(account.password) != password_mark:
            return None
        return Desk(name, account.role, account.agency)

    async def verify(
        self, typed_name: str, password: str, address: str
    ) -> Callable[[], Desk | None]:
        """What gives the account's desk, for as long as its password lasts. Raises Refusal."""
        wanted = typed_name.strip().casefold()[:100]
        self._allow_attempt(wanted, address)
        accounts = self.accounts()
        name = next((each for each in accounts if each.casefold() == wanted), "")
        stored = accounts[name].password if name else None
        proof = hmac.digest(self._proof_key, _digest(f"{stored}:{password}").encode(), "sha256")
        if not hmac.compare_digest(proof, self._proven.get(name, b"")):
            await self._hashing.run(self._attempt, wanted, address, password, stored)
            self._proven[name] = proof
        return partial(self._desk, name, _digest(stored or ""))

    def _attempt(self, wanted: str, address: str, password: str, stored: str | None) -> None:
        self._allow_attempt(wanted, address)  # again: guesses sent together have waited in line
        if not password_matches(password, stored):
            with self._lock:
                for failures in self._failures_for(wanted, address):
                    failures.append(self._clock.monotonic_s())
            raise Refusal(401, "Wrong name or password.")

    def _failures_for(self, wanted: str, address: str) -> list[deque[float]]:
        keys = ((wanted, address), (None, address), (wanted, None))
        return [self._failures.setdefault(key, deque()) for key in keys]

    def _allow_attempt(self, wanted: str, address: str) -> None:
        since_s = self._clock.monotonic_s() - ATTEMPT_WINDOW_S
        with self._lock:
            counts = self._failures_for(wanted, address)
            for failures, limit in zip(counts, _ATTEMPT_LIMITS, strict=True):
                while failures and failures[0] <= since_s:
                    failures.popleft()
                if len(failures) >= limit:
                    wait_s = int(failures[0] - since_s) + 1
                    raise Refusal(429, f"Too many wrong passwords. Wait {wait_s} s.", wait_s)

    def open_session(self, name: str) -> str:
        token = secrets.token_urlsafe(32)
        session = _Session(name, _digest(self._known[name].password), self._clock.now_s())
        with self._lock:
            own = [key for key, each in self._sessions.items() if each.name == name]
            if len(own) >= MAX_SESSIONS_EACH:
                del self._sessions[min(own, key=lambda key: self._sessions[key].seen_at_s)]
            self._sessions[_digest(token)] = session
        self.save()
        return token

    def close_session(self, token: str) -> None:
        with self._lock:
            self._sessions.pop(_digest(token), None)
        self.save()

    def session_desk(self, token: str) -> Desk | None:
        session = self._sessions.get(_digest(token))
        now_s = self._clock.now_s()
        if session is None or now_s - session.seen_at_s > SESSION_IDLE_S:
            return None
        session.seen_at_s = now_s
        return self._desk(session.name, session.password_mark)

    def tick(self, agencies: Collection[str]) -> None:
        if problem := self._problem(agencies):
            self._faults.report("console", "accounts", problem)
        else:
            self._faults.clear("console", "accounts")
        if self._clock.monotonic_s() - self._saved_at_s > _SAVE_EVERY_S:
            self.save()

    def _problem(self, agencies: Collection[str]) -> str | None:
        try:
            self._known = self._accounts.read()
        except UsageError as error:
            return str(error)
        folder = f'--data-dir "{self._path.parent}"'
        if not self._known:
            return (
                "Nobody can open the console: it needs a login and has no accounts. "
                f"Run: spotter account add NAME {folder}"
            )
        for name, account in self._known.items():
            if account.agency and account.agency not in agencies:
                return (
                    f'The account "{name}" is limited to "{account.agency}", and the config has '
                    f'no such agency. Run: spotter account agency "{name}" AGENCY {folder}'
                )
        return None

    def save(self) -> None:
        """With a full disk people can still sign in; they only have to again after a restart."""
        with self._saving, suppress(OSError):
            self._saved_at_s = self._clock.monotonic_s()
            with self._lock:
                stored = _FILE.dump_json(_File(self._sessions))
            replace_file(self._path, stored)

    def _load(self) -> dict[str, _Session]:
        with suppress(OSError, ValidationError):
            sessions = _FILE.validate_json(self._path.read_bytes()).sessions
            oldest_s = self._clock.now_s() - SESSION_IDLE_S
            return {key: each for key, each in sessions.items() if each.seen_at_s > oldest_s}
        return {}
