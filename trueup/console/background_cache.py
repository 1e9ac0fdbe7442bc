"""Slow work done in the background and cached for a while, so that no request waits for long."""

import logging
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from models.errors import TrueupError

_T = TypeVar("_T")
# Takes the work done, and its total or 0.
OnProgress = Callable[[int, int], None]
_log = logging.getLogger("trueup.console")
# Seconds: how long a request waits for a job, and how long a failure is told before the job is tried again.
_PATIENCE = 0.3
_RETRY_AFTER = 2.0
# A value stays at least so long for the caller that asked for it, or two callers could evict each other's.
_COLLECT_WITHIN = 5.0
_POLL_EVERY = 0.05


class StillLoading(Exception):
    """Not a failure: the answer will be there when the caller asks again."""

    def __init__(self, what: str, done: int = 0, total: int = 0) -> None:
        super().__init__(what)
        self.what, self.done, self.total = what, done, total


@dataclass
class _Job(Generic[_T]):
    version: Hashable
    started: float = field(default_factory=time.monotonic)
    finished: threading.Event = field(default_factory=threading.Event)
    ended: float = 0.0
    progress: tuple[int, int] = (0, 0)
    # One value once it has succeeded.
    result: list[_T] = field(default_factory=list)
    error: TrueupError | None = None
    collected: bool = False

    @property
    def may_be_evicted(self) -> bool:
        return self.finished.is_set() and (self.collected or time.monotonic() - self.ended > _COLLECT_WITHIN)


@dataclass
class _Entry(Generic[_T]):
    latest: _Job[_T]
    # The last job that succeeded before it.
    earlier: _Job[_T] | None = None


class BackgroundCache(Generic[_T]):
    """Holds the `size` values that were asked for last, and works on one at a time.

    A value is worked out again once it is `fresh_for` seconds old, unless its `version` is known not to have changed.
    Meanwhile the earlier value is given, if it is less than `usable_for` seconds old.
    """

    def __init__(self, size: int, *, fresh_for: float | None = None, usable_for: float = 0) -> None:
        self._size, self._fresh_for, self._usable_for = size, fresh_for, usable_for
        self._entries: OrderedDict[Hashable, _Entry[_T]] = OrderedDict()
        self._lock, self._working = threading.Lock(), threading.Lock()

    def get(self, key: Hashable, what: str, work: Callable[[OnProgress], _T], version: Hashable = None) -> _T:
        """Raises StillLoading, or the error that `work` raised. Work that waits on another cache is begun again."""
        with self._lock:
            entry = self._entries.get(key)
            if entry is None or self._is_due(entry.latest, version):
                if entry is None and not self._make_room():
                    raise StillLoading(f"{what}: waiting for other loads")
                earlier = entry.latest if entry and entry.latest.result else None
                entry = self._entries[key] = _Entry(_Job(version), earlier)
                # A daemon, so that Ctrl-C does not wait for it. No job leaves anything half written in use.
                threading.Thread(target=self._run, args=(entry, what, work), daemon=True).start()
            self._entries.move_to_end(key)
            job, earlier = entry.latest, entry.earlier
        if not job.finished.wait(max(0.0, job.started + _PATIENCE - time.monotonic())):
            if earlier and time.monotonic() - earlier.ended < self._usable_for:
                return earlier.result[0]
            raise StillLoading(what, *job.progress)
        job.collected = True
        if job.error:
            raise job.error.with_traceback(None)
        return job.result[0]

    def _is_due(self, job: _Job[_T], version: Hashable) -> bool:
        if not job.finished.is_set():
            return False
        age = time.monotonic() - job.ended
        if job.error:
            return age > _RETRY_AFTER
        return self._fresh_for is not None and age >= self._fresh_for and (version is None or version != job.version)

    def _make_room(self) -> bool:
        idle = [key for key, entry in self._entries.items() if entry.latest.may_be_evicted]
        if idle and len(self._entries) >= self._size:
            del self._entries[idle[0]]
        return len(self._entries) < self._size

    def _run(self, entry: _Entry[_T], what: str, work: Callable[[OnProgress], _T]) -> None:
        job = entry.latest

        def on_progress(done: int, total: int) -> None:
            job.progress = (done, total)

        try:
            with self._working:
                while not job.result:
                    try:
                        job.result.append(work(on_progress))
                    except StillLoading as needed:
                        on_progress(needed.done, needed.total)
                        time.sleep(_POLL_EVERY)
        except TrueupError as error:
            job.error = error
        except Exception as error:
            _log.exception("%s failed", what)
            job.error = TrueupError(f"{what} failed: {error}")
        finally:
            job.ended, entry.earlier = time.monotonic(), None
            job.finished.set()
