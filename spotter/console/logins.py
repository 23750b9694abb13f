"""Who is signed in, and how often a password may be tried."""

import hashlib
import hmac
import json
import secrets
import threading
from collections import deque
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from spotter.console.accounts import Accounts, password_matches
from spotter.console.limits import Recent, Refusal, ThreadPool
from spotter.console.roles import Role
from spotter.core.atomic_file import replace_file
from spotter.core.clock import Clock
from spotter.core.errors import UsageError
from spotter.core.messages import Faults

FORMAT_VERSION = 1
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
        self._hashes: dict[str, str] = {}
        self._roles: dict[str, Role] = {}
        self._sessions = self._load()
        self._saved_at_s = clock.monotonic_s()
        self._failures: Recent[tuple[str | None, str | None], deque[float]] = Recent(deque)
        self._proven: dict[str, bytes] = {}  # spares a script the slow hash on every request
        self._proof_key = secrets.token_bytes(32)
        self._hashing = ThreadPool(at_once=1, waiting=20)

    def accounts(self) -> dict[str, str]:
        """Hashes by name. A damaged file is reported, and the last good one stays."""
        try:
            self._hashes, self._roles = self._accounts.hashes(), self._accounts.roles()
            problem = None
            if not self._hashes:
                problem = (
                    "Nobody can open the console: it needs a login and has no accounts. "
                    f'Run: spotter account add NAME --data-dir "{self._path.parent}"'
                )
        except UsageError as error:
            problem = str(error)
        if problem:
            self._faults.report("console", "accounts", problem)
        else:
            self._faults.clear("console", "accounts")
        return self._hashes

    def role_of(self, name: str) -> Role:
        return self._roles.get(name, "viewer")

    async def verify(self, typed_name: str, password: str, address: str) -> str:
        """The account's name. Raises Refusal."""
        wanted = typed_name.strip().casefold()[:100]
        self._allow_attempt(wanted, address)
        hashes = self.accounts()
        name = next((each for each in hashes if each.casefold() == wanted), "")
        stored = hashes.get(name)
        proof = hmac.digest(self._proof_key, _digest(f"{stored}:{password}").encode(), "sha256")
        if not hmac.compare_digest(proof, self._proven.get(name, b"")):
            await self._hashing.run(self._attempt, wanted, address, password, stored)
            self._proven[name] = proof
        return name

    def _attempt(self, wanted: str, address: str, password: str, stored: str | None) -> None:
        self._allow_attempt(wanted, address)  # again: guesses sent together have waited in line
        if not password_matches(password, stored):
            with self._lock:
                for failures in self._failures_for(wanted, address):
                    failures.append(self._clock.monotonic_s())
            raise Refusal(401, "Wrong name or password.")

    def _failures_for(self, wanted: str, address: str) -> list[deque[float]]:
        return [self._failures[key] for key in ((wanted, address), (None, address), (wanted, None))]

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
        session = _Session(name, _digest(self._hashes.get(name, "")), self._clock.now_s())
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

    def session_name(self, token: str) -> str | None:
        session = self._sessions.get(_digest(token))
        now_s = self._clock.now_s()
        if session is None or now_s - session.seen_at_s > SESSION_IDLE_S:
            return None
        stored = self.accounts().get(session.name)
        if stored is None or _digest(stored) != session.password_mark:
            return None
        session.seen_at_s = now_s
        return session.name

    def tick(self) -> None:
        self.accounts()
        if self._clock.monotonic_s() - self._saved_at_s > _SAVE_EVERY_S:
            self.save()

    def save(self) -> None:
        """With a full disk people can still sign in; they only have to again after a restart."""
        with self._saving, suppress(OSError):
            self._saved_at_s = self._clock.monotonic_s()
            with self._lock:
                sessions = {key: asdict(each) for key, each in self._sessions.items()}
            stored = {"version": FORMAT_VERSION, "sessions": sessions}
            replace_file(self._path, json.dumps(stored).encode())

    def _load(self) -> dict[str, _Session]:
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stored = json.loads(self._path.read_bytes())
            if stored["version"] == FORMAT_VERSION:
                oldest_s = self._clock.now_s() - SESSION_IDLE_S
                return {
                    key: _Session(**each)
                    for key, each in stored["sessions"].items()
                    if each["seen_at_s"] > oldest_s
                }
        return {}
