"""Routes that show, try and change how codewords are heard."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Annotated

from pydantic import BaseModel, Field

from spotter.console.asking import Ask, Name, Note, Routes
from spotter.console.context import Context
from spotter.console.limits import Refusal
from spotter.console.routes.reading import Limit, Words
from spotter.console.tuning_calls import Calls, uses_in
from spotter.console.tuning_status import (
    advice_for,
    alerts_from_now,
    is_added,
    log_for,
    seen_by,
    settings_json,
    with_those_off,
)
from spotter.console.tuning_trial import Trial, traffic_for
from spotter.core.errors import UsageError
from spotter.core.events import Json
from spotter.core.messages import Severity
from spotter.core.sanitise import one_line
from spotter.settings.codewords import RAISED_BY_HAND, Codeword, Phrase
from spotter.settings.config import Config, builtin_codewords
from spotter.settings.overrides import UNCHANGED, Overrides, own_tables, with_keys, with_overrides
from spotter.settings.roster import load_roster
from spotter.text.matching import find_matches
from spotter.text.words import split_words

routes = Routes()


class Change(BaseModel):
    """To one codeword. With `phrases` and no `codeword`, it makes a new one."""

    codeword: Name = ""
    agency: Name | None = None  # None: the whole site
    phrases: Annotated[list[Phrase], Field(min_length=1, max_length=20)] | None = None
    meaning: Annotated[str, Field(max_length=200)] | None = None
    severity: Severity | None = None
    sensitivity: Annotated[float, Field(ge=0, le=1)] | None = None
    enabled: bool | None = None
    add_exception: Phrase | None = None
    remove_exception: Phrase | None = None
    remove: bool = False
    sentence: Note = ""  # for a trial alone, like the next
    span: tuple[int, int] | None = None  # of the codeword in `sentence`, to propose an exception

    def resolve(self, console: Context) -> str | None:
        """Checks it against the settings in use, and names a new codeword. Raises Refusal.

        Returns a call that its exception would hold back.
        """
        whole = console.settings.config
        if self.agency is not None and self.agency not in whole.agencies:
            raise Refusal(404, f'The config has no agency "{self.agency}".')
        config = whole.for_agency(self.agency)
        known = with_those_off(config)
        if self.phrases:
            self.phrases = [_speakable(phrase) for phrase in self.phrases]
            _require_unused(self.phrases, (c for c in known.values() if c.id != self.codeword))
        if self.phrases and not self.codeword:
            self.codeword = _new_id(self.phrases[0], {*builtin_codewords(), *known})
        elif self.codeword not in known:
            raise Refusal(404, "No such codeword is being listened for.")
        elif self.remove and not is_added(console, self.agency, self.codeword):
            raise Refusal(400, "Only a codeword added here can be removed. Turn this one off.")
        elif self.add_exception or self.span:
            parties = [config, *map(config.for_agency, config.agencies)]
            calls = Calls(config, [unit for each in parties for unit in load_roster(each).units])
            codeword = known[self.codeword]
            if self.span and not self.add_exception:
                past = console.manager.tuning(self.codeword, viewer=console.viewer(self.agency))
                self.add_exception = calls.exception_for(self.sentence, self.span, codeword, past)
            if not self.add_exception:
                raise Refusal(409, "No exception fits: a real call could use these very words.")
            self.add_exception = _speakable(self.add_exception)
            _require_narrower(self.add_exception, codeword)
            return calls.held_back_by(self.add_exception, codeword)
        return None

    def edit(self, written: Config, tuning: Overrides) -> Overrides:
        own = dict(tuning.of(self.agency))
        tuned = own.pop(self.codeword, UNCHANGED)
        if self.remove:
            return tuning.replacing(self.agency, own)
        if self.remove_exception and self.remove_exception not in tuned.exceptions:
            raise Refusal(400, "That exception was not added here. Look in the config file.")
        keys = tuned.keys | self.model_dump(
            include={"phrases", "meaning", "severity", "sensitivity", "enabled"}, exclude_none=True
        )
        # In a config, `enabled = true` also adds a codeword to sources whose profiles lack it.
        below = with_overrides(written, tuning.replacing(self.agency, own)).for_agency(self.agency)
        if keys.get("enabled") and getattr(below.codewords.get(self.codeword), "enabled", True):
            del keys["enabled"]
        exceptions = dict.fromkeys([*tuned.exceptions, self.add_exception])
        kept = [each for each in exceptions if each and each != self.remove_exception]
        tuned = with_keys(own_tables(written, self.agency), tuned, self.codeword, keys)
        return tuning.replacing(self.agency, own | {self.codeword: replace(tuned, exceptions=kept)})


def _change_in(ask: Ask) -> Change:
    change = ask.body(Change)
    change.agency = ask.agency(change.agency)
    return change


@routes.get("/api/settings")
def settings(ask: Ask, agency: Words = None) -> Json:
    return settings_json(ask.console, ask.agency(agency))


@routes.get("/api/settings/log")
def settings_log(ask: Ask, limit: Limit = 100) -> list[Json]:
    ask.console.settings.settled()
    return log_for(ask.console, ask.desk.agency)[:limit]


@routes.post("/api/tuning", role="supervisor")
def save(ask: Ask) -> Json:
    change = _change_in(ask)
    if call := change.resolve(ask.console):
        raise Refusal(409, f'It would hold back a real call, such as "{call}". Add more words.')
    try:
        ask.console.settings.change(ask.by, change.edit)
    except UsageError as error:
        raise Refusal(409, str(error)) from None
    return change.model_dump(exclude_defaults=True)


@routes.post("/api/tuning/trial", "export", "supervisor")
def trial(ask: Ask) -> Json:
    console, change = ask.console, _change_in(ask)
    before, call = console.settings.config, change.resolve(console)
    try:
        after = console.settings.preview(change.edit)
    except UsageError as error:
        raise Refusal(409, str(error)) from None
    phrases = [*(change.phrases or ()), change.add_exception, change.remove_exception]
    sought = [phrase for phrase in phrases if phrase]
    traffic = traffic_for(ask.manager, console.viewer(change.agency), change.codeword, sought)
    tried = Trial(before, after, change.agency, change.codeword, change.sentence, traffic)
    result = tried.run_apart()
    lost = [*filter(None, [call]), *result["calls_lost"]]
    return result | {"calls_lost": lost, "exception": change.add_exception, "can_save": not call}


@routes.get("/api/tuning")
def recent_findings(ask: Ask, codeword: Words = None, agency: Words = None) -> Json:
    """Each item has the sensitivity in use where it was heard, and how far a change can move it."""
    console, agency = ask.console, ask.agency(agency)
    site = console.settings
    scope = agency if agency in site.config.agencies else None

    @cache
    def config_at(name: str, sensitivity: float | None) -> Config:
        change = Change(codeword=name, agency=scope, sensitivity=sensitivity)
        return site.config if sensitivity is None else site.preview(change.edit)

    @cache
    def at(name: str, party: str | None, source: str | None, to: float | None) -> Codeword | None:
        found = config_at(name, to).for_agency(party).codewords_for(source)
        return next((each for each in found if each.id == name), None)

    items = ask.manager.tuning(codeword, viewer=console.viewer(agency))
    for item in items:
        there = partial(at, item["codeword"], item["agency"], site.config.source_of(item["source"]))
        now, *ends = (each and each.sensitivity for each in map(there, (None, 0.0, 1.0)))
        item |= {"sensitivity": now, "sensitivity_range": ends}
        item["alerts_from"] = alerts_from_now(console, there(None), item)
    advice = advice_for(console, seen_by(site.config, agency), codeword or "", items)
    return {"items": items, "can_save": True, "advice": advice}


def _speakable(phrase: str) -> str:
    if not split_words(phrase := one_line(phrase)):
        raise Refusal(400, "A phrase needs at least one word.")
    return phrase


def _spaced(phrase: str) -> str:
    return " ".join(word.text for word in split_words(phrase))


def _require_unused(phrases: list[str], others: Iterable[Codeword]) -> None:
    taken = {_spaced(phrase): each.label for each in others for phrase in each.phrases}
    for phrase in phrases:
        if label := taken.get(_spaced(phrase)):
            raise Refusal(409, f'"{phrase}" already belongs to the codeword {label}.')


def _require_narrower(exception: str, codeword: Codeword) -> None:
    """An exception that is the codeword itself would turn it off with nobody told."""
    is_itself = any(find_matches(phrase, [exception], 1.0) for phrase in codeword.phrases)
    if is_itself or not uses_in(exception, codeword):
        raise Refusal(
            400,
            f'An exception holds "{next(iter(codeword.phrases), codeword.label)}" and at least '
            'one word beside it, as "Utah Street" does for Utah.',
        )


def _new_id(phrase: str, taken: set[str]) -> str:
    name = re.sub(r"[^a-z0-9]+", "-", _spaced(phrase)).strip("-")[:50] or "codeword"
    names = (name, *(f"{name}-{number}" for number in range(2, len(taken) + 3)))
    return next(each for each in names if each not in {*taken, *RAISED_BY_HAND})
