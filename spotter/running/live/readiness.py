"""Tries everything that listening will need, without starting to listen."""

import contextlib
import errno
import os
import socket
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from pydantic import SecretStr

from spotter.console.accounts import Accounts
from spotter.console.server import check_certificate
from spotter.core.errors import InputError, ModelError, SpotterError
from spotter.notify import notifier
from spotter.running.live.datadir import has_desk_open, is_claimed
from spotter.running.live.inputs import choose_sources
from spotter.running.live.known_call import run_self_test
from spotter.running.model_setup import (
    fetch_models,
    open_remote,
    open_workers,
    usable_fallback,
)
from spotter.running.pipeline import SiteRules
from spotter.settings.config import Config
from spotter.settings.console import DEFAULT_PORT, ConsoleSettings
from spotter.settings.notify import NotifySettings
from spotter.settings.sources import SourceSettings
from spotter.settings.warnings import config_warnings
from spotter.sources.factory import check_source
from spotter.speech import gpu
from spotter.speech.store import ensure_model, installed_model, verify_model
from spotter.spotting.advice import codeword_warnings
from spotter.workers.model_process import ProcessError

NO_INPUT = "default input"
NOBODY = "people"


@dataclass(frozen=True, slots=True)
class CheckResult:
    subject: str
    outcome: Literal["ok", "warning", "failed"]
    message: str
    exit_status: int = 0


def run_checks(
    config: Config, given: Sequence[SourceSettings] | None, send_test: bool
) -> Iterator[CheckResult]:
    """Raises UsageError for a mistake in the config, before anything slow is tried."""
    site_rules = SiteRules(config)
    sources = choose_sources(config, given)
    notifier.check_destinations(config.notify)
    check_certificate(config.console)
    yield from _check_words(config, site_rules, [e.name for e in (*sources, config.upload) if e])
    yield from _check_rosters(config, site_rules)
    yield (model := _attempt("model", partial(_check_model, config)))
    yield from _check_card(config)
    if model.outcome == "ok":
        yield _check_second_ear(config)
    yield from _check_fallback(config)
    if config.recogniser.url:
        yield _attempt("cluster", partial(_check_cluster, config))
    data_dir = config.data_folder().absolute()
    yield _attempt("data folder", partial(_check_data_dir, data_dir))
    yield _attempt("console", partial(check_console, config.console, data_dir))
    for source in sources:
        result = _attempt(f"input {source.name}", partial(check_source, source))
        if result.exit_status and not given and not config.sources:
            # Sources may yet be named on the command line.
            result = CheckResult(NO_INPUT, "warning", result.message)
        yield result
    if config.upload:
        yield CheckResult(f"input {config.upload.name}", "ok", "POST /api/call-upload is turned on")
    for number, settings in enumerate(config.notify, start=1):
        name = notifier.destination_name(settings, number)
        yield _attempt(name, partial(_check_destination, settings, send_test))


def check_someone_is_told(config: Config) -> Iterator[CheckResult]:
    is_paged = any(each.takes_emergencies for each in config.notify)
    if not (is_paged or has_desk_open(config.data_folder())):
        problem = "no console is open, and no destination takes emergencies."
        yield CheckResult(NOBODY, "warning", f"{problem} Add a [[notify]], or keep a console open.")


def check_secrets(path: Path | None, config: Config) -> Iterator[CheckResult]:
    """Windows keeps who may read a file elsewhere than in its mode."""
    is_readable = os.name == "posix" and path and path.is_file() and path.stat().st_mode & 0o004
    if is_readable and (keys := ", ".join(_secret_keys(config.model_dump()))):
        problem = f"{path} holds secrets ({keys}), and every user of this computer can read it."
        yield CheckResult("config", "warning", f'{problem} Run: chmod o-rwx "{path}"')


def _secret_keys(value: object, key: str = "") -> dict[str, None]:
    if isinstance(value, SecretStr):
        is_plain_address = key == "sources.stream" and not {"@", "?"} & {*value.get_secret_value()}
        return {} if is_plain_address else {key: None}
    parts = [(part, key) for part in value] if isinstance(value, tuple) else []
    if isinstance(value, dict):
        parts = [(part, f"{key}.{name}".lstrip(".")) for name, part in value.items()]
    return {found: None for part in parts for found in _secret_keys(*part)}


