"""The whole config, and the codewords and procedures that it selects."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, StringConstraints, ValidationError, model_validator

from spotter.core.messages import SEVERITY_ORDER
from spotter.core.resources import CONFIG_DIR, default_data_dir
from spotter.settings.base import ConfigPath, Day, Model, Section, Sensitivity, read_bundled
from spotter.settings.codewords import RAISED_BY_HAND, Codeword, CodewordSettings
from spotter.settings.console import ConsoleSettings
from spotter.settings.error_messages import describe, suggest
from spotter.settings.incidents import IncidentSettings
from spotter.settings.notify import NotifySettings
from spotter.settings.procedures import (
    Procedure,
    ProcedureChanges,
    general_procedure,
    procedures_in,
    with_changes,
)
from spotter.settings.pronunciations import MAX_PRONUNCIATIONS, PronouncedWord, WaysToSay
from spotter.settings.recogniser import RecogniserSettings
from spotter.settings.sources import ChannelRules, SourceSettings, UploadSettings
from spotter.settings.supervision import SupervisionSettings

MAX_AGENCIES = 100
MAX_CODEWORDS = 500
MAX_ROSTER_UNITS = 5000
# The button, the talk that follows it and plain words of danger mean the same everywhere.
_ALWAYS_ON = ("emergency-button", "threat", "crew-threatened", "crew-trapped")
# Every fire service uses these, whether or not an agency's document on duress mentions them.
IN_EVERY_PROFILE = ("mayday", "emergency-traffic", "abandon", "shots-fired", "active-shooter")


class Profile(Section):
    """One agency's file in `config/profiles/`."""

    agency: str
    codewords: dict[str, CodewordSettings]  # each overrides `config/codewords.toml` key by key
    procedures: dict[str, Procedure] = Field({})
    unit_kinds: tuple[str, ...] = ()  # those of its units that sound like something else


@cache
def builtin_profiles() -> dict[str, Profile]:
    profiles = {}
    for path in sorted((CONFIG_DIR / "profiles").glob("*.toml")):
        tables = read_bundled(path)
        profiles[path.stem] = Profile(
            agency=tables["agency"],
            codewords=tables["codewords"],
            procedures=procedures_in(tables),
            unit_kinds=tables.get("unit_kinds", ()),
        )
    return profiles


@cache
def builtin_codewords() -> dict[str, CodewordSettings]:
    tables = read_bundled("codewords.toml")["codewords"]
    return {name: CodewordSettings.model_validate(table) for name, table in tables.items()}


def _known_profile(name: str) -> str:
    tidy = name.strip().lower().replace("_", "-").replace(" ", "-")
    if tidy not in builtin_profiles():
        raise ValueError(f'there is no profile "{name}". {suggest(tidy, builtin_profiles())}')
    return tidy


ProfileName = Annotated[str, AfterValidator(_known_profile)]
CodewordId = Annotated[
    str, StringConstraints(to_lower=True, pattern=r"^[A-Za-z0-9][A-Za-z0-9_ -]{0,59}$")
]
AgencyName = Annotated[str, StringConstraints(pattern=r"^\w(?:[\w .&'-]{0,58}[\w.])?$")]


class OwnKeys(Section):
    """What the site sets for all, and an agency may set for itself."""

    profiles: tuple[ProfileName, ...] = Field(default_factory=lambda: tuple(builtin_profiles()))
    sensitivity: Sensitivity = 0.5
    roster: tuple[str, ...] = Field((), max_length=MAX_ROSTER_UNITS)
    roster_file: ConfigPath | None = None
    roster_column: str | int | None = None  # the heading or number of the units' column
    dispatch_radios: tuple[str | int, ...] = ()
    dispatch_names: tuple[str, ...] = ()  # what crews call the centre, besides "Dispatch"
    codewords: dict[CodewordId, CodewordSettings] = Field({}, max_length=MAX_CODEWORDS)
    procedures: dict[CodewordId, ProcedureChanges] = Field({})
    trial_until: Day | None = None  # the first day on which calls sound


class AgencySettings(OwnKeys):
    """An `[agencies.NAME]` table. Read its own keys through `Config.for_agency`."""

    channels: tuple[str, ...] = ()
    systems: tuple[str | int, ...] = ()
    radios: tuple[str | int, ...] = ()


