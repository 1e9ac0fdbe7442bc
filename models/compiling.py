"""How functions are compiled, and how they read bytes. Nothing here checks an index: callers leave PADDING."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import types
from numba.cpython.unsafe.numbers import trailing_zeros as _trailing_zeros
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

from models.record_buffer import Bytes

_F = TypeVar("_F", bound=Callable[..., Any])
# Inside compiled code `int` would keep a byte unsigned.
int64 = cast(Callable[[Any], int], np.int64)
# An unsigned index spares the check for a negative one.
unsigned = cast(Callable[[int], int], np.uint64)
trailing_zeros = cast(Callable[[int], int], _trailing_zeros)


class Room(threading.local):
    """Scratch memory for a kernel's output, which each thread uses again and again.

    It is sized for the worst case, as untouched pages cost nothing. Fresh ones for each call would have to be zeroed.
    """

    def __init__(self, kind: DTypeLike) -> None:
        self._array: NDArray[Any] = np.empty(0, kind)

    def array(self, size: int) -> NDArray[Any]:
        """It lasts until the thread's next call."""
        if len(self._array) < size:
            self._array = np.empty(size + size // 4, self._array.dtype)
        return self._array[:size]


def inlined(function: _F) -> _F:
    # Without Numba's runtime, passing an array costs no reference count.
    return cast(_F, numba.njit(_nrt=False, forceinline=True)(function))


def kernel(function: _F) -> _F:
    """An entry point. It runs outside the interpreter lock."""
    try:
        return cast(_F, numba.njit(_nrt=False, nogil=True, cache=True)(function))
    except RuntimeError:
        # No folder is writable for the compiled code, so each process compiles its own.
        return cast(_F, numba.njit(_nrt=False, nogil=True)(function))


@inlined
def byte(text: Bytes, at: int) -> int:
    return int64(text[unsigned(at)])


def _eight_bytes(typing_context: Any, text: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(text)(context, builder, arguments[0]).data
        pointer = builder.bitcast(builder.gep(data, [arguments[1]]), context.get_value_type(types.int64).as_pointer())
        return builder.load(pointer, align=1)

    return types.int64(text, types.int64), generate


# The eight bytes from an index as one integer, the first byte lowest.
eight_bytes = cast(Callable[[Bytes, int], int], intrinsic(_eight_bytes))
