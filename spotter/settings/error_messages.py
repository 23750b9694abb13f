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
# By the start of the validation library's name for the mistake. Braces take its limits.
_PLAIN_WORDS = {
    ("tuple", "list"): 'should be a list, such as ["a", "b"], or [[tables]] in double brackets',
    ("dict", "model"): "should be a table, under a [heading]",
    ("string_too_short", "too_short"): "cannot be empty",
    ("string_too_long",): "can have {max_length} characters at most. Shorten it",
    ("too_long",): "has more entries than the limit of {max_length}. Remove some",
    ("string_pattern",): "should be made of letters, digits and hyphens, and be short",
    ("string",): "should be text in quotation marks",
    ("path",): "should be a path in quotation marks",
    ("float", "finite"): "should be a number, with no quotation marks",
    ("int",): "should be a whole number, with no quotation marks",
    ("bool",): "should be true or false, with no quotation marks",
    ("greater_than_equal",): "should be {ge:.10g} or more",
    ("greater_than",): "should be more than {gt:.10g}",
    ("less_than_equal",): "should be less than or equal to {le:.10g}",
    ("less_than",): "should be less than {lt:.10g}",
    ("missing",): "is required",
    ("value_error",): "{error}",  # already ours
    ("",): "is not a value that this key can have. See docs/config.md",
}
# What the library adds to the path of a dictionary's key, or of a value that has several forms.
_NOT_A_KEY = re.compile(r"\[key\]|str|int|float|bool|constrained-\w+|[\w-]+\[.*\]")
# What people call a key, where spelling alone would not find it.
_ALSO_CALLED = {
    "roster": "units unit apparatus call_signs callsigns vehicles crews fleet",
    "roster_file": "units_file unit_file radios radio_ids radios_file aliases",
    "profiles": "department preset presets",
    "agencies": "departments services",
    "channels": "talkgroups talkgroup",
    "trial_until": "trial silent silent_until",
    "streets": "roads addresses street_names",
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
    lines: dict[str, str] = {}
    problems = error.errors(include_url=False)
    for problem in problems[:_MAX_SHOWN]:
        location, kind, limits = problem["loc"], problem["type"], problem.get("ctx", {})
        is_parent = any(
            other["loc"][: len(location)] == location != other["loc"] for other in problems
        )
        if kind == "too_short" and is_parent:
            continue  # a list is "empty" only because its items were refused
        if kind == "extra_forbidden":
            cause = f"unknown key. {_right_key(root, location)}"
        elif kind == "literal_error":
            choices = limits["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            cause = f"not a valid choice. {suggest(str(problem['input']), choices)}"
        else:
            words = next(words for starts, words in _PLAIN_WORDS.items() if kind.startswith(starts))
            cause = words.format(**limits)
        pasted = kind != "extra_forbidden" and unseen_in(problem["input"])
        if pasted and pasted not in cause:
            cause = f"{cause.rstrip('. ')}. It {pasted}"
        key = "".join(
            f"[{part + 1}]" if isinstance(part, int) else f".{part}"
            for part in location
            if kind == "extra_forbidden" or not _NOT_A_KEY.fullmatch(str(part))
        )
        lines.setdefault(key, f"{key[1:]}: {cause}" if key else cause)
    return list(lines.values())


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
    if name == "agency" and len(location) == 1:
        return 'Did you mean "profiles", or a table headed [agencies.NAME]?'
    if name in root.model_fields and "agencies" in location:
        return "It is the whole site's, so it belongs outside [agencies.NAME]."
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
