"""Two runs' steps or terms, side by side."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

_T = TypeVar("_T")


def paired(old: Iterable[_T], new: Iterable[_T], key: Callable[[_T], Hashable]) -> list[tuple[_T | None, _T | None]]:
    """By their keys, with None on the side that lacks one. Those that share a key are paired in their order."""
    before, after = _by_key(old, key), _by_key(new, key)
    return [(before.get(its_key), after.get(its_key)) for its_key in before | after]


def _by_key(items: Iterable[_T], key: Callable[[_T], Hashable]) -> dict[tuple[Hashable, int], _T]:
    seen: Counter[Hashable] = Counter()
    found = {}
    for item in items:
        its_key = key(item)
        seen[its_key] += 1
        found[its_key, seen[its_key]] = item
    return found
