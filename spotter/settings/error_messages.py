"""Turns mistakes in a config into messages that name the key, the cause and the fix."""

import os
import re
import typing
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from pydantic import BaseModel, ValidationError
from rapidfuzz import fuzz, process

_MAX_SHOWN = 8
_PLAIN_WORDS = {
    "tuple_type": 'should be a list, such as ["a", "b"], or [[tables]] in double brackets',
    "dict_type": "should be a table, under a [heading]",
    "model_type": "should be a table, under a [heading]",
    "string_type": "should be text in quotation marks",
    "float_type": "should be a number, with no quotation marks",
    "int_type": "should be a whole number, with no quotation marks",
    "bool_type": "should be true or false, with no quotation marks",
    "missing": "is required",
    "too_short": "cannot be empty",
    "string_pattern_mismatch": "should be made of letters, digits and hyphens",
}
# What people call a key, where spelling alone would not find it.
_ALSO_CALLED = {
    "roster": "units unit apparatus call_signs callsigns vehicles crews fleet",
    "roster_file": "units_file unit_file radios radio_ids radios_file aliases",
    "profiles": "agency agencies department preset presets",
    "sensitivity": "threshold confidence",
    "model": "whisper whisper_model size",
    "codewords": "keywords keyword triggers",
    "phrases": "words word keywords text",
    "enabled": "active on disabled off",
    "severity": "priority level",
    "sources": "input inputs feeds feed audio",
    "folder": "path dir directory watch",
    "stream": "url address",
    "device": "input mic microphone card soundcard",
    "notify": "notifications notification alerts webhook webhooks destinations email",
    "url": "address webhook endpoint to",
    "key": "api_key apikey password token secret",
    "console": "web http server ui",
    "host": "ip bind listen address",
    "data_dir": "data database db storage",
    "steps": "checklist actions",
    "say": "reply script",
    "do_not": "dont cautions warnings",
}
_ESCAPED = re.compile(r"[\x00-\x1f]")
_WINDOWS_PATH = (
    "Between double quotes a backslash starts an escape, so a Windows path with backslashes needs "
    "single quotes, as in 'C:\\calls', or forward slashes."
)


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
            cause = f"unknown key. {_right_key(root, location)}"
        elif problem["type"] == "literal_error":
            choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            cause = f"not a valid choice. {suggest(str(problem['input']), choices)}"
        else:
            cause = _PLAIN_WORDS.get(problem["type"], problem["msg"])
            cause = cause.removeprefix("Value error, ").removeprefix("Input ")
        pasted = problem["type"] != "extra_forbidden" and unseen_in(problem["input"])
        if pasted and pasted not in cause:
            cause = f"{cause.rstrip('. ')}. It {pasted}"
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
        lines.append(f"{key[1:]}: {cause}" if key else cause)
    return lines


def unseen_in(value: object) -> str | None:
    """Says so if text holds a character that looks like a space, or like nothing."""
    for character in value if isinstance(value, str) else "":
        if character != " " and unicodedata.category(character) in ("Zs", "Cf"):
            is_blank = unicodedata.category(character) == "Zs"
            kind = "a non-breaking space" if is_blank else "an invisible character"
            return (
                f"holds {kind} (U+{ord(character):04X}), as text pasted from a web page or "
                "document often does. Delete it, and type that part again."
            )
    return None


def syntax_hint(text: str, message: str) -> str:
    """The likely cause of what TOML refused, judged by the line that `message` names."""
    lines = text.split("\n")
    place = re.search(r"at line (\d+), column (\d+)", message)
    line = lines[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if place and (pasted := unseen_in(line[int(place[2]) - 1 :][:1])):
        return f"That line {pasted}"
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return 'Replace curly quotation marks with straight ones (").'
    if "\\" in line:
        return _WINDOWS_PATH
    if line.lstrip().startswith("```"):
        return "Delete the ``` lines, which came with a pasted example."
    if re.search("twice|overwrite", message):
        return "That key or table is already set further up. Keep one."
    return 'Lines look like key = "text", key = 0.5, key = true or [table].'


def path_problem(written: str, found_at: Path) -> str | None:
    """Why a path that leads nowhere cannot be what was meant."""
    if os.path.exists(found_at):
        return None
    if _ESCAPED.search(written):  # "C:\temp" is valid TOML, with a tab in it
        return f"part of this path was lost. {_WINDOWS_PATH}"
    if os.name != "nt" and "\\" in written:
        return (
            "this is a Windows path with backslashes. On this computer, paths look like /srv/calls."
        )
    pasted = unseen_in(written)
    return pasted and f"there is no such path. It {pasted}"


def _right_key(root: type[BaseModel], location: Sequence[int | str]) -> str:
    name, table = str(location[-1]), root
    for part in location[:-1]:
        field = table.model_fields.get(str(part))
        table = (field and _model_inside(field.annotation)) or table
    meant = [name, *(key for key, names in _ALSO_CALLED.items() if name in names.split())]
    if pasted := unseen_in(name):
        return f"It {pasted}"
    if name in root.model_fields:
        return "It belongs at the top of the file, above the first [heading]."
    if key := next((each for each in meant if each in table.model_fields), None):
        return f'Did you mean "{key}"?'
    if key := next((each for each in meant if each in root.model_fields), None):
        return f'Did you mean "{key}", at the top of the file, above the first [heading]?'
    is_misspelt = process.extractOne(
        name, list(table.model_fields), scorer=fuzz.ratio, score_cutoff=80
    )
    if not is_misspelt and (headings := _headings_with(root, name)):
        return f"It belongs under {' or '.join(headings)}."
    return suggest(name, table.model_fields)


def _headings_with(root: type[BaseModel], key: str) -> list[str]:
    forms: dict[object, str] = {tuple: "[[{}]]", dict: "[{}.ID]"}
    return [
        forms.get(typing.get_origin(field.annotation), "[{}]").format(name)
        for name, field in root.model_fields.items()
        if (table := _model_inside(field.annotation)) and key in table.model_fields
    ]


def _model_inside(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_inside, typing.get_args(annotation))), None)
