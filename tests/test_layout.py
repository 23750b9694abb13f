import ast

import pytest

from tests.support import REPO

SHARED = {"clock", "database", "errors", "events", "messages", "resources", "settings", "textfile"}
STAGES = [
    "sources",
    "audio",
    "speech",
    "spotting",
    "incidents",
    "outputs",
    "supervision",
    "console",
]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("spotter."):
            yield node.module.split(".")[1]


@pytest.mark.parametrize("stage", ["settings", *STAGES])
def test_a_stage_imports_only_shared_modules_and_earlier_stages(stage):
    allowed = SHARED | set(STAGES[: STAGES.index(stage) + 1] if stage in STAGES else ())
    backwards = {
        f"{path.name} imports {part}"
        for path in (REPO / "spotter" / stage).rglob("*.py")
        for part in imported_parts(path)
        if part not in allowed
    }
    assert not backwards
