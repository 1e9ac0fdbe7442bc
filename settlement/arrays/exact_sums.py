"""Sums of products of scaled integers, exact at numpy's speed.

MWh × LMP overflows 64 bits, so each factor is cut into limbs short enough for their sums of products to fit, and the
limbs' sums are put together as Python integers.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.blocks import Ints

# Arrays of Python integers, or of Decimals.
Exact = NDArray[np.object_]
# Up to about this many, Python multiplies them in less time than cutting limbs takes.
_FEW_PRODUCTS = 1000


def sum_products(subscripts: str, left: NDArray[Any], right: NDArray[Any]) -> Exact:
    """`numpy.einsum` over two integer arrays, with no overflow."""
    if left.size * right.size // max(left.shape[-1], 1) <= _FEW_PRODUCTS:
        few: Exact = np.einsum(subscripts, left.astype(object), right.astype(object))
        return few
    inputs, output = subscripts.split("->")
    terms = math.prod(size for axis, size in zip(inputs, left.shape, strict=False) if axis not in output)
    room = 62 - terms.bit_length()
    left_bits, right_bits = _bits(left), _bits(right)
    width = _left_width(left_bits, right_bits, room)
    right_limbs = _limbs(right, right_bits, room - width)
    parts = (
        (np.einsum(subscripts, a, b).astype(object), i * width + j * (room - width))
        for i, a in enumerate(_limbs(left, left_bits, width))
        for j, b in enumerate(right_limbs)
    )
    total: Exact = next(parts)[0]
    for part, shift in parts:
        total += part << shift
    return total


@cache
def _left_width(left_bits: int, right_bits: int, room: int) -> int:
    """The cut that needs the fewest products."""
    widths = (-(-left_bits // limbs) for limbs in range(1, left_bits // 8 + 2))
    return min(
        (width for width in widths if width < room),
        key=lambda width: -(-left_bits // width) * -(-right_bits // (room - width)),
    )


def _bits(numbers: NDArray[Any]) -> int:
    return max(int(numbers.max(initial=1)), -int(numbers.min(initial=0))).bit_length()


def _limbs(numbers: NDArray[Any], bits: int, width: int) -> list[Ints]:
    """Lowest first. The last carries the sign."""
    limbs = []
    for _ in range(-(-bits // width) - 1):
        limbs.append(numbers & ((1 << width) - 1))
        numbers = numbers >> width
    return [limb.astype(np.int64, copy=False) for limb in [*limbs, numbers]]
