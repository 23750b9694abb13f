"""Named accounts, in a file that `spotter account` may change while the console runs."""

import getpass
import hashlib
import hmac
import os
import re
import secrets
import time
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from filelock import FileLock
from pydantic import TypeAdapter, ValidationError

from spotter.console.roles import FULL_ROLE, Role, role_named
from spotter.core.atomic_file import replace_file
from spotter.core.errors import UsageError
from spotter.settings.change_log import ChangeLog

FORMAT_VERSION = 2  # since accounts have an agency, which an older release would ignore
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


@dataclass(frozen=True, slots=True)
class Account:
    password: str  # its hash
    role: Role = FULL_ROLE
    agency: str | None = None  # the only one that it may see

    def __str__(self) -> str:
        return f"{self.role} of {self.agency}" if self.agency else self.role


@dataclass(frozen=True, slots=True)
class _Versioned:
    version: int


@dataclass(frozen=True, slots=True)
class _File(_Versioned):
    accounts: dict[str, Account]


_FILE = TypeAdapter(_File)


class Accounts:
    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / "accounts.json"
        self._log = ChangeLog(data_dir)
        self._read_at: tuple[int, int] | None = None
        self._accounts: dict[str, Account] = {}

    def hashes(self) -> dict[str, str]:
        return {name: account.password for name, account in self.read().items()}

    def roles(self) -> dict[str, Role]:
        return {name: account.role for name, account in self.read().items()}

    def find(self, typed_name: str) -> str | None:
        """The account's own spelling of a name typed in any letter case."""
        wanted = typed_name.strip().casefold()
        return next((name for name in self.read() if name.casefold() == wanted), None)

    def add(
        self, name: str, password: str, role: str | None = None, agency: str | None = None
    ) -> None:
        """Makes the account, or gives it a new password. What is not given stays as it was."""
        if not _NAME.fullmatch(name.strip()):
            raise UsageError("A name has 1 to 60 letters, digits, spaces or . @ ' - _")
        if not MIN_PASSWORD_CHARACTERS <= len(password) <= MAX_PASSWORD_CHARACTERS:
            raise UsageError(
                f"A password has {MIN_PASSWORD_CHARACTERS} to {MAX_PASSWORD_CHARACTERS} "
                "characters. A few words make a good one."
            )
        with self._changing() as accounts:
            name = self.find(name) or name.strip()
            usual: Role = "dispatcher" if FULL_ROLE in self.roles().values() else FULL_ROLE
            was = accounts.get(name, Account("", usual))
            chosen = role_named(role) if role else was.role
            accounts[name] = Account(hash_password(password), chosen, agency or was.agency)

    def set_role(self, name: str, role: str) -> None:
        with self._changing() as accounts:
            name = self._existing(name)
            accounts[name] = replace(accounts[name], role=role_named(role))

    def set_agency(self, name: str, agency: str | None) -> None:
        with self._changing() as accounts:
            name = self._existing(name)
            accounts[name] = replace(accounts[name], agency=agency)

    def remove(self, name: str) -> None:
        with self._changing() as accounts:
            del accounts[self._existing(name)]

    def _existing(self, name: str) -> str:
        if found := self.find(name):
            return found
        raise UsageError(f'{self.path}: there is no account "{name}". See `spotter account list`.')

    def read(self) -> dict[str, Account]:
        """By name, as the file is now."""
        try:
            status = self.path.stat()
            version = (status.st_ino, status.st_mtime_ns)
            if version != self._read_at:
                self._accounts, self._read_at = self._parse(self.path.read_bytes()), version
        except (FileNotFoundError, NotADirectoryError):
            self._accounts, self._read_at = {}, None
        except OSError as error:
            raise UsageError(
                f"{self.path}: cannot be read ({error.strerror}). Check its owner and permissions."
            ) from None
        return self._accounts

    @contextmanager
    def _changing(self) -> Iterator[dict[str, Account]]:
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with FileLock(self.path.with_suffix(".lock")):
                before = self.read()
                yield (after := dict(before))
                replace_file(self.path, _FILE.dump_json(_File(FORMAT_VERSION, after), indent=2))
                for name in before | after:
                    if text := _change_in_words(before.get(name), after.get(name)):
                        self._log.add(time.time(), _user(), "command line", f"account {name}", text)
        except OSError as error:
            raise UsageError(
                f"{self.path.parent}: cannot be written ({error.strerror}). "
                "Run this as the user that runs spotter."
            ) from None

    def _parse(self, raw: bytes) -> dict[str, Account]:
        try:
            if TypeAdapter(_Versioned).validate_json(raw).version > FORMAT_VERSION:
                raise UsageError(f"{self.path}: written by a newer spotter. Upgrade this one.")
            return _FILE.validate_json(raw).accounts
        except ValidationError:
            raise UsageError(
                f"{self.path}: damaged. Restore it, or delete it and add the accounts again."
            ) from None


def _change_in_words(before: Account | None, after: Account | None) -> str:
    if before is None or after is None:
        return f"Added as a {after}." if after else "Removed."
    parts = [f"From {before} to {after}."] * (str(before) != str(after))
    return " ".join(parts + ["New password."] * (before.password != after.password))


def _user() -> str | None:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (OSError, KeyError, ImportError):  # a container's user may have no name
        return None
