"""Turns the labelled sentences into what the tagger is trained on."""

import csv
import random
import re
from dataclasses import dataclass, replace
from pathlib import Path

from patterns import SLOTS, drawn, filled

from spotter.settings.config import Config
from spotter.settings.word_lists import words_of
from spotter.spotting.rules import Rules
from spotter.spotting.tagger.features import features_of
from spotter.spotting.tagger.network import ROLES
from spotter.spotting.units.tokens import Token, tokenise
from spotter.spotting.uses import Use, find_uses, with_known
from spotter.text.matching import find_matches, overlap
from spotter.text.units import crew_key
from spotter.text.words import split_words

RULES = Rules(Config.model_validate({"codewords": {"own": {"phrases": SLOTS["own"]}}}))
_MARK = re.compile(r"\[([^\[\]|]+)\|([scam])\]")
_MARKED_ROLES = {"s": "caller", "c": "called", "a": "about", "m": "mentioned"}
NOT_THE_CREW = frozenset(("called", "mentioned", "none"))
_NEAR_LIKENESS = 0.85  # "abandoned", which the audio may be taken to hold "abandon"
_TOLD_AFTER = {
    "mayday": "crew-trapped",
    "firefighter-needs-help": "crew-threatened",
    "rapid-police-response": "crew-threatened",
    "hostile-incident": "crew-threatened",
}
_TOLD_WEIGHT = 5
_OWN = ["codeword", "kind:either"]  # all that is known of a site's own codeword
# Their routine uses are of kinds that any codeword has: denials, drills and talk about it.
_LIKE_ANY = {f"codeword:{name}" for name in ("mayday", "firefighter-needs-help", "shots-fired")}


@dataclass(frozen=True)
class Example:
    rows: list[list[str]]
    roles: dict[int, frozenset[str]]  # by token: the roles that the labels allow
    calls: list[list[int]]  # in each list of tokens, one at least is a call
    innocent: list[int]
    by_dispatch: bool | None
    danger: str | None = None  # one of DANGERS, "-" for none, or None if it is not known


def read_examples(path: Path, draws: int = 0) -> list[Example]:
    """With `draws`, the table holds patterns, and each gives that many sentences."""
    chance = random.Random(path.name)
    with path.open(encoding="utf-8", newline="") as table:
        rows = list(csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE))
    if draws:
        rows = [drawn(row, chance) for row in rows for _ in range(draws)]
    for row in rows:
        if chance.random() < 0.2:
            row["text"] = re.sub(r"\bDispatch\b", filled("<town>", chance), row["text"])
    told = [_example(each) for each in map(_without_its_codeword, rows) if each and not draws]
    return [example for example in map(_example, rows) if example.rows] + told * _TOLD_WEIGHT


def _without_its_codeword(row: dict[str, str]) -> dict[str, str] | None:
    """What a crew says of itself after "Mayday" is danger in plain words, and varied."""
    danger = _TOLD_AFTER.get(row["codeword"])
    codewords = [each for each in RULES.codewords if each.id == row["codeword"]]
    if not danger or row.get("speaker") != "crew":
        return None
    clauses = re.split(r"(?<=[,.!]) ", row["text"])
    text = " ".join(each for each in clauses if not find_uses(each, codewords))
    words = {word.text for word in split_words(text)}
    if words.isdisjoint(words_of("first_person")) or len(words) < 6:
        return None
    if danger == "crew-threatened" and words.isdisjoint(words_of("danger")):
        return None
    return {"text": _unmarked(text)[0], "codeword": "-", "unit": "-", "danger": danger}


def as_a_sites_own(example: Example) -> Example | None:
    """The same sentence with a codeword that the tagger has never met, if its label holds."""
    names = {name for at in example.innocent for name in example.rows[at]}
    if not (example.calls or names & _LIKE_ANY):
        return None
    return replace(example, rows=[_as_own(row) for row in example.rows])


