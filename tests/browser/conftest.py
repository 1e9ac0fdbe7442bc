import pytest

from tests.browser.chromium import running_chromium


@pytest.fixture(scope="module")
def browser():
    """Playwright keeps an event loop running in this thread, so it must end before another module's async tests."""
    with running_chromium() as running:
        yield running
