"""Routes that show, try and change how codewords are heard."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import Field

from spotter.console.context import Console, Context, needs
from spotter.console.limits import Refusal
from spotter.console.routes.acting import Action, Name, Note
from spotter.console.routes.reading import Limit, Words
from spotter.console.tuning_trial import try_on_traffic
from spotter.core.errors import UsageError
from spotter.core.events import Json
from spotter.core.messages import Severity
from spotter.incidents.actions import all_codewords, clean
from spotter.settings.codewords import Codeword, Phrase
from spotter.settings.config import Config, builtin_codewords
from spotter.settings.overrides import Override, Overrides, with_keys
from spotter.text.words import split_words

FAR_DOWN = 0.25  # half the default sensitivity
_CODEWORD_KEYS = ("id", "label", "meaning", "severity", "sensitivity", "phrases", "exceptions")

router = APIRouter(prefix="/api")


class Change(Action):
    """To one codeword. With `phrases` and no `codeword`, it makes a new one."""

    codeword: Name = ""
    phrases: Annotated[list[Phrase], Field(min_length=1, max_length=20)] | None = None
    meaning: Annotated[str, Field(max_length=200)] | None = None
    severity: Severity | None = None
    sensitivity: Annotated[float, Field(ge=0, le=1)] | None = None
    enabled: bool | None = None
    add_exception: Phrase | None = None
    remove_exception: Phrase | None = None
    remove: bool = False
    sentence: Note = ""  # for a trial alone

    def resolve(self, config: Config) -> None:
        """Checks it against the settings in use, and names a new codeword. Raises Refusal."""
        known = _with_those_off(config)
        if self.phrases:
            self.phrases = [clean(phrase, "A phrase") for phrase in self.phrases]
            _require_unused(self.phrases, [c for c in known.values() if c.id != self.codeword])
        if self.phrases and not self.codeword:
            self.codeword = _new_id(self.phrases[0], {*builtin_codewords(), *config.codewords})
        elif self.codeword not in known:
            raise Refusal(404, "No such codeword is being listened for.")
        elif self.add_exception:
            self.add_exception = clean(self.add_exception, "An exception")
            _require_narrower(self.add_exception, known[self.codeword])

    def edit(self, written: Config, tuning: Overrides) -> Overrides:
        tuned = tuning.get(self.codeword, Override())
        if self.remove:
            if not _is_added(self.codeword, written):
                raise Refusal(400, "Only a codeword added here can be removed. Turn this one off.")
            return {name: each for name, each in tuning.items() if name != self.codeword}
        if self.remove_exception and self.remove_exception not in tuned.exceptions:
            raise Refusal(400, "That exception was not added here. Look in the config file.")
        keys = self.model_dump(
            include={"phrases", "meaning", "severity", "sensitivity", "enabled"}, exclude_none=True
        )
        exceptions = [*tuned.exceptions, self.add_exception]
        kept = [
            each for each in dict.fromkeys(exceptions) if each and each != self.remove_exception
        ]
        tuned = replace(with_keys(written, tuned, self.codeword, keys), exceptions=kept)
        return {**tuning, self.codeword: tuned}


@router.get("/tuning")
async def recent_findings(console: Console, codeword: Words = None) -> Json:
    items = await console.pools.query.run(console.manager.tuning, codeword)
    return {"items": items, "can_save": True}


@router.get("/settings")
async def settings(console: Console) -> Json:
    return await console.pools.query.run(_settings_json, console)


@router.get("/settings/log")
async def settings_log(console: Console, limit: Limit = 100) -> list[Json]:
    await console.pools.query.run(console.settings.settled)
    return (await console.pools.query.run(console.settings.log.latest))[:limit]


@router.post("/tuning", dependencies=[needs("supervisor")])
async def save(request: Request, console: Console) -> Json:
    change = Change.of(request)

    def store() -> None:
        change.resolve(console.settings.config)
        try:
            console.settings.change(change.by, change.edit)
        except UsageError as error:
            raise Refusal(409, str(error)) from None
        if change.sensitivity is not None:
            console.settings.copy_to_config(change.codeword, change.sensitivity)

    await console.pools.action.run(store)
    return change.model_dump(exclude_defaults=True, exclude={"by"})


@router.post("/tuning/trial", dependencies=[needs("supervisor")])
async def trial(request: Request, console: Console) -> Json:
    change = Change.of(request)

    def run() -> Json:
        before = console.settings.config
        change.resolve(before)
        try:
            after = console.settings.preview(change.edit)
        except UsageError as error:
            raise Refusal(409, str(error)) from None
        phrases = [*(change.phrases or ()), change.add_exception, change.remove_exception]
        sought = [phrase for phrase in phrases if phrase]
        return try_on_traffic(
            console.manager, before, after, change.codeword, sought, change.sentence
        )

    return await console.pools.export.run(run)


def _settings_json(console: Context) -> Json:
    site = console.settings
    config, log = site.settled(), site.log.latest()
    in_use = all_codewords(config)
    codewords = [
        {
            **{key: getattr(each, key) for key in _CODEWORD_KEYS},
            "enabled": name in in_use,
            "added": _is_added(name, site.written),
            "added_exceptions": site.overrides.get(name, Override()).exceptions,
        }
        for name, each in _with_those_off(config).items()
    ]
    weakened = [
        {
            "codeword": codeword.id,
            "label": codeword.label,
            "how": how,
            "source": source,
            "change": next((entry for entry in log if entry["setting"] == setting), None),
        }
        for codeword, source, how, setting in _weakened(config)
    ]
    return {"codewords": codewords, "weakened": weakened}


def _all_on(config: Config) -> Config:
    tables = {
        name: table if table.enabled else table.model_copy(update={"enabled": True})
        for name, table in config.codewords.items()
    }
    return config.model_copy(update={"codewords": tables})


def _with_those_off(config: Config) -> dict[str, Codeword]:
    return {name: codeword for name, (codeword, _) in all_codewords(_all_on(config)).items()}


def _weakened(config: Config) -> Iterator[tuple[Codeword, str | None, str, str]]:
    """Each codeword that a dispatcher must not count on: where, how, and by which setting."""
    all_on = _all_on(config)
    untouched = config.model_copy(update={"codewords": {}})
    told = set()
    for source in (None, *config.named_sources()):
        usual = {each.id: each.severity for each in untouched.codewords_for(source)}
        for codeword in all_on.codewords_for(source):
            table, own = config.codewords.get(codeword.id), f"codewords.{codeword.id}"
            if table and not table.enabled:
                how, setting = "off", f"{own}.enabled"
            elif codeword.severity == "advisory" != usual.get(codeword.id, "advisory"):
                how, setting = "set to sound no alarm", f"{own}.severity"
            elif codeword.phrases and codeword.sensitivity < FAR_DOWN:
                how = f"turned down to {codeword.sensitivity:g}"
                is_own = table is not None and table.sensitivity is not None
                setting = f"{own}.sensitivity" if is_own else "sources" if source else "sensitivity"
            else:
                continue
            if (codeword.id, how) not in told:
                yield codeword, source, how, setting
            if source is None:
                told.add((codeword.id, how))


def _is_added(name: str, written: Config) -> bool:
    return name not in builtin_codewords() and name not in written.codewords


def _spaced(phrase: str) -> str:
    return f" {' '.join(word.text for word in split_words(phrase))} "


def _require_unused(phrases: list[str], others: list[Codeword]) -> None:
    taken = {_spaced(phrase): each.label for each in others for phrase in each.phrases}
    for phrase in phrases:
        if label := taken.get(_spaced(phrase)):
            raise Refusal(409, f'"{phrase}" already belongs to the codeword {label}.')


def _require_narrower(exception: str, codeword: Codeword) -> None:
    """An exception that is the codeword itself would turn it off with nobody told."""
    words, phrases = _spaced(exception), [_spaced(each) for each in codeword.phrases]
    if words in phrases or not any(phrase in words for phrase in phrases):
        raise Refusal(
            400,
            f'An exception holds "{next(iter(codeword.phrases), codeword.label)}" and at least '
            'one word beside it, as "Utah Street" does for Utah.',
        )


def _new_id(phrase: str, taken: set[str]) -> str:
    name = re.sub(r"[^a-z0-9]+", "-", _spaced(phrase)).strip("-")[:50] or "codeword"
    names = (name, *(f"{name}-{number}" for number in range(2, len(taken) + 3)))
    return next(each for each in names if each not in {*taken, "manual", "drill"})