def _as_own(row: list[str]) -> list[str]:
    if row[0] != "codeword":
        return row
    return [*_OWN, *(name for name in row[1:] if not name.startswith(("kind:", "codeword:")))]


def _example(row: dict[str, str]) -> Example:
    text, marks = _unmarked(row["text"])
    called = set(row["codeword"].split(",")) - {"-"}
    if called == {"*"}:  # whichever the pattern drew
        called = {use.codeword.id for use in find_uses(text, RULES.alarm_codewords)}
    wanted = [each for each in RULES.codewords if each.id in called]
    # "Held hostage" is a codeword under one profile, and plain words under the rest.
    uses = () if "danger" in row else find_uses(text, [*wanted, *RULES.alarm_codewords])
    for codeword in RULES.codewords if not (uses or called or marks or "danger" in row) else ():
        near = find_matches(text, codeword.phrases, _NEAR_LIKENESS) if codeword.kind else ()
        uses = with_known([Use(codeword, match.span) for match in near], uses)
    tokens = tokenise(text, [use.span for use in uses], RULES.call_signs)
    at = {token.span[0]: position for position, token in enumerate(tokens)}
    places = [(use.codeword.id, at[use.span[0]]) for use in uses if use.span[0] in at]
    calls = [[position for name, position in places if name == each] for each in sorted(called)]
    if "unit" not in row:
        roles = _marked_roles(tokens, marks)
    else:
        roles = _roles_from_unit(tokens, row["unit"], row.get("speaker")) if any(calls) else {}
    return Example(
        [_as_own(e) if "codeword:own" in e else e for e in features_of(text, tokens, uses)],
        roles,
        list(filter(None, calls)),
        [position for _, position in places if not called],
        {"dispatch": True, "crew": False, "other": False}.get(row.get("speaker", "-")),
        row.get("danger", None if called else "-"),
    )


def _unmarked(marked: str) -> tuple[str, list[tuple[tuple[int, int], str]]]:
    text, marks, done = "", [], 0
    for match in _MARK.finditer(marked):
        text += marked[done : match.start()]
        marks.append(((len(text), len(text) + len(match[1])), _MARKED_ROLES[match[2]]))
        text, done = text + match[1], match.end()
    return text + marked[done:], marks


def _marked_roles(tokens: list[Token], marks: list) -> dict[int, frozenset[str]]:
    return {
        position: frozenset([role for span, role in marks if overlap(span, token.span)] or ["none"])
        for position, token in enumerate(tokens)
        if token.party
    }


def _roles_from_unit(tokens: list[Token], unit: str, speaker: str | None) -> dict:
    """Most sentences name only the crew and who is speaking, which leaves each role a choice."""
    answers = {crew_key(each) for each in unit.split("|")}
    units = {at: t.party.name for at, t in enumerate(tokens) if t.party and t.party.kind == "unit"}
    crew = [at for at, name in units.items() if name and crew_key(name) in answers]
    # These tables were labelled as if an assignment, such as Division 2, could not be the crew.
    if not crew and any(tokens[at].party.shape == "assignment" for at in units):
        return {}
    if len({crew_key(units[at]) for at in crew}) > 1 or (crew and "" in answers):
        return {}  # a matter of judgement
    if not crew and "" not in answers:
        return {}  # its call sign was not found
    own = {"crew": {"caller"}, "dispatch": {"about"}, "other": {"about"}}.get(speaker or "")
    others = NOT_THE_CREW | ({"caller"} if crew and speaker in ("other", None) else set())
    roles = dict.fromkeys(units, frozenset(others))
    roles |= dict.fromkeys(crew[1:], frozenset(ROLES) - {"none"})
    if len(crew) == 1:
        roles[crew[0]] = frozenset(own or {"caller", "about"})
    elif crew:
        roles[crew[0]] = frozenset(ROLES) - {"none"}
    if speaker == "crew":
        centres = [at for at, t in enumerate(tokens) if t.party and t.party.kind == "dispatch"]
        roles |= dict.fromkeys(centres, NOT_THE_CREW)
    return roles
