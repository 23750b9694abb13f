"""The `[procedures]` tables: the bundled procedures, and a site's changes laid over them."""

import re
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from spotter.settings.base import Section, read_bundled
from spotter.settings.error_messages import suggest
from spotter.settings.incidents import Amount

THIS_SITE = "This site"
PLACEHOLDER = re.compile(r"\{(\w+)\}")
_PLACEHOLDER_NAMES = ("unit", "location", "channel", "codeword", "minutes")
_NEEDS_STEPS = 'a procedure needs some steps, such as steps = ["Call the police"]'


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
    unless: PartId | None = None  # an answer that does away with it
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
    # Raised rather than refused, since configs and stored incidents may already hold a 0.
    after_s: Annotated[Amount, AfterValidator(lambda given_s: max(given_s, 1.0))]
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
            _require(step.unless, branch_ids, "branch")
        for timer in self.timers:
            _require(timer.when, branch_ids, "branch")
            for name in sorted(timer.refers_to):
                _require(name, ids, "step or branch")
        return self


def _require(name: str | None, known: list[str], kind: str) -> None:
    if name is not None and name not in known:
        raise ValueError(f'there is no {kind} with id = "{name}". {suggest(name, known)}')


def procedures_in(tables: dict[str, Any]) -> dict[str, Procedure]:
    """The procedures of a file in `config/`. One's `then` names the `parts` that it ends with."""
    procedures = {}
    for codeword, own in tables["procedures"].items():
        table = {"agency": tables["agency"], "document": tables.get("document"), **own}
        for name in table.pop("then", ()):
            table |= {key: table.get(key, []) + more for key, more in tables["parts"][name].items()}
        marked = _with_authors(
            ProcedureTable.model_validate(table),
            lambda part: "agency" if part.cite else "suggestion",
        )
        procedures[codeword] = Procedure.model_validate(marked)
    return procedures


@cache
def general_procedures() -> dict[str, Procedure]:
    return procedures_in(read_bundled("procedures.toml"))


def general_procedure(codeword: str, advisory: bool) -> Procedure:
    general = general_procedures()
    return general.get(codeword, general["any-advisory" if advisory else "any-alert"])


def with_changes(bundled: list[Procedure], changes: ProcedureChanges | None) -> list[Procedure]:
    """Each key that the site names is replaced, and the rest stays. Raises ValidationError."""
    if changes is None:
        return bundled
    own = _with_authors(changes, lambda _: "site")
    # General guidance only stands in for steps that nobody has written.
    if own.pop("replace", False) or (changes.steps and not bundled[0].document):
        return [Procedure.model_validate({"agency": THIS_SITE} | own)]
    if changes.steps:  # one checklist, however many agencies have the codeword
        return [_overlaid(bundled[0], {"agency": THIS_SITE} | own)]
    return [_overlaid(each, own) for each in bundled]


def _overlaid(base: Procedure, own: dict[str, Any]) -> Procedure:
    """Bundled parts that hang on something that the site took away go with it."""
    table = dict(base) | own
    if "branches" not in own and "steps" in own:
        needed = {part.when for part in (*own["steps"], *own.get("timers", ()))}
        needed |= {name for timer in own.get("timers", ()) for name in timer.refers_to}
        needed |= {step.unless for step in own["steps"]}
        taken = {step.id for step in own["steps"]}
        if not needed & {each.id for each in base.branches} - taken:
            table["branches"] = ()
    branch_ids = {None, *(each.id for each in table["branches"])}
    if "steps" not in own:
        old_words = {each.text for each in base.say} if "say" in own else set()
        table["steps"] = [
            step.model_copy(
                update={
                    "say": None if step.say in old_words else step.say,
                    "unless": step.unless if step.unless in branch_ids else None,
                }
            )
            for step in base.steps
            if step.when in branch_ids and (step.id is None or step.id not in branch_ids)
        ]
    if "timers" not in own:
        ids = branch_ids | {step.id for step in table["steps"]}
        table["timers"] = [
            timer for timer in base.timers if timer.when in branch_ids and timer.refers_to <= ids
        ]
    return Procedure.model_validate(table)


def _with_authors(table: ProcedureTable, author_of: Callable[[Sourced], Author]) -> dict[str, Any]:
    """The keys that the table names, with every line marked as its author's."""

    def mark(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(mark, value))
        if isinstance(value, Sourced):
            return value.model_copy(update={"author": author_of(value)})
        return value

    return {key: mark(value) for key, value in table.given().items()}
