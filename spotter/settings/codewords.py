"""Codewords and their context rules, as written in the config and as resolved for a source."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from spotter.core.messages import Severity
from spotter.settings.base import Section, Sensitivity

MAX_PHRASE_CHARACTERS = 60
_MAX_REWORDING_CHARACTERS = 200
RAISED_BY_HAND = ("manual", "drill")  # the ids of console alerts that name no codeword


def _speakable(phrase: str) -> str:
    if not any(character.isalnum() for character in phrase):
        raise ValueError("a phrase needs at least one word")
    if len(phrase) > MAX_PHRASE_CHARACTERS:
        raise ValueError(f"a phrase can have {MAX_PHRASE_CHARACTERS} characters at most")
    return " ".join(phrase.split())


def _has_words(rewording: str) -> str:
    if not any(map(str.isalnum, rewording)) or len(rewording) > _MAX_REWORDING_CHARACTERS:
        raise ValueError('a rewording is a few words, such as "shot|shots fired"')
    return rewording


Phrase = Annotated[str, AfterValidator(_speakable)]
# Words in order, with "|" between alternatives: "shot|shots fired". Small words may come between.
Rewording = Annotated[str, AfterValidator(_has_words)]
# A covert codeword is meant to look routine. An open one is talked about all day.
CodewordKind = Literal["covert", "open", "either"]


class ContextRule(Section):
    """Applies when any one of its patterns fits. The first rule that applies decides."""

    then: Literal["alert", "review"] = "review"
    why: str = "an innocent use"
    before: tuple[str, ...] = ()  # words that end just before the codeword
    after: tuple[str, ...] = ()  # words that start just after it
    anywhere: tuple[str, ...] = ()
    boost: float = Field(0.0, ge=0, le=1)  # more sensitivity, for the form that crews are taught


class CodewordSettings(Section):
    """A `[codewords.ID]` table. Keys left out keep their built-in value."""

    phrases: tuple[Phrase, ...] = Field((), min_length=1, max_length=20)
    rewordings: tuple[Rewording, ...] = Field((), max_length=20)
    kind: CodewordKind | None = "either"  # None, so not weighed, where `context` is given alone
    label: str = ""
    meaning: str = ""
    severity: Severity = "emergency"
    sensitivity: Sensitivity | None = None
    enabled: bool = Field(True, strict=True)
    context: tuple[ContextRule, ...] = ()
    exceptions: tuple[Phrase, ...] = Field((), max_length=200)  # such as "Utah Street"
    prime_all: bool = True  # False: tell the model to expect the first phrase only
    only_after_button: bool = False  # listened for only while an emergency button's mic is open
    review_only: bool = False  # it goes to review where it would have alerted


@dataclass(frozen=True, slots=True)
class Codeword:
    id: str
    label: str
    meaning: str
    severity: Severity
    phrases: tuple[str, ...]  # empty for signals that are not spoken
    sensitivity: float
    context: tuple[ContextRule, ...] = ()
    prime_all: bool = True
    only_after_button: bool = False
    review_only: bool = False
    exceptions: tuple[str, ...] = ()
    rewordings: tuple[str, ...] = ()
    kind: CodewordKind | None = None
