import shutil

import pytest

from spotter.console import server
from tests.console.rig import Rig


@pytest.fixture(autouse=True)
def quick_heartbeat(monkeypatch):
    """A console counts as open once it has had one."""
    monkeypatch.setattr(server, "HEARTBEAT_S", 0.4)


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not on the PATH")
    offline = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--disable-gpu",
        "--no-first-run",
    ]
    with playwright.sync_playwright() as driver:
        playwright.expect.set_options(timeout=60_000)
        chromium = driver.chromium.launch(executable_path=path, args=offline)
        yield chromium
        chromium.close()
