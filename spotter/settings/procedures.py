"""Reads the bundled procedures, and lays a site's changes over them."""

import tomllib
from collections.abc import Callable
from functools import cache
from typing import Any

from spotter.core.resources import CONFIG_DIR
from spotter.settings.incidents import (
    Author,
    Procedure,
    ProcedureChanges,
    ProcedureTable,
    Sourced,
)

THIS_SITE = "This site"


def read_bundled(tables: dict[str, Any]) -> dict[str, Procedure]:
    """The procedures of a file in `config/`. One's `then` names the `parts` that it ends with."""
    procedures = {}
    for codeword, own in tables["procedures"].items():
        table = {"agency": tables["agency"], "document": tables.get("document"), **own}
        for name in table.pop("then", ()):
            table |= {key: table.get(key, []) + more for key, more in tables["parts"][name].items()}
        signed = _signed(
            ProcedureTable.model_validate(table),
            lambda part: "agency" if part.cite else "suggestion",
        )
        procedures[codeword] = Procedure.model_validate(signed)
    return procedures


@cache
def general_procedures() -> dict[str, Procedure]:
    return read_bundled(tomllib.loads((CONFIG_DIR / "procedures.toml").read_text("utf-8")))


def general_procedure(codeword: str, advisory: bool) -> Procedure:
    general = general_procedures()
    return general.get(codeword, general["any-advisory" if advisory else "any-alert"])


def changed(bundled: list[Procedure], changes: ProcedureChanges | None) -> list[Procedure]:
    """Each key that the site names is replaced, and the rest stays. Raises ValidationError."""
    if changes is None:
        return bundled
    own = _signed(changes, lambda _: "site")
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
        taken = {step.id for step in own["steps"]}
        if not needed & {each.id for each in base.branches} - taken:
            table["branches"] = ()
    branch_ids = {None, *(each.id for each in table["branches"])}
    if "steps" not in own:
        old_words = {each.text for each in base.say} if "say" in own else set()
        table["steps"] = [
            step.model_copy(update={"say": None}) if step.say in old_words else step
            for step in base.steps
            if step.when in branch_ids and (step.id is None or step.id not in branch_ids)
        ]
    if "timers" not in own:
        ids = branch_ids | {step.id for step in table["steps"]}
        table["timers"] = [
            timer for timer in base.timers if timer.when in branch_ids and timer.refers_to <= ids
        ]
    return Procedure.model_validate(table)


def _signed(table: ProcedureTable, author_of: Callable[[Sourced], Author]) -> dict[str, Any]:
    """The keys that the table names, with every line marked as its author's."""

    def sign(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(sign, value))
        if isinstance(value, Sourced):
            return value.model_copy(update={"author": author_of(value)})
        return value

    return {key: sign(getattr(table, key)) for key in table.model_fields_set}
