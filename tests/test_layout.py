import ast

import pytest

from tests.support import REPO

PACKAGE = REPO / "spotter"
SHARED = {"clock", "database", "errors", "events", "messages", "resources", "settings", "textfile"}
SHARED |= {"windows"}
STAGES = ["sources", "audio", "speech", "spotting", "incidents"]
LAST_STAGES = {"outputs", "supervision", "console"}  # side by side: none imports another
DRIVERS = [
    "live",
    "cluster",
    "measure",
    "selfcheck",
    "cli",
]  # after the stages and the modules that wire them
PARTS = {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "."))}
RUNS_THE_COMMAND = "selfcheck/drill/launch.py imports cli"


def may_import(part):
    if part in SHARED:
        return SHARED
    if part in STAGES:
        return SHARED | set(STAGES[: STAGES.index(part)])
    if part in LAST_STAGES:
        return SHARED | set(STAGES)
    return PARTS - set(DRIVERS[DRIVERS.index(part) if part in DRIVERS else 0 :])


def imported_parts(source, package):
    """Of spotter, by a module in `package`, such as ("spotter", "audio")."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else ()
            names = [[*base, *module, alias.name] for alias in node.names]
        else:
            continue
        yield from (name[1] for name in names if name[0] == "spotter" and PARTS & {*name[1:2]})


@pytest.mark.parametrize(
    "statement",
    [
        "from spotter.console.app import build_app",
        "from spotter import __version__, console",
        "import os, spotter.console.app",
        "from ..console import app",
        "def later():\n    from .. import console",
    ],
)
def test_an_import_is_seen_however_it_is_written(statement):
    assert list(imported_parts(statement, ("spotter", "audio"))) == ["console"]


@pytest.mark.parametrize("part", sorted(PARTS))
def test_no_import_points_backwards(part):
    backwards = {
        f"{path.relative_to(PACKAGE).as_posix()} imports {other}"
        for path in (*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py"))
        for other in imported_parts(path.read_text("utf-8"), path.parent.relative_to(REPO).parts)
        if other != part and other not in may_import(part)
    }
    assert not backwards - {RUNS_THE_COMMAND}
