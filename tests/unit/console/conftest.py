import pytest

from tests.browser.consoles import running_console, write_folders


@pytest.fixture(scope="session")
def folders(tmp_path_factory):
    return write_folders(tmp_path_factory.mktemp("folders"))


@pytest.fixture(scope="module")
def console(folders):
    with running_console(folders) as running:
        yield running
