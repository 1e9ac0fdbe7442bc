"""Fixtures for every test folder. No server starts until a test asks for one."""

import secrets

import pytest
from hypothesis import HealthCheck, settings

from tests.support.servers import running_servers

settings.register_profile("trueup", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("trueup")


@pytest.fixture(scope="session")
def servers(tmp_path_factory):
    """Kafka (`.brokers`) and Redis (`.redis_url`), shared by all tests. Keep apart from the others with `prefix`."""
    with running_servers(tmp_path_factory.mktemp("servers")) as running:
        yield running


@pytest.fixture
def prefix():
    """A prefix for topics, groups and keys that no other test has."""
    return f"t{secrets.token_hex(4)}."
