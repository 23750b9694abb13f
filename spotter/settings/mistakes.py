"""Turns validation errors into messages that name the key and the fix."""

import typing
from collections.abc import Iterable, Sequence

from pydantic import BaseModel, ValidationError
from rapidfuzz import fuzz, process

_MAX_SHOWN = 8
_PLAIN_WORDS = {
    "tuple_type": 'should be a list, such as ["a", "b"], or [[tables]] in double brackets',
    "dict_type": "should be a table, under a [heading]",
    "model_type": "should be a table, under a [heading]",
    "string_type": "should be text in quotation marks",
    "float_type": "should be a number, with no quotation marks",
    "bool_type": "should be true or false, with no quotation marks",
    "missing": "is required",
    "too_short": "cannot be empty",
    "string_pattern_mismatch": "should be made of letters, digits and hyphens",
}


def suggest(name: str, valid: Iterable[str]) -> str:
    choices = list(valid)
    nearest = process.extractOne(name.lower(), choices, scorer=fuzz.ratio)
    if nearest is None:
        return ""
    if nearest[1] >= 60:
        return f'Did you mean "{nearest[0]}"?'
    return f'The nearest is "{nearest[0]}"; choose from: {", ".join(choices)}.'


def describe(error: ValidationError, root: type[BaseModel]) -> list[str]:
    lines = []
    problems = error.errors(include_url=False)
    for problem in problems[:_MAX_SHOWN]:
        location = problem["loc"]
        if any(other["loc"][:-1] == location for other in problems if other["loc"]):
            continue  # a list is "empty" only because its items were refused
        if problem["type"] == "extra_forbidden":
            cause = f"unknown key. {suggest(str(location[-1]), _keys_at(root, location[:-1]))}"
        elif problem["type"] == "literal_error":
            choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            cause = f"not a valid choice. {suggest(str(problem['input']), choices)}"
        else:
            cause = _PLAIN_WORDS.get(problem["type"], problem["msg"])
            cause = cause.removeprefix("Value error, ").removeprefix("Input ")
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
        lines.append(f"{key[1:]}: {cause}" if key else cause)
    return lines


def _keys_at(model: type[BaseModel], location: Sequence[int | str]) -> list[str]:
    for part in location:
        field = model.model_fields.get(str(part))
        model = (field and _model_inside(field.annotation)) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_inside(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_inside, typing.get_args(annotation))), None)