class Config(OwnKeys):
    model: Model = Field("small", min_length=1)
    agencies: dict[AgencyName, AgencySettings] = Field({}, max_length=MAX_AGENCIES)
    streets: tuple[str, ...] = ()
    streets_file: ConfigPath | None = None
    data_dir: ConfigPath | None = None
    pronunciations: dict[PronouncedWord, WaysToSay] = Field({}, max_length=MAX_PRONUNCIATIONS)
    sources: tuple[SourceSettings, ...] = ()
    upload: UploadSettings | None = None
    notify: tuple[NotifySettings, ...] = ()
    recogniser: RecogniserSettings = RecogniserSettings()
    incidents: IncidentSettings = IncidentSettings()
    console: ConsoleSettings = ConsoleSettings()
    supervision: SupervisionSettings = SupervisionSettings()

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name, source in self.named_sources().items():
            with _at_key(f'profiles of the source "{name}"'):
                for profile in source.profiles or ():
                    _known_profile(profile)
        if len({name.casefold() for name in self.agencies}) < len(self.agencies):
            raise ValueError("agencies: two names differ only in their capitals. Keep one.")
        own_ids = [name for agency in self.agencies.values() for name in agency.codewords]
        codeword_ids = [*builtin_codewords(), *self.codewords, *own_ids]
        self._check_words("", codeword_ids)
        for name, config in self._by_agency.items():
            config._check_words(f"agencies.{name}.", codeword_ids)
        for destination in self.notify:
            destination.check_route(codeword_ids, self.incidents.escalation_levels)
            with _at_key("notify.agencies"):
                for name in destination.agencies:
                    self.agency_named(name)
        return self

    def _check_words(self, heading: str, codeword_ids: Sequence[str]) -> None:
        for name, table in self.codewords.items():
            if name not in builtin_codewords() and not table.phrases:
                raise ValueError(
                    f"{heading}codewords.{name}: not a built-in codeword, so it needs "
                    f'phrases = ["..."]. {suggest(name, builtin_codewords())}'
                )
        for name in self.procedures:
            key = f"{heading}procedures.{name}"
            if name not in (*codeword_ids, *RAISED_BY_HAND):
                raise ValueError(f"{key}: there is no such codeword. {suggest(name, codeword_ids)}")
            try:
                for source_name in (None, *self.named_sources()):
                    self._own_procedures(name, source_name)
            except ValidationError as error:
                raise ValueError(f"{key}: {describe(error, Procedure)[0]}") from None

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        for cached in ("_by_agency", "_for_all"):  # they were worked out from the original
            vars(copy).pop(cached, None)
        return copy

    def agency_named(self, typed: str) -> str:
        """Its name as the config spells it. Raises ValueError if there is none."""
        for name in self.agencies:
            if name.casefold() == typed.strip().casefold():
                return name
        advice = suggest(typed, self.agencies) or "The config has no [agencies.NAME] table."
        raise ValueError(f'there is no agency "{typed}". {advice}')

    def for_agency(self, name: str | None) -> "Config":
        """As one agency sees it. None, or an agency since removed, has every agency's words."""
        if not self.agencies:
            return self
        return self._by_agency.get(name or "") or self._for_all

    @cached_property
    def _by_agency(self) -> dict[str, "Config"]:
        return {name: self._seen_by(agency) for name, agency in self.agencies.items()}

    def _seen_by(self, agency: AgencySettings) -> "Config":
        keys = {key: value for key, value in agency.given().items() if key in OwnKeys.model_fields}
        if keys.keys() & {"roster", "roster_file"}:  # parts of one list
            keys |= agency.model_dump(include={"roster", "roster_file", "roster_column"})
        # A crew keeps its agency's words on any source.
        outranked = dict.fromkeys(keys.keys() & {"profiles", "sensitivity"})
        keys["sources"] = tuple(each.model_copy(update=outranked) for each in self.sources)
        keys["upload"] = self.upload and self.upload.model_copy(update=outranked)
        keys["procedures"] = self.procedures | agency.procedures
        keys["codewords"] = self.codewords | {
            name: _overlay(self.codewords.get(name), table)
            for name, table in agency.codewords.items()
        }
        return self.model_copy(update=keys | {"agencies": {}})

    @cached_property
    def _for_all(self) -> "Config":
        everyone = (self, *self.agencies.values())
        roster = _once(unit for each in everyone for unit in each.roster)
        names = _once(name for each in everyone for name in each.dispatch_names)
        return self.model_copy(update={"roster": roster, "dispatch_names": names})

    def _parties(self, source: str | None) -> list["Config"]:
        """Whose words are listened for in a call of no agency."""
        lists = (self, self.named_sources().get(source or "", self))
        names_profiles = any("profiles" in each.model_fields_set for each in lists)
        return [*self._by_agency.values(), *([self] if names_profiles or not self.agencies else [])]

    def trial_ends(self, agency: str | None) -> date | None:
        """A call of no agency is everyone's, so it sounds once any agency is in service."""
        config = self.for_agency(agency)
        ends = [each.trial_until for each in config._by_agency.values() or [config]]
        return min(filter(None, ends)) if all(ends) else None

    def is_on_trial(self, agency: str | None, now_s: float) -> bool:
        ends = self.trial_ends(agency)
        return ends is not None and date.fromtimestamp(now_s) < ends

    def data_folder(self, given: Path | None = None) -> Path:
        """`given` is from the command line, which outranks the config."""
        return given or self.data_dir or default_data_dir()

    def named_files(self) -> dict[str, Path]:
        """The lists that are part of the config, by what a person would call each."""
        files = {"the roster file": self.roster_file, "the streets file": self.streets_file}
        files |= {f"the roster file of {name}": a.roster_file for name, a in self.agencies.items()}
        return {what: path for what, path in files.items() if path}

    def named_sources(self) -> dict[str, ChannelRules]:
        return {each.name: each for each in (*self.sources, self.upload) if each is not None}

    def source_of(self, channel: str) -> str | None:
        """A channel bears its source's name, or that and its own: "county/Fire Disp (101)"."""
        names = [name for name in self.named_sources() if f"{channel}/".startswith(f"{name}/")]
        return max(names, key=len, default=None)

    def profiles_for(self, source: str | None = None) -> list[Profile]:
        rules = self.named_sources().get(source or "", ChannelRules())
        names = self.profiles if rules.profiles is None else rules.profiles
        return [builtin_profiles()[_known_profile(name)] for name in names]

    def bundled_procedures(
        self, codeword: str, source: str | None = None, advisory: bool = False
    ) -> list[Procedure]:
        """That of each agency on the source, else general guidance."""
        agencies = [each.procedures.get(codeword) for each in self.profiles_for(source)]
        return [each for each in agencies if each] or [general_procedure(codeword, advisory)]

    def procedures_for(
        self, codeword: str, source: str | None = None, advisory: bool = False
    ) -> list[Procedure]:
        """With several agencies, that of each one that uses the codeword."""
        parties = self._parties(source)
        if len(parties) > 1:
            parties = [
                party
                for party in parties
                if any(each.id == codeword for each in party._own_codewords(source))
            ] or parties
        found = [e for party in parties for e in party._own_procedures(codeword, source, advisory)]
        return [each for at, each in enumerate(found) if each not in found[:at]]

    def _own_procedures(
        self, codeword: str, source: str | None, advisory: bool = False
    ) -> list[Procedure]:
        bundled = self.bundled_procedures(codeword, source, advisory)
        return with_changes(bundled, self.procedures.get(codeword))

    def codewords_for(self, source: str | None = None) -> tuple[Codeword, ...]:
        """The enabled codewords on one source, with every override applied."""
        by_id: dict[str, Codeword] = {}
        for party in self._parties(source):
            for each in party._own_codewords(source):
                by_id[each.id] = _widest(by_id[each.id], each) if each.id in by_id else each
        return tuple(by_id.values())

    def _own_codewords(self, source: str | None) -> tuple[Codeword, ...]:
        rules = self.named_sources().get(source or "", ChannelRules())
        sensitivity = self.sensitivity if rules.sensitivity is None else rules.sensitivity
        profiles = self.profiles_for(source)
        common = _ALWAYS_ON + (IN_EVERY_PROFILE if profiles else ())
        from_profiles = {name: CodewordSettings() for name in common}
        for profile in reversed(profiles):  # where agencies differ, the first listed wins
            from_profiles |= profile.codewords
        # A site that only tunes a built-in codeword does not add it to sources that lack it.
        added = [
            name
            for name, table in self.codewords.items()
            if table.phrases or "enabled" in table.model_fields_set
        ]
        wanted = {*from_profiles, *added}
        resolved = []
        for name in dict.fromkeys([*builtin_codewords(), *added]):
            table = _overlay(
                builtin_codewords().get(name), from_profiles.get(name), self.codewords.get(name)
            )
            if name in wanted and table.enabled:
                resolved.append(_resolve(name, table, sensitivity))
        return tuple(resolved)

    def spoken_alarms(self, source: str | None = None) -> list[Codeword]:
        """The codewords that sound an alert by being said."""
        return [
            each
            for each in self.codewords_for(source)
            if each.phrases and each.severity != "advisory" and not each.only_after_button
        ]


