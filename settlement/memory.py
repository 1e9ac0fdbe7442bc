"""Values that are worked out once for a run, or for one of its days."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar


class Remembers(Protocol):
    @property
    def memory(self) -> dict[Hashable, Any]: ...


_P = ParamSpec("_P")
_T = TypeVar("_T")
_Holder = TypeVar("_Holder", bound=Remembers)
_UNKNOWN: Any = object()


def remembered(function: Callable[Concatenate[_Holder, _P], _T]) -> Callable[Concatenate[_Holder, _P], _T]:
    """Remembers each result for as long as the first argument lives. Threads that race get the same result."""

    @wraps(function)
    def remembering(holder: _Holder, /, *arguments: _P.args, **keywords: _P.kwargs) -> _T:
        key = (function, arguments, *keywords.items())
        result: _T = holder.memory.get(key, _UNKNOWN)
        if result is _UNKNOWN:
            result = holder.memory.setdefault(key, function(holder, *arguments, **keywords))
        return result

    return remembering
