import secrets
from contextlib import ExitStack

import pytest

from tests.faults.lane import Lane


class _SharedLane:
    """One deployment for a module's tests. One that a test did not survive is not handed to the next."""

    def __init__(self, servers, folders):
        self._servers, self._folders = servers, folders
        self._cleanup, self._lane = ExitStack(), None

    def get(self):
        if self._lane is None:
            lane = Lane(self._servers, f"f{secrets.token_hex(4)}.", self._folders.mktemp("lane"), has_links=True)
            self._lane = self._cleanup.enter_context(lane)
        return self._lane

    def close(self):
        for worker in self._lane.workers if self._lane else []:
            print(f"--- {worker.log_file}\n{worker.log_tail(30)}")
        self._lane = None
        self._cleanup.close()


@pytest.fixture(scope="module")
def lane_servers(servers):
    return servers


@pytest.fixture(scope="module")
def shared_lane(lane_servers, tmp_path_factory):
    shared = _SharedLane(lane_servers, tmp_path_factory)
    yield shared
    shared.close()


@pytest.fixture
def lane(shared_lane, request):
    lane, failures = shared_lane.get(), request.session.testsfailed
    lane.chance.seed(request.node.name)
    yield lane
    if request.session.testsfailed > failures:
        shared_lane.close()
