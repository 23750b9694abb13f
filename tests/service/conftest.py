from tests.console.conftest import browser  # noqa: F401
