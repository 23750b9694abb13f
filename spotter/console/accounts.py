"""Named accounts, in a file that `spotter account` may change while the console runs."""

import hashlib
import hmac
import json
import re
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from spotter.errors import UsageError
from spotter.settings.edit import replace_file

FORMAT_VERSION = 1
MIN_PASSWORD_CHARACTERS = 10
MAX_PASSWORD_CHARACTERS = 256
_NAME = re.compile(r"\w[\w .@'-]{0,59}")  # no colon: Basic authentication cannot carry one
_SCRYPT_COST = (2**14, 8, 5)  # N, r, p: 16 MiB for each try
_NO_ONE = "scrypt${}${}${}$00$00".format(*_SCRYPT_COST)


def _scrypt(password: str, salt: bytes, n: int, r: int, p: int) -> str:
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return hashlib.scrypt(typed, salt=salt, n=n, r=r, p=p, dklen=32).hex()


def hash_password(password: str) -> str:
    salt = secrets.token_bytes(16)
    parts = ("scrypt", *_SCRYPT_COST, salt.hex(), _scrypt(password, salt, *_SCRYPT_COST))
    return "$".join(map(str, parts))


def password_matches(password: str, stored: str | None) -> bool:
    """Takes as long for a name that has no account, so that names cannot be probed."""
    try:
        _, n, r, p, salt, expected = (stored or _NO_ONE).split("$")
        found = _scrypt(password, bytes.fromhex(salt), int(n), int(r), int(p))
    except ValueError:
        return False
    return hmac.compare_digest(found.encode(), expected.encode())


class Accounts:
    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / "accounts.json"
        self._read_at: tuple[int, int] | None = None
        self._hashes: dict[str, str] = {}

    def hashes(self) -> dict[str, str]:
        """Password hashes by name, as the file is now."""
        try:
            status = self.path.stat()
            version = (status.st_ino, status.st_mtime_ns)
            if version != self._read_at:
                self._hashes, self._read_at = self._parse(self.path.read_bytes()), version
        except (FileNotFoundError, NotADirectoryError):
            self._hashes, self._read_at = {}, None
        except OSError as error:
            raise UsageError(
                f"{self.path}: cannot be read ({error.strerror}). Check its owner and permissions."
            ) from None
        return self._hashes

    def find(self, typed_name: str) -> str | None:
        """The account's own spelling of a name typed in any letter case."""
        wanted = typed_name.strip().casefold()
        return next((name for name in self.hashes() if name.casefold() == wanted), None)

    def add(self, name: str, password: str) -> None:
        """Makes the account, or gives it a new password."""
        if not _NAME.fullmatch(name.strip()):
            raise UsageError("A name has 1 to 60 letters, digits, spaces or . @ ' - _")
        if not MIN_PASSWORD_CHARACTERS <= len(password) <= MAX_PASSWORD_CHARACTERS:
            raise UsageError(
                f"A password has {MIN_PASSWORD_CHARACTERS} to {MAX_PASSWORD_CHARACTERS} "
                "characters. A few words make a good one."
            )
        with self._changing() as hashes:
            hashes[self.find(name) or name.strip()] = hash_password(password)

    def remove(self, name: str) -> None:
        with self._changing() as hashes:
            if (found := self.find(name)) is None:
                raise UsageError(
                    f'{self.path}: there is no account "{name}". See `spotter account list`.'
                )
            del hashes[found]

    @contextmanager
    def _changing(self) -> Iterator[dict[str, str]]:
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with FileLock(self.path.with_suffix(".lock")):
                hashes = dict(self.hashes())
                yield hashes
                accounts = {name: {"password": hashed} for name, hashed in hashes.items()}
                stored = {"version": FORMAT_VERSION, "accounts": accounts}
                replace_file(self.path, json.dumps(stored, indent=2).encode())
        except OSError as error:
            raise UsageError(
                f"{self.path}: cannot be written ({error.strerror}). "
                "Run this as the user that runs spotter."
            ) from None

    def _parse(self, raw: bytes) -> dict[str, str]:
        try:
            stored = json.loads(raw)
            if stored["version"] > FORMAT_VERSION:
                raise UsageError(f"{self.path}: written by a newer spotter. Upgrade this one.")
            return {name: str(each["password"]) for name, each in stored["accounts"].items()}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise UsageError(
                f"{self.path}: damaged. Restore it, or delete it and add the accounts again."
            ) from None
