"""The whole config, and the codewords and procedures that it selects."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, StringConstraints, ValidationError, model_validator

from spotter.core.resources import CONFIG_DIR, default_data_dir
from spotter.settings.base import ConfigPath, Section, Sensitivity, read_bundled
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

MAX_CODEWORDS = 500
MAX_ROSTER_UNITS = 5000
# The button and the talk that follows it mean the same everywhere, even with no profile.
_ALWAYS_ON = ("emergency-button", "threat")
# Every fire service uses these, whether or not an agency's document on duress mentions them.
IN_EVERY_PROFILE = ("mayday", "emergency-traffic", "abandon", "shots-fired", "active-shooter")


class Profile(Section):
    """One agency's file in `config/profiles/`."""

    agency: str
    codewords: dict[str, CodewordSettings]  # each overrides `config/codewords.toml` key by key
    procedures: dict[str, Procedure] = Field({})


@cache
def builtin_profiles() -> dict[str, Profile]:
    profiles = {}
    for path in sorted((CONFIG_DIR / "profiles").glob("*.toml")):
        tables = read_bundled(path)
        profiles[path.stem] = Profile(
            agency=tables["agency"], codewords=tables["codewords"], procedures=procedures_in(tables)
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


class Config(Section):
    profiles: tuple[ProfileName, ...] = Field(default_factory=lambda: tuple(builtin_profiles()))
    model: str = Field("small", min_length=1)
    sensitivity: Sensitivity = 0.5
    roster: tuple[str, ...] = Field((), max_length=MAX_ROSTER_UNITS)
    roster_file: ConfigPath | None = None
    dispatch_radios: tuple[str | int, ...] = ()
    dispatch_names: tuple[str, ...] = ()  # what crews call the centre, besides "Dispatch"
    data_dir: ConfigPath | None = None
    codewords: dict[CodewordId, CodewordSettings] = Field({}, max_length=MAX_CODEWORDS)
    pronunciations: dict[PronouncedWord, WaysToSay] = Field({}, max_length=MAX_PRONUNCIATIONS)
    procedures: dict[CodewordId, ProcedureChanges] = Field({})
    sources: tuple[SourceSettings, ...] = ()
    upload: UploadSettings | None = None
    notify: tuple[NotifySettings, ...] = ()
    recogniser: RecogniserSettings = RecogniserSettings()
    incidents: IncidentSettings = IncidentSettings()
    console: ConsoleSettings = ConsoleSettings()
    supervision: SupervisionSettings = SupervisionSettings()

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name, table in self.codewords.items():
            if name not in builtin_codewords() and not table.phrases:
                raise ValueError(
                    f"codewords.{name}: not a built-in codeword, so it needs "
                    f'phrases = ["..."]. {suggest(name, builtin_codewords())}'
                )
        for source in self.named_sources().values():
            for profile in source.profiles or ():
                _known_profile(profile)
        codeword_ids = [*builtin_codewords(), *self.codewords]
        for destination in self.notify:
            destination.check_route(codeword_ids, self.incidents.escalation_levels)
        for name in self.procedures:
            if name not in (*codeword_ids, *RAISED_BY_HAND):
                raise ValueError(
                    f"procedures.{name}: there is no such codeword. {suggest(name, codeword_ids)}"
                )
            try:
                for source_name in (None, *self.named_sources()):
                    self.procedures_for(name, source_name)
            except ValidationError as error:
                raise ValueError(f"procedures.{name}: {describe(error, Procedure)[0]}") from None
        return self

    def data_folder(self, given: Path | None = None) -> Path:
        """`given` is from the command line, which outranks the config."""
        return given or self.data_dir or default_data_dir()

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
        bundled = self.bundled_procedures(codeword, source, advisory)
        return with_changes(bundled, self.procedures.get(codeword))

    def codewords_for(self, source: str | None = None) -> tuple[Codeword, ...]:
        """The enabled codewords on one source, with every override applied."""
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
