"""Slow work done in the background and kept for a while, so that no request waits for long."""

import logging
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from models.errors import TrueupError
from processors.intake.replay import OnProgress

_T = TypeVar("_T")
_log = logging.getLogger("trueup.console")
# Seconds: how long a request waits for a load, and how long a failure is told before the load is tried again.
_PATIENCE = 0.3
_RETRY_AFTER = 2.0
# A value is kept at least so long for the caller that set it loading, or two callers could push each other's out.
_COLLECT_WITHIN = 5.0


class StillLoading(Exception):
    """Not a failure: the answer will be there when the caller asks again."""

    def __init__(self, what: str, done: int = 0, total: int = 0) -> None:
        super().__init__(what)
        self.what, self.done, self.total = what, done, total


@dataclass
class _Load(Generic[_T]):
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
    def may_go(self) -> bool:
        return self.finished.is_set() and (self.collected or time.monotonic() - self.ended > _COLLECT_WITHIN)


@dataclass
class _Entry(Generic[_T]):
    latest: _Load[_T]
    # The last load that succeeded before it.
    earlier: _Load[_T] | None = None


class Loads(Generic[_T]):
    """Keeps the `most` values that were asked for last, and runs `at_once` loads at a time.

    A value is loaded again once it is `fresh_for` seconds old, unless its `version` is known not to have changed.
    Meanwhile the earlier value is given, if it is less than `usable_for` seconds old.
    """

    def __init__(self, most: int, *, at_once: int = 1, fresh_for: float | None = None, usable_for: float = 0) -> None:
        self._most, self._fresh_for, self._usable_for = most, fresh_for, usable_for
        self._entries: OrderedDict[Hashable, _Entry[_T]] = OrderedDict()
        self._lock, self._turns = threading.Lock(), threading.Semaphore(at_once)

    def get(self, key: Hashable, what: str, work: Callable[[OnProgress], _T], version: Hashable = None) -> _T:
        """Raises StillLoading, or the error that `work` raised. Work that needs another load is begun again later."""
        with self._lock:
            entry = self._entries.get(key)
            if entry is None or self._is_due(entry.latest, version):
                if entry is None and not self._make_room():
                    raise StillLoading(f"{what}: waiting for other loads")
                earlier = entry.latest if entry and entry.latest.result else None
                entry = self._entries[key] = _Entry(_Load(version), earlier)
                # A daemon, so that Ctrl-C does not wait for a load. No load leaves anything half written in use.
                threading.Thread(target=self._run, args=(entry, what, work), daemon=True).start()
            self._entries.move_to_end(key)
            load, earlier = entry.latest, entry.earlier
        if not load.finished.wait(max(0.0, load.started + _PATIENCE - time.monotonic())):
            if earlier and time.monotonic() - earlier.ended < self._usable_for:
                return earlier.result[0]
            raise StillLoading(what, *load.progress)
        load.collected = True
        if load.error:
            raise load.error.with_traceback(None)
        return load.result[0]

    def _is_due(self, load: _Load[_T], version: Hashable) -> bool:
        if not load.finished.is_set():
            return False
        age = time.monotonic() - load.ended
        if load.error:
            return age > _RETRY_AFTER
        return self._fresh_for is not None and age >= self._fresh_for and (version is None or version != load.version)

    def _make_room(self) -> bool:
        idle = [key for key, entry in self._entries.items() if entry.latest.may_go]
        if idle and len(self._entries) >= self._most:
            del self._entries[idle[0]]
        return len(self._entries) < self._most

    def _run(self, entry: _Entry[_T], what: str, work: Callable[[OnProgress], _T]) -> None:
        load = entry.latest

        def note(done: int, total: int) -> None:
            load.progress = (done, total)

        try:
            with self._turns:
                while not load.result:
                    try:
                        load.result.append(work(note))
                    except StillLoading as needed:
                        note(needed.done, needed.total)
                        time.sleep(0.05)
        except TrueupError as error:
            load.error = error
        except Exception as error:
            _log.exception("%s failed", what)
            load.error = TrueupError(f"{what} failed: {error}")
        finally:
            load.ended, entry.earlier = time.monotonic(), None
            load.finished.set()
