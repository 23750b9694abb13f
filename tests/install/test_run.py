import subprocess
import sys

import pytest

import run
from scripts.pack import copy_project
from spotter.core.errors import UsageError


@pytest.mark.parametrize(
    ("python", "message"),
    [
        (("linux-x86_64", "3.9", ""), "needs Python 3.11 to 3.14, and this is 3.9"),
        (("windows-amd64", "3.15", ""), "needs Python 3.11 to 3.14, and this is 3.15"),
        (("darwin-x86_64", "3.14", ""), "needs Python 3.11 to 3.13"),
        (("windows-win32", "3.12", "32-bit"), "not built for a 32-bit Python"),
        (("linux-x86_64", "3.14", "free-threaded"), "free-threaded"),
        (("windows-arm64", "3.12", ""), "use the x64 Python"),
    ],
)
def test_an_unsupported_python_is_told_what_to_install(python, message):
    assert message in run.why_unsupported(*python)


def run_py(folder, *arguments, before=""):
    start = f"import runpy, sys\n{before}\nrunpy.run_path('run.py', run_name='__main__')"
    command = [sys.executable, "-c", start, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_refusal_comes_before_anything_is_installed(tmp_path):
    copy_project(tmp_path)
    (tmp_path / "wheels" / "linux-riscv64-3.11").mkdir(parents=True)
    for result, message in [
        (run_py(tmp_path, "demo", before="sys.version_info = (3, 15, 0)"), "this is 3.15"),
        (run_py(tmp_path, "setup", "tset"), 'no extra "tset"'),
        (run_py(tmp_path, "demo"), "was packed for linux-riscv64-3.11"),
    ]:
        assert result.returncode == 1
        assert message in result.stderr
    assert not (tmp_path / ".venv").exists()


def test_packing_never_writes_over_other_files(tmp_path):
    (tmp_path / "docs").mkdir()
    with pytest.raises(UsageError, match="holds other files"):
        copy_project(tmp_path)
    with pytest.raises(UsageError, match="inside the clone"):
        copy_project(run.CHECKOUT / "docs" / "packed")
