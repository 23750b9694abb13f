"""Warnings about a valid config: keys that have no effect, and characters that cannot be seen."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from pydantic import SecretStr

from spotter.settings.codewords import RAISED_BY_HAND, Codeword
from spotter.settings.config import Config, OwnKeys, builtin_codewords, builtin_profiles
from spotter.settings.error_messages import unseen_in
from spotter.settings.procedures import Procedure

_FOR_SPEECH = {"sensitivity", "context", "exceptions", "prime_all", "only_after_button"}
_WHOSE_CALL = ("channels", "systems", "radios", "dispatch_radios", "roster_file")
_MATCHED_EXACTLY = {"agencies", "sources", "upload", "notify", "recogniser", "supervision"}


def config_warnings(config: Config) -> list[str]:
    warnings = [*_about_words(config, config), *_about_routes(config), *_about_trial(config)]
    for name, agency in config.agencies.items():
        own = [*_about_words(config.for_agency(name), agency), *_about_trial(agency)]
        warnings += [f"agencies.{name}.{each}" for each in own]
        if not any(getattr(agency, key) for key in _WHOSE_CALL):
            warnings.append(f"agencies.{name} has no calls: give it channels, systems or radios.")
    for name, table in config.model_dump(include=_MATCHED_EXACTLY, exclude_unset=True).items():
        warnings += _about_pasted_text(name, table)
    return list(dict.fromkeys(warnings))


def _in_use(config: Config) -> dict[str, Codeword]:
    sources = (None, *config.named_sources())
    return {each.id: each for source in sources for each in config.codewords_for(source)}


def _about_words(config: Config, written: OwnKeys) -> Iterator[str]:
    in_use = _in_use(config)
    yield from _about_codewords(config, written, in_use)
    for name in written.procedures:
        if name not in (*in_use, *RAISED_BY_HAND):
            yield f"procedures.{name} has no effect: {_why_off(config, name)}"
        elif not config.agencies:  # else it is laid over several procedures, each in its own way
            for source in (None, *config.named_sources()):
                yield from _about_procedure(config, name, source)


def _about_trial(written: OwnKeys) -> Iterator[str]:
    if written.trial_until and written.trial_until > date.today():
        yield f"trial_until: nothing sounds, and nobody is paged, until {written.trial_until}."


def _why_off(config: Config, name: str) -> str:
    if name in config.codewords and not config.codewords[name].enabled:
        return "that codeword has enabled = false."
    owners = [f'"{key}"' for key, each in builtin_profiles().items() if name in each.codewords]
    return (
        f"none of your profiles has that codeword. Add {' or '.join(owners)} to profiles, "
        f"or enabled = true under [codewords.{name}]."
    )


def _about_codewords(
    config: Config, written: OwnKeys, in_use: dict[str, Codeword]
) -> Iterator[str]:
    for name, table in written.codewords.items():
        if not table.enabled:
            continue
        if name not in in_use:
            yield f"codewords.{name} has no effect: {_why_off(config, name)}"
        elif not table.model_fields_set and name in builtin_codewords():
            yield f"codewords.{name} has no effect: it sets no key."
        elif not in_use[name].phrases:
            for key in sorted(table.model_fields_set & _FOR_SPEECH):
                yield f"codewords.{name}.{key} has no effect: that signal is not spoken."


def _about_procedure(config: Config, name: str, source: str | None) -> Iterator[str]:
    changes = config.procedures[name]
    before = config.bundled_procedures(name, source)
    after = config.procedures_for(name, source)
    if list(map(_wording, before)) == list(map(_wording, after)):
        yield f"procedures.{name} has no effect: the bundled procedure says the same."
    elif before[0].document and not changes.replace:
        lost = [
            part
            for part in ("steps", "branches", "timers")
            if part not in changes.model_fields_set
            and len(getattr(after[0], part)) < len(getattr(before[0], part))
        ]
        if lost:
            yield (
                f"procedures.{name}: {' and '.join(lost)} of {before[0].agency} were dropped, as "
                "they hung on what you replaced. Keep the bundled ids, write your own, or add "
                "replace = true."
            )


def _wording(procedure: Procedure) -> str:
    authorship = {"author": True, "cite": True, "say_cite": True}
    lists = ("say", "do_not", "steps", "branches", "timers", "reference")
    exclude: dict[str, Any] = {key: {"__all__": authorship} for key in lists}
    return procedure.model_dump_json(exclude=exclude | {"summary": authorship})


def _about_routes(config: Config) -> Iterator[str]:
    calls = [(each.id, each.severity) for each in _in_use(config).values()]
    calls += [(name, "emergency") for name in RAISED_BY_HAND]
    for number, destination in enumerate(config.notify, start=1):
        anywhere = destination.model_copy(update={"channels": ("*",)})
        if destination.alerts and not any(anywhere.routes(*call, "") for call in calls):
            yield (
                f"notify[{number}] is told of no alert: no codeword in use fits its codewords and "
                "severities."
            )


def _about_pasted_text(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for name, part in value.items():
            yield from _about_pasted_text(f"{key}.{name}", part)
    elif isinstance(value, tuple):
        for number, part in enumerate(value, start=1):
            yield from _about_pasted_text(f"{key}[{number}]", part)
    elif pasted := unseen_in(value.get_secret_value() if isinstance(value, SecretStr) else value):
        yield f"{key} {pasted}"
