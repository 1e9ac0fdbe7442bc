import pytest

from tests.support.deployment import Deployment


@pytest.fixture
def deployment(servers, prefix, tmp_path):
    """Topics of its own, and no worker yet."""
    with Deployment(servers, prefix, tmp_path) as deployment:
        yield deployment
