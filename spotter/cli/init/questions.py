"""The file, codewords, roster, notifications and access. Each takes its flags, or asks."""

import os
import re
import sys
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import typer

from spotter.cli.init.asker import Asker, typed_path
from spotter.cli.init.new_config import NewConfig
from spotter.cli.options import piped_password
from spotter.cli.output import counted, say
from spotter.console.accounts import MIN_PASSWORD_CHARACTERS, Accounts
from spotter.core.errors import InputError, UsageError
from spotter.notify import notifier
from spotter.settings.config import IN_EVERY_PROFILE, builtin_codewords, builtin_profiles
from spotter.settings.console import DEFAULT_PORT
from spotter.settings.roster import load_roster
from spotter.settings.roster_file import UnsureColumn
from spotter.spotting.advice import codeword_warnings
from spotter.spotting.rules import Rules
from spotter.text.words import plain

_NO_AGENCY = "none"
_URL_EXAMPLES = """\
  Email     mailtos://USER:PASSWORD@example.org?smtp=mail.example.org&to=chief@example.org
  ntfy      ntfys://ntfy.example.org/TOPIC
  Your own  json://HOST:PORT/PATH
Any Apprise URL works; docs/notifications.md has more."""


def choose_file(asker: Asker, path: Path, force: bool) -> Path:
    path = typed_path(str(path))
    while os.path.isfile(path) and not force:
        if not asker.is_interactive:
            raise UsageError(f"{path}: already exists. Add --force, or name another with --config.")
        if asker.confirm(f"{path} already exists. Replace it, and keep a copy?"):
            break
        if not (other := asker.text("Another file to write (Enter to stop)")):
            raise UsageError(f"{path} was left as it is.")
        path = typed_path(other)
    if os.path.isdir(path) or not os.access(path.parent, os.W_OK):
        raise UsageError(f"{path}: cannot be written. Name a file in a folder that you may write.")
    return path


def choose_codewords(
    asker: Asker, site: NewConfig, profiles: list[str] | None, phrases: list[str] | None
) -> None:
    if profiles or phrases:
        _set_codewords(site, profiles or [], phrases or [])
        return
    if not asker.is_interactive:
        raise UsageError(
            f"Say whose codewords to use: --profile {'|'.join(builtin_profiles())}|{_NO_AGENCY}, "
            'or --codeword "your phrase". At a terminal, and without --yes, it asks instead.'
        )
    asker.heading("Codewords")
    say("Every choice also listens for Mayday and the other calls that all fire services use.")
    options = {name: _agency_in_words(name) for name in builtin_profiles()}
    options[_NO_AGENCY] = "None of these: we have our own codewords"
    profile = asker.choice("Whose procedures do you follow?", options)

    def ask_for_phrases() -> None:
        answer = asker.text("Codewords of your own, with commas between (Enter for none)")
        _set_codewords(site, [profile], _listed(answer))
        if warnings := codeword_warnings(Rules(site.config)):
            say("\n".join(warnings))
            if not asker.confirm("Keep them anyway?"):
                raise UsageError("Two or three syllables that are never said in routine work best.")

    asker.until_valid(ask_for_phrases)


def _agency_in_words(name: str) -> str:
    profile = builtin_profiles()[name]
    own = [
        builtin_codewords()[codeword].label
        for codeword, table in profile.codewords.items()
        if table.severity == "emergency" and codeword not in IN_EVERY_PROFILE
    ]
    return f"{profile.agency}: {', '.join(own)}"


def _set_codewords(site: NewConfig, profiles: list[str], phrases: list[str]) -> None:
    profiles = [name for each in profiles for name in _listed(each) if name.lower() != _NO_AGENCY]
    # `profiles = []` means no codewords at all, which is not what having one's own means.
    tables: dict[str, dict[str, Any]] = {
        name: {"enabled": True} for name in (() if profiles else IN_EVERY_PROFILE)
    }
    for phrase in phrases:
        # A built-in codeword comes with rules for its innocent uses.
        known = (
            name
            for name, table in builtin_codewords().items()
            if plain(phrase) in map(plain, table.phrases) and not table.only_after_button
        )
        if name := next(known, None):
            is_advisory = builtin_codewords()[name].severity == "advisory"
            tables[name] = {"enabled": True} | ({"severity": "emergency"} if is_advisory else {})
        else:
            name = "-".join(re.findall("[a-z0-9]+", phrase.lower()))[:50] or "codeword"
            while name in tables or name in builtin_codewords():
                name += "-2"
            tables[name] = {"phrases": [phrase]}
    site.set(profiles=list(site.preview(profiles=profiles).profiles), codewords=tables or None)