def _check_words(config: Config, site_rules: SiteRules, names: list[str]) -> Iterator[CheckResult]:
    all_rules = [rules for name in names for rules in site_rules.for_each_agency(name)]
    count = len({each.id for rules in all_rules for each in rules.codewords if each.phrases})
    profiles = ", ".join(config.profiles) or "none"
    yield CheckResult("config", "ok", f"{count} codewords; profiles: {profiles}")
    for warning in config_warnings(config):
        yield CheckResult("config", "warning", warning)
    for name in names:
        if not (on := {each.id for each in config.spoken_alarms(name)}):
            message = f"nothing said on {name} can alert. Choose a profile, or add a codeword."
            yield CheckResult("codeword", "failed", message, 1)
        elif off := ", ".join(each.label for each in config.spoken_alarms() if each.id not in on):
            message = f"{name} has its own profiles, so these do not alert there: {off}."
            yield CheckResult("codeword", "warning", message)
    for warning in dict.fromkeys(each for rules in all_rules for each in codeword_warnings(rules)):
        yield CheckResult("codeword", "warning", warning)


def _check_rosters(config: Config, site_rules: SiteRules) -> Iterator[CheckResult]:
    by_file = {config.for_agency(a).roster_file: each for a, each in site_rules.rosters.items()}
    for path, roster in by_file.items():
        if roster.summary:
            yield CheckResult("roster", "ok", f"{path}: {' '.join(roster.summary)}")
        yield from (
            CheckResult("roster", "warning", f"{path}, {row}") for row in roster.unused_rows
        )
    if warning := site_rules.empty_roster():
        yield CheckResult("roster", "warning", warning)


def _attempt(subject: str, step: Callable[[], str]) -> CheckResult:
    try:
        return CheckResult(subject, "ok", step())
    except SpotterError as error:
        return CheckResult(subject, "failed", str(error), error.exit_status)


def _check_model(config: Config) -> str:
    fetch_models(config)
    verify_model(ensure_model(config.model))
    with open_workers(config) as workers:
        try:
            failure = run_self_test(workers[0].main)
        except ProcessError as error:
            failure = str(error)
    if failure:
        raise InputError(f'"{config.model}" failed the self-test: {failure}. Try another model.')
    return f'"{config.model}" is intact, and found the codeword in the test call'


def _check_card(config: Config) -> Iterator[CheckResult]:
    folder, settings = installed_model(config.model), config.recogniser
    if folder and gpu.wants_card(folder, settings):
        problem = gpu.card_problem(folder, settings.compute_type)
        yield CheckResult(
            "graphics card", "warning" if problem else "ok", problem or "it is in use"
        )


def _check_second_ear(config: Config) -> CheckResult:
    from spotter.speech.phones.head import has_head

    if has_head(ensure_model(config.model), config.recogniser):
        return CheckResult("second ear", "ok", "it checks each codeword against the sounds")
    advice = 'It needs model = "small", in int8 on the processor.'
    return CheckResult("second ear", "warning", f"it is off, so Whisper listens alone. {advice}")


def _check_cluster(config: Config) -> str:
    with contextlib.closing(open_remote(config)) as remote:
        remote.check()
        if failure := run_self_test(remote):
            raise InputError(failure)
    return f"{remote.url} has the same model, and found the codeword in time"


def _check_fallback(config: Config) -> Iterator[CheckResult]:
    name = config.recogniser.fallback_model
    if usable_fallback(config):
        try:
            verify_model(ensure_model(name))
            yield CheckResult("fallback model", "ok", f'"{name}" is intact')
        except ModelError as error:
            yield CheckResult("fallback model", "warning", str(error))
    elif name and config.model not in (name, "tiny") and installed_model(name) is None:
        advice = f"so none can stand in for a damaged model. Run: spotter models fetch {name}"
        yield CheckResult("fallback model", "warning", f'"{name}" is not installed, {advice}')


def check_console(settings: ConsoleSettings, data_dir: Path) -> str:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        socket.create_server((settings.host, settings.port or 0), family=family).close()
    except OSError as error:
        if not (error.errno == errno.EADDRINUSE and is_claimed(data_dir)):  # as by this very site
            raise InputError(
                f"cannot be served on {settings.host}, port {settings.port or DEFAULT_PORT} "
                f"({os.strerror(error.errno or 0)}). Correct host or port in [console]."
            ) from None
    if not settings.needs_login:
        return "opens on this computer only, with no login"
    accounts = Accounts(data_dir)
    able = [name for name, role in accounts.roles().items() if role != "viewer"]
    if not able:
        raise InputError(
            f"no dispatcher can log in: {accounts.path} has no account that may answer an alert. "
            f'Add one: spotter account add NAME --data-dir "{data_dir}"'
        )
    return f"{len(able)} account(s) can log in and answer an alert"


def _check_data_dir(folder: Path) -> str:
    try:
        nearest = next(each for each in (folder, *folder.parents) if each.exists())
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
            file.write(bytes(4096))
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). Check its permissions and the "
            "free space, or set data_dir."
        ) from None
    return f"{folder} can be written"


def _check_destination(settings: NotifySettings, send_test: bool) -> str:
    if not send_test:
        return "its address is well formed; add --send-test to try it"
    if failure := notifier.send_test(settings):
        raise InputError(f"the test was not delivered: {failure}")
    return "a test message was delivered"