@contextmanager
def _at_key(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def _once(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _widest(one: Codeword, other: Codeword) -> Codeword:
    """Two agencies' forms of a codeword, as one that misses nothing that either would catch."""
    graver = max(one, other, key=lambda each: SEVERITY_ORDER[each.severity])
    return replace(
        graver,
        phrases=_once((*one.phrases, *other.phrases)),
        rewordings=_once((*one.rewordings, *other.rewordings)),
        sensitivity=max(one.sensitivity, other.sensitivity),
        exceptions=tuple(each for each in one.exceptions if each in other.exceptions),
        context=tuple(
            rule
            for rule in dict.fromkeys((*one.context, *other.context))
            if rule.then == "alert" or (rule in one.context and rule in other.context)
        ),
        only_after_button=one.only_after_button and other.only_after_button,
    )


def _overlay(*tables: CodewordSettings | None) -> CodewordSettings:
    keys: dict[str, object] = {}
    for table in filter(None, tables):
        # Phrases of one's own replace the rewordings too, and context rules the built-in weighing.
        keys |= {"rewordings": ()} if table.phrases else {}
        keys |= {"kind": None} if "context" in table.model_fields_set else {}
        keys |= table.given()
    return CodewordSettings().model_copy(update=keys)


def _resolve(name: str, table: CodewordSettings, default_sensitivity: float) -> Codeword:
    keys: dict[str, Any] = {key: value for key, value in table if key != "enabled"}
    keys["label"] = table.label or next(iter(table.phrases), name.replace("-", " ")).title()
    keys["meaning"] = table.meaning or "This site's own codeword."
    if table.sensitivity is None:
        keys["sensitivity"] = default_sensitivity
    return Codeword(id=name, **keys)