def choose_roster(
    asker: Asker, site: NewConfig, given: str | None, column: str | None = None
) -> None:
    def take(answer: str) -> None:
        if not answer:
            return
        path = typed_path(answer)
        is_file = os.path.isfile(path) or re.search(r"[\\/]|\.[A-Za-z]{3,4}\W?$", answer)
        keys: dict[str, Any] = {"roster": _listed(answer)}
        if is_file:
            keys = {"roster_file": str(path), "roster_column": column}
        try:
            roster = load_roster(site.preview(**keys))
        except UnsureColumn as unsure:
            if not asker.is_interactive:
                raise UsageError(f"{unsure} Here, give it as --roster-column.") from None
            options = {each: each for each in unsure.candidates}
            keys["roster_column"] = asker.choice("Which column has the call signs?", options)
            roster = load_roster(site.preview(**keys))
        site.set(**keys)
        units = roster.units
        examples = f", such as {', '.join(units[:3])}" if units else ""
        say(f"Roster: {counted(len(units), 'call sign')}{examples}.")
        for line in (*roster.summary, *(f"Not used: {row}" for row in roster.unused_rows)):
            say(line)

    if given is not None:
        take(given)
        return
    asker.heading("Your units")
    question = "A CSV or text file of your units, or their call signs with commas (Enter for none)"
    asker.until_valid(lambda: take(asker.text(question)))


def choose_notifications(
    asker: Asker, site: NewConfig, given: list[str] | None, send_test: bool
) -> bool:
    """False if one is kept although its test was not delivered."""

    def take(urls: list[str]) -> bool:
        tables = [{"url": url} for url in urls] or None
        destinations, delivered = site.preview(notify=tables).notify, True
        notifier.check_destinations(destinations)
        for number, settings in enumerate(destinations if send_test else (), start=1):
            name = notifier.destination_name(settings, number)
            failure = notifier.send_test(settings)
            say(f"{name}: the test was {f'NOT delivered: {failure}' if failure else 'delivered.'}")
            if failure and not given and not asker.confirm("Keep it anyway?"):
                raise InputError("Check the address, and give it again.")
            delivered &= not failure
        site.set(notify=tables)
        return delivered

    if given or not asker.is_interactive:
        return take(given or [])
    asker.heading("Notifications")
    say(f"Alerts always sound on the console. They can also go to a phone:\n{_URL_EXAMPLES}")

    def ask() -> bool:
        url = asker.text("Where to send them (Enter for nowhere)")
        return take([url] if url else [])

    return asker.until_valid(ask)


def choose_trial(asker: Asker, site: NewConfig, given: str | None) -> None:
    def take(answer: str) -> None:
        if answer.lower() in ("", "0", "n", "no", "none"):
            return
        is_days = re.fullmatch(r"[0-9]{1,3}", answer)
        typed = date.today() + timedelta(int(answer)) if is_days else answer
        ends = site.preview(trial_until=typed).trial_until
        if not ends or ends <= date.today():
            raise UsageError("A trial must end after today.")
        site.set(trial_until=ends)
        say(f"Nothing will sound, and nobody will be paged, until {ends}.")

    if given is not None:
        take(given)
        return
    asker.heading("A silent trial")
    question = (
        "To count false alerts first, spotter can keep every call quiet for a time, real ones too."
        "\nHow many days of silent trial? (Enter for none)"
    )
    asker.until_valid(lambda: take(asker.text(question)))


def choose_access(
    asker: Asker,
    site: NewConfig,
    share: bool | None,
    port: int | None,
    name: str | None,
    password: str | None,
) -> None:
    asker.heading("The console")
    accounts = Accounts(site.config.data_folder())
    existing = [each for each, role in accounts.roles().items() if role != "viewer"]
    uploaders = ", or upload calls" * bool(site.config.upload)
    share = asker.confirm(f"Should other PCs be able to open the console{uploaders}?", share)
    if existing:
        say(f"These accounts exist already, and are kept: {', '.join(existing)}.")
    is_needed = share and not existing

    def ask_for_account() -> bool:
        skip = "" if is_needed else " (Enter for none)"
        answer = (name or "").strip() or asker.text(f"A name for a supervisor's account{skip}")
        if not answer:
            if is_needed:
                raise UsageError("Other PCs need an account to log in with (--account NAME).")
        elif known := accounts.find(answer):
            say(f"{known} keeps its password. To change that, use `spotter account add`.")
        else:
            accounts.add(answer, password or _password(asker), "supervisor")
            say(f"Added the account {answer}.")
        return bool(answer)

    # Asking again could not mend a flag.
    has_account = Asker(asker.is_interactive and not (name or password)).until_valid(
        ask_for_account
    )
    keys = {"host": share and "0.0.0.0", "require_login": has_account and not share, "port": port}
    site.set(console={key: value for key, value in keys.items() if value} or None)
    if share:
        say(f"Let port {port or DEFAULT_PORT} through this computer's firewall. Until you add a")
        say("certificate (docs/console.md), passwords and audio cross your network unencrypted.")


def _password(asker: Asker) -> str:
    if asker.is_interactive:
        question = f"Its password ({MIN_PASSWORD_CHARACTERS} characters or more)"
        return str(typer.prompt(question, hide_input=True, confirmation_prompt=True))
    if not sys.stdin.isatty() and (line := piped_password()):
        return line
    raise UsageError("The account needs a password, on standard input or in SPOTTER_PASSWORD.")


def _listed(answer: str) -> list[str]:
    parts = (" ".join(part.split()).strip("\"'\u201c\u201d") for part in re.split("[,;]", answer))
    return list(dict.fromkeys(filter(None, parts)))
