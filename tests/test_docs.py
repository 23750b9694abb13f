"""The manual's links lead somewhere, and its example configs load."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt
from markdown_it.token import Token

from spotter import load_config

REPO = Path(__file__).resolve().parents[1]
MANUAL = [REPO / "README.md", *sorted(REPO.glob("docs/*.md"))]
# Not models/*/: a downloaded model can bring a README of its own.
PAGES = [
    *MANUAL,
    *sorted(REPO.glob("audio_fixtures/*.md")),
    *sorted(REPO.glob("models/*.md")),
    *sorted(REPO.glob("models/talk/*.md")),
]
SOURCE_FOLDERS = ("config", "deploy", "models/recipe", "models/talk", "scripts", "spotter", "tests")
SOURCE_SUFFIXES = (".html", ".js", ".py", ".service", ".sh", ".toml")
KEYS_OF_OTHER_FILES = {"agency", "project", "tool"}  # a profile, and pyproject.toml


def name_of(page: Path) -> str:
    return page.relative_to(REPO).as_posix()


def tokens_in(page: Path) -> list[Token]:
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def links_in(page: Path) -> Iterator[str]:
    for token in tokens_in(page):
        for child in token.children or ():
            if address := child.attrGet("href") or child.attrGet("src"):
                yield str(address)


def anchors_in(page: Path) -> set[str]:
    """As GitHub makes them from the headings."""
    tokens = tokens_in(page)
    headings = (tokens[at + 1] for at, token in enumerate(tokens) if token.type == "heading_open")
    titles = ("".join(child.content for child in each.children or ()) for each in headings)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def resolves(link: str, page: Path) -> bool:
    parts = urlsplit(link)
    if parts.scheme:
        return True
    target = page.parent / unquote(parts.path) if parts.path else page
    return target.exists() and (not parts.fragment or parts.fragment in anchors_in(target))


def toml_examples() -> Iterator[object]:
    for page in MANUAL:
        for token in tokens_in(page):
            if token.info != "toml" or not token.map:
                continue
            if not KEYS_OF_OTHER_FILES & tomllib.loads(token.content).keys():
                yield pytest.param(token.content, id=f"{name_of(page)}:{token.map[0] + 1}")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_relative_link_and_anchor_resolves(page: Path) -> None:
    assert [link for link in links_in(page) if not resolves(link, page)] == []


def test_the_index_lists_every_page() -> None:
    listed = {urlsplit(link).path for link in links_in(REPO / "docs" / "README.md")}
    assert {page.name for page in REPO.glob("docs/*.md")} - listed == {"README.md"}


def test_every_page_that_the_source_names_exists() -> None:
    files = [path for folder in SOURCE_FOLDERS for path in (REPO / folder).rglob("*")]
    named = {
        (name_of(path), link)
        for path in [*files, *REPO.glob("*")]
        if path.suffix in SOURCE_SUFFIXES
        for link in re.findall(r"\bdocs/[\w-]+\.md(?:#[\w-]+)?", path.read_text("utf-8"))
    }
    assert named
    assert [each for each in sorted(named) if not resolves(each[1], REPO / "README.md")] == []


@pytest.mark.parametrize("example", list(toml_examples()))
def test_every_example_config_loads(example: str, tmp_path: Path) -> None:
    (tmp_path / "site.toml").write_text(example, "utf-8")
    assert load_config(tmp_path / "site.toml") != load_config()
