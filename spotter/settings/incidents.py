"""The `[incidents]` and `[procedures]` tables."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from spotter.settings.base import Section
from spotter.settings.mistakes import suggest

PLACEHOLDER = re.compile(r"\{(\w+)\}")
_PLACEHOLDER_NAMES = ("unit", "channel", "codeword", "minutes")
_NEEDS_STEPS = 'a procedure needs some steps, such as steps = ["Call the police"]'

Amount = Annotated[float, Field(ge=0, le=1e7, strict=True, allow_inf_nan=False)]


class IncidentSettings(Section):
    escalate_after_s: Amount = Field(60, gt=0)
    escalation_levels: int = Field(3, ge=0, le=100, strict=True)
    sound_again_after_s: Amount | None = None  # None: at once, if it has been acknowledged
    traffic_before_s: Amount = Field(60, le=600)
    traffic_after_s: Amount = Field(120, le=3600)
    keep_audio_hours: Amount = 24
    keep_audio_mb: Amount = 1000
    keep_text_days: Amount = 7
    keep_reviews_days: Amount = 30
    keep_incidents_days: Amount | None = Field(None, gt=0)  # after closing; None: until removed


def _known_placeholders(text: str) -> str:
    for name in PLACEHOLDER.findall(text):
        if name not in _PLACEHOLDER_NAMES:
            raise ValueError(f"{{{name}}} cannot be filled in. {suggest(name, _PLACEHOLDER_NAMES)}")
    return text


Text = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=1000),
    AfterValidator(_known_placeholders),
]
PartId = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,39}$")]
Author = Literal["agency", "suggestion", "site"]


class Sourced(Section):
    """A part of a procedure, and whose it is."""

    cite: Text | None = None  # the section of the document that it restates
    # Set from the file that it was read from. Incidents stored by the first release lack it.
    author: Author | None = None


class Line(Sourced):
    text: Text

    @model_validator(mode="before")
    @classmethod
    def _from_plain_text(cls, value: Any) -> Any:
        return {"text": value} if isinstance(value, str) else value


class Spoken(Line):
    cue: Text | None = None  # when or how to say it; never spoken


class Step(Line):
    id: PartId | None = None  # needed only if a timer refers to it
    say: Text | None = None
    say_cite: Text | None = None  # an agency may set a step and leave its wording open
    when: PartId | None = None  # shown only on this branch
    asks_ago: bool = False  # its timers count from a moment that the dispatcher supplies


class Branch(Sourced):
    """One answer to a question. Branches with the same question exclude one another."""

    id: PartId
    question: Text
    answer: Text
    when: PartId | None = None
    on_duress: bool = False  # chosen unasked when the open microphone carries a codeword or threat


class Timer(Sourced):
    text: Text  # what to do when it falls due
    after_s: Amount = Field(ge=1)
    repeats: bool = False
    starts_on: PartId | None = None  # a step or branch; otherwise the alert
    due_on: tuple[PartId, ...] = ()  # answers that leave nothing to wait for
    stops_on: tuple[PartId, ...] = ()
    when: PartId | None = None

    @property
    def refers_to(self) -> set[str]:
        return {each for each in (self.starts_on, *self.due_on, *self.stops_on) if each}


class Reference(Sourced):
    title: Text
    lines: tuple[Text, ...]


class ProcedureTable(Section):
    """A `[procedures.ID]` table, which may refer to parts of the procedure that it changes."""

    title: Text | None = None
    agency: Text | None = None
    document: Text | None = None  # what its citations refer to
    summary: Line | None = None
    say: tuple[Spoken, ...] = Field((), max_length=20)
    do_not: tuple[Line, ...] = Field((), max_length=20)
    steps: tuple[Step, ...] = Field((), max_length=50)
    branches: tuple[Branch, ...] = Field((), max_length=20)
    timers: tuple[Timer, ...] = Field((), max_length=20)
    reference: tuple[Reference, ...] = Field((), max_length=20)
    watch_unit: bool = False


class ProcedureChanges(ProcedureTable):
    replace: bool = Field(False, strict=True)  # keep nothing of the bundled procedure

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not self.model_fields_set:
            raise ValueError(_NEEDS_STEPS)
        return self


class Procedure(ProcedureTable):
    """A whole procedure, as an incident keeps it."""

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        if not (self.steps or self.say or self.do_not or self.summary):
            raise ValueError(_NEEDS_STEPS)
        branch_ids = [branch.id for branch in self.branches]
        ids = [step.id for step in self.steps if step.id] + branch_ids
        if repeated := next((each for each in ids if ids.count(each) > 1), None):
            raise ValueError(f'the id "{repeated}" is used twice')
        for number, branch in enumerate(self.branches):
            _require(branch.when, branch_ids[:number], "earlier branch")
        for step in self.steps:
            _require(step.when, branch_ids, "branch")
        for timer in self.timers:
            _require(timer.when, branch_ids, "branch")
            for name in sorted(timer.refers_to):
                _require(name, ids, "step or branch")
        return self


def _require(name: str | None, known: list[str], kind: str) -> None:
    if name is not None and name not in known:
        raise ValueError(f'there is no {kind} with id = "{name}". {suggest(name, known)}')
