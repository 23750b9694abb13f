"""Says what is wrong with a request in our words, not the validation library's."""

from collections.abc import Mapping
from typing import Any

from spotter.console.limits import Refusal

# By pydantic's type of error, or else by that type's first word.
_WORDS = {
    "missing": "is required",
    "literal_error": "should be {expected}",
    "value_error": "{error}",
    "string_too_long": "is too long: the limit is {max_length} characters",
    "string_too_short": "cannot be empty",
    "string_pattern_mismatch": "holds a character that is not allowed there",
    "too_long": "has too many entries: the limit is {max_length}",
    "too_short": "cannot be empty",
    "greater_than": "should be more than {gt}",
    "greater_than_equal": "should be {ge} or more",
    "less_than": "should be less than {lt}",
    "less_than_equal": "should be {le} or less",
    "string": "should be text",
    "int": "should be a whole number",
    "float": "should be a number",
    "finite": "should be a number",
    "bool": "should be true or false",
    "list": "should be a list",
    "datetime": "should be a time such as 2027-03-01T14:30",
    "date": "should be a date such as 2027-03-01",
}


def refusal_for(mistake: Mapping[str, Any]) -> Refusal:
    """Takes one of the `errors()` of a failed validation."""
    names = [part for part in mistake["loc"] if isinstance(part, str)]
    if not names:
        return Refusal(400, 'The body should be a JSON object, such as {"by": "Desk 1"}.')
    kind = mistake["type"]
    words = _WORDS.get(kind) or _WORDS.get(kind.partition("_")[0], "cannot be understood")
    return Refusal(400, f"{names[-1]}: {words.format_map(mistake.get('ctx', {})).rstrip('.')}.")
