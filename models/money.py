"""Exact decimals: reading, rounding and printing them. No binary float passes through here."""

import re
from collections.abc import Callable, Iterable
from decimal import ROUND_HALF_UP, Context, Decimal, InvalidOperation, localcontext
from functools import wraps
from typing import ParamSpec, TypeVar

from models import limits

_P = ParamSpec("_P")
_R = TypeVar("_R")

ZERO = Decimal(0)
CENT = Decimal("0.01")

# Wide enough that sums and products of admitted values are exact, and only a division rounds.
_CONTEXT = Context(prec=80, rounding=ROUND_HALF_UP)
# Quotients are cut far below this place, so an exact half cent can arrive as 0.004999…9. Rounding here restores it.
_GUARD = Decimal("1e-24")
_STEPS = [Decimal(1).scaleb(-places) for places in range(25)]
_EXPONENTS = [Decimal(-places) for places in range(64)]
NUMBER_PATTERN = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,4})?"
_NUMBER = re.compile(NUMBER_PATTERN)


def exact(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run `function` with the settlement's precision, whatever the caller's decimal context is."""

    @wraps(function)
    def in_context(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with localcontext(_CONTEXT):
            return function(*args, **kwargs)

    return in_context


def read_number(value: object, places: int, below: int) -> Decimal:
    """A JSON number or string as a decimal of at most `places` places, whose magnitude is less than `below`."""
    if isinstance(value, str):
        if len(value) > limits.NUMBER_LENGTH or not _NUMBER.fullmatch(value):
            raise ValueError(f"{value[:40]!r} is not a finite number")
    elif isinstance(value, float):
        raise ValueError("a binary float is not exact: give a string, an integer or a Decimal")
    elif isinstance(value, bool) or not isinstance(value, int | Decimal):
        raise ValueError("must be a number, or a string that holds one")
    number = Decimal(value)
    if not number.is_finite():
        raise ValueError(f"{number} is not a finite number")
    try:
        rounded = number.quantize(_STEPS[places], context=_CONTEXT)
    except InvalidOperation:
        rounded = number
    if rounded.copy_abs() >= below:
        raise ValueError(f"its magnitude must be below {below:,}")
    return rounded or ZERO


def round_to(value: Decimal, places: int) -> Decimal:
    """Half away from zero, and never a negative zero."""
    rounded = _CONTEXT.quantize(_CONTEXT.quantize(value, _GUARD), _STEPS[places])
    return rounded or rounded.copy_abs()


def to_cents(amount: Decimal) -> Decimal:
    return round_to(amount, 2)


def text(value: Decimal | None, places: int) -> str:
    """Fixed-point text, and the empty string for a value that does not apply."""
    return "" if value is None else format(round_to(value, places), "f")


def texts(values: Iterable[Decimal | None], places: int) -> list[str | None]:
    """`text` for many values, at a third of the cost. None stays None."""
    quantize, step, zero = _CONTEXT.quantize, _STEPS[places], text(ZERO, places)
    # `str` is quicker, but turns to an exponent below a millionth.
    printed: Callable[[Decimal], str] = str if places <= 6 else "{:f}".format
    return [
        None
        if value is None
        else printed(rounded)
        if value and (rounded := quantize(quantize(value, _GUARD), step))
        else zero
        for value in values
    ]


def plain(value: Decimal) -> str:
    """Every digit that matters, with no exponent and no trailing zeros."""
    return format(value.normalize(_CONTEXT), "f")


def to_scaled(value: Decimal, places: int) -> int:
    return int(value.scaleb(places, _CONTEXT))


def from_scaled(value: int, places: int) -> Decimal:
    return _CONTEXT.scaleb(value, _EXPONENTS[places])
