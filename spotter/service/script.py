"""An on-air test as it stands at one moment, and the script that it begins with."""

import secrets
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field

from spotter.core.errors import RefusedError
from spotter.core.events import Json
from spotter.core.sanitise import one_line
from spotter.settings.codewords import Codeword
from spotter.settings.config import Config
from spotter.settings.roster import load_roster
from spotter.spotting.channel import try_text
from spotter.spotting.rules import Rules
from spotter.text.units import same_crew, same_unit

MAX_CALLS = 100

Name = Annotated[str, Field(max_length=100), AfterValidator(one_line)]


class Plan(BaseModel, frozen=True):
    """What the supervisor chooses."""

    site: Name = ""
    agency: Name | None = None
    channel: str = Field(max_length=500)
    crews: tuple[Name, ...] = Field(max_length=20)
    codewords: tuple[Name, ...] = Field(max_length=20)
    minutes: int = Field(30, ge=1, le=120)
    least_caught_percent: float = Field(90, gt=0, le=100)
    most_false_per_week: float | None = Field(None, ge=0, le=10_000)


@dataclass(frozen=True, slots=True)
class Reading:
    """The transmission in which a line was read."""

    transmission_id: str
    at_s: float
    text: str
    unit: str | None
    alerted: tuple[str, ...] = ()  # codewords
    reviewed: tuple[str, ...] = ()
    delay_s: float | None = None  # from the end of the speech to the alert
    was_real: bool = False  # it was not taken for a drill
    taken_for: str | None = None  # the id of a line, if it was


@dataclass(frozen=True, slots=True)
class Line:
    number: int
    codeword: str  # that it holds, or sounds like
    label: str
    is_call: bool
    unit: str
    words: str  # what sets it apart from the crew's other lines
    text: str
    reading: Reading | None = None
    is_struck: bool = False  # the crew did not read it
    corrected_by: str | None = None
    incident_ids: tuple[str, ...] = ()  # those that its reading was a call of
    is_erased: bool = False  # its clip and the words that were heard are gone

    @property
    def is_open(self) -> bool:
        return not (self.reading or self.is_struck)

    @property
    def is_caught(self) -> bool:
        return bool(self.is_call and self.reading and self.codeword in self.reading.alerted)


@dataclass(frozen=True, slots=True)
class OnAirTest:
    id: str
    plan: Plan
    made_at_s: float
    lines: tuple[Line, ...]
    started_by: str | None = None
    from_s: float = 0.0
    until_s: float = 0.0
    has_ended: bool = False  # so that a clock that is set back cannot start it again
    settings: Json | None = None  # as it started
    settings_changed: bool = False
    not_lines: tuple[str, ...] = ()  # transmissions that a person has said are no line's
    signed: Json | None = None  # the report as it was signed

    def stage(self, now_s: float) -> Literal["planned", "running", "ended", "signed"]:
        if self.signed:
            return "signed"
        if not self.started_by:
            return "planned"
        return "ended" if self.has_ended or now_s >= self.until_s else "running"

    def with_line(self, line: Line) -> "OnAirTest":
        lines = (line if each.number == line.number else each for each in self.lines)
        return replace(self, lines=tuple(lines))

    def with_erased(self, line: Line) -> "OnAirTest":
        """The line's result stays, so no figure changes, even in a signed report."""
        reading = line.reading and replace(line.reading, text="")
        test = self.with_line(replace(line, reading=reading, is_erased=True))
        if not self.signed:
            return test
        lines = [
            each | {"reading": each["reading"] | {"text": ""}, "is_erased": True}
            if each["number"] == line.number
            else each
            for each in self.signed["lines"]
        ]
        return replace(test, signed=self.signed | {"lines": lines})


def alarms_on(config: Config, agency: str | None, channel: str) -> dict[str, Codeword]:
    alarms = config.for_agency(agency).spoken_alarms(config.source_of(channel))
    return {each.id: each for each in alarms}


def plan_test(plan: Plan, config: Config, now_s: float) -> OnAirTest:
    """Each line is tried as text, since one that is not known for the drill's would page people."""
    alarms = alarms_on(config, plan.agency, plan.channel)
    crews = [
        crew
        for at, crew in enumerate(plan.crews)
        if crew and not any(same_crew(crew, other) for other in plan.crews[:at])
    ]
    if unknown := [name for name in plan.codewords if name not in alarms]:
        raise RefusedError(f'"{unknown[0]}" sounds no alarm on {plan.channel}. Leave it out.')
    codewords = [alarms[name] for name in dict.fromkeys(plan.codewords)]
    if not 0 < len(crews) * len(codewords) <= MAX_CALLS:
        raise RefusedError(
            f"Choose at least one crew and one codeword, and at most {MAX_CALLS} calls in all."
        )
    own = config.for_agency(plan.agency)
    rules = Rules(own, load_roster(own), config.source_of(plan.channel))
    wording = tomllib.loads(Path(__file__).with_name("script.toml").read_text("utf-8"))
    centre = next(iter(own.dispatch_names), "Dispatch")
    lines: list[Line] = []

    def add(crew: str, codeword: Codeword, is_call: bool, choices: Sequence[str]) -> None:
        turn = len(lines) % len(wording["calls"])
        for words, shape in product(choices, wording["calls"][turn:] + wording["calls"][:turn]):
            text = shape.format(centre=centre, unit=crew, words=words)
            alerts = [each for each in try_text(rules, text).findings if each.tier == "alert"]
            raised = [(each.codeword, same_unit(each.unit, crew)) for each in alerts]
            if raised == [(codeword.id, True)] * is_call:
                about = codeword.id, codeword.label, is_call, crew, words, text
                lines.append(Line(len(lines) + 1, *about))
                return
        if is_call:
            raise RefusedError(
                f'"{text}" would not be known as {codeword.label} from {crew} alone. Give the '
                "call sign as it is said on the air, and put it in the roster if it is unusual."
            )

    # One line for each crew and codeword, so that a call that is made twice always sounds.
    for at, codeword in enumerate(codewords):
        for crew in crews:
            add(crew, codeword, True, codeword.phrases)
        alike = wording["sound_alikes"].get(codeword.id, wording["routine"])
        add(crews[at % len(crews)], codeword, False, [alike])
    plan = plan.model_copy(update={"crews": tuple(crews)})
    return OnAirTest(secrets.token_hex(6), plan, now_s, tuple(lines))
