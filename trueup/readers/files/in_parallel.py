"""Work on a file's parts on two cores, with results in order and only a few parts in memory."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from models.errors import InputError

_T = TypeVar("_T")
_R = TypeVar("_R")
_THREADS = 2


def in_parallel(work: Callable[[_T], _R], parts: Iterable[_T]) -> Iterator[_R]:
    waiting: deque[Future[_R]] = deque()
    remaining = iter(parts)
    with ThreadPoolExecutor(_THREADS) as pool:
        while True:
            try:
                waiting.append(pool.submit(work, next(remaining)))
            except StopIteration:
                break
            except InputError:
                # A fault in an earlier part is the one to report.
                for earlier in waiting:
                    earlier.result()
                raise
            if len(waiting) > _THREADS + 1:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
