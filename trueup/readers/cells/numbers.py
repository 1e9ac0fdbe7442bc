"""Numbers as spreadsheets write them, read exactly: one cell as a decimal, or a column as scaled integers."""

import re
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models import limits, money
from models.blocks import MISSING, Ints
from trueup.readers.tables.table import Cells, as_mask

_SIGNED = re.compile(r"(?P<before>[-+($ ]*)(?P<digits>[0-9.,' ]*[0-9][.,]?(?:[eE][-+]?[0-9]+)?)(?P<after>[-)$% ]*)")
_SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(\1[0-9]{{3}})*([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
# How R, pandas and databases write a cell that has no value.
NO_VALUE = frozenset({"", "na", "n/a", "nan", "null", "none", "<na>"})


def read_number(text: str, mark: str, places: int, below: int, *, percent: bool = False) -> Decimal:
    """`mark` is the decimal mark. The other one, a space or an apostrophe may group the thousands."""
    match = len(text) <= limits.NUMBER_LENGTH and _SIGNED.fullmatch(text.translate(_PLAIN_SIGNS).removeprefix("'"))
    sign = match and _SIGNS.get(re.sub("[$% ]", "", match["before"] + match["after"]))
    if not match or not sign or match["after"].count("%") > percent:
        raise ValueError(f"{text[:40]!r} is not a finite number" if text else "is empty")
    digits = match["digits"].strip()
    if grouped := _GROUPED[mark].fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    if ("," if mark == "." else ".") in digits:
        name = "point" if mark == "." else "comma"
        raise ValueError(f"{text!r} is not a number with a decimal {name}, which the file's other numbers have")
    digits = digits.replace(",", ".")
    if not re.fullmatch(money.NUMBER_PATTERN, digits):
        raise ValueError(f"{text[:40]!r} is not a finite number")
    _, figures, exponent = Decimal(digits).as_tuple()
    return money.read_number(Decimal((sign < 0, figures, int(exponent) - 2 * ("%" in text))), places, below)


def scaled_column(cells: Cells, name: str, mark: str, places: int, below: int, *, optional: bool = False) -> Ints:
    """Blank cells are MISSING. Plain cells are cast by Arrow, and whatever else by `read_number`."""
    if (prices := cells.prices(name)) is not None:
        return prices
    column = cells[name]
    scaled = _cast(column, places) if mark == "." and _is_bare(column) else None
    if scaled is not None:
        odd = np.abs(scaled) >= below * 10**places
    else:
        scaled, odd = np.zeros(len(cells), np.int64), np.ones(len(cells), bool)
        plain = pc.match_substring_regex(column, rf"^-?[0-9]{{1,{17 - places}}}([{mark}][0-9]{{1,40}})?$")
        # Rounding half away from zero depends only on the first digit that is dropped.
        cut = pc.replace_substring_regex(column.filter(plain), rf"[{mark}]([0-9]{{1,{places + 1}}})[0-9]*", r".\1")
        if len(cut) and (finer := _cast(cut, places + 1)) is not None:
            scaled[as_mask(plain)] = np.sign(finer) * ((np.abs(finer) + 5) // 10)
            odd = ~as_mask(plain) | (np.abs(scaled) >= below * 10**places)

    def exactly(text: str) -> int:
        if not text or (optional and text.lower() in NO_VALUE):
            return MISSING
        return money.to_scaled(read_number(text, mark, places, below, percent=name.endswith("factor")), places)

    if odd.any():
        scaled[odd] = cells.where(odd).integers(name, exactly)
    return scaled


def _is_bare(column: pa.Array) -> bool:
    """Whether every cell is short, and has only digits, points, minus signs and (which Arrow refuses) slashes."""
    bounds = np.frombuffer(column.buffers()[1], np.int32, len(column) + 1, column.offset * 4)
    lengths = np.diff(bounds)
    if not len(column) or lengths.min() == 0 or lengths.max() > 18:
        return False
    characters = np.frombuffer(column.buffers()[2], np.uint8)[bounds[0] : bounds[-1]]
    return bool(characters.min() >= ord("-") and characters.max() <= ord("9"))


def _cast(column: pa.Array, places: int) -> Ints | None:
    with suppress(pa.ArrowInvalid):
        decimals = column.cast(pa.decimal128(18, places))
        words: Ints = np.frombuffer(decimals.buffers()[1], np.int64, 2 * len(column))
        return words[::2].copy()
    return None
