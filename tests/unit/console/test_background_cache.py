import threading
from contextlib import suppress

import pytest

from models.errors import TrueupError
from tests.support.servers import wait_until
from trueup.console.background_cache import BackgroundCache, StillLoading


def loaded(cache, key, work, version=None):
    def value():
        with suppress(StillLoading):
            return cache.get(key, "Loading", work, version)

    return wait_until(value)


def test_a_slow_load_tells_its_progress_and_runs_once_however_often_it_is_asked_for():
    cache, reported, release, calls = BackgroundCache(1), threading.Event(), threading.Event(), []

    def work(on_progress):
        calls.append(1)
        on_progress(3, 10)
        reported.set()
        release.wait(30)
        return "run"

    for _ in range(3):
        with pytest.raises(StillLoading) as loading:
            cache.get("key", "Loading a run", work)
        assert reported.wait(30)
    assert (loading.value.what, loading.value.done, loading.value.total) == ("Loading a run", 3, 10)
    release.set()
    assert (loaded(cache, "key", work), calls) == ("run", [1])


def test_the_value_that_was_asked_for_longest_ago_makes_room():
    cache, calls = BackgroundCache(2), []
    for key in "abacab":
        assert loaded(cache, key, lambda _, key=key: calls.append(key) or key) == key
    assert "".join(calls) == "abcb"


def test_loads_under_way_count_towards_the_bound():
    cache, release = BackgroundCache(1), threading.Event()
    with pytest.raises(StillLoading):
        cache.get("a", "Loading a", lambda _: release.wait(30))
    with pytest.raises(StillLoading, match="waiting for other loads"):
        cache.get("b", "Loading b", lambda _: "b")
    release.set()
    assert loaded(cache, "a", lambda _: "not needed") is True
    assert loaded(cache, "b", lambda _: "b") == "b"


def test_a_load_waits_for_another_that_it_needs():
    runs, comparisons, release = BackgroundCache(1), BackgroundCache(1), threading.Event()

    def compare(on_progress):
        return runs.get("run", "Loading", lambda _: release.wait(30) and "run") + " compared"

    with pytest.raises(StillLoading):
        comparisons.get("both", "Comparing", compare)
    release.set()
    assert loaded(comparisons, "both", compare) == "run compared"


def test_the_earlier_value_is_given_until_a_new_version_has_loaded():
    cache, release = BackgroundCache(1, fresh_for=0, usable_for=600), threading.Event()
    assert loaded(cache, "key", lambda _: "old", version=1) == "old"
    assert cache.get("key", "Loading", lambda _: "not needed", version=1) == "old"
    assert cache.get("key", "Loading", lambda _: release.wait(30) and "new", version=2) == "old"
    release.set()
    wait_until(lambda: cache.get("key", "Loading", lambda _: "not needed", version=2) == "new")


def test_a_failure_is_told_and_the_load_is_tried_again():
    cache = BackgroundCache(1)
    with pytest.raises(TrueupError, match="Loading failed: division by zero"):
        loaded(cache, "key", lambda _: 1 / 0)

    def mended():
        with suppress(TrueupError):
            return loaded(cache, "key", lambda _: "value")

    assert wait_until(mended) == "value"
