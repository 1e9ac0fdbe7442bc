"""A month's lines: one for each participant, line item and ref. A positive amount means that the participant pays."""

import hashlib
from collections.abc import Iterable
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from models import money
from models.csv_text import csv_bytes
from models.market_calendar import Month
from models.units import MWH_PLACES, PRICE_PLACES

COLUMNS = ("month", "participant", "line_item", "ref", "mwh", "rate", "amount")
LineKey = tuple[str, str, str]


class Line(NamedTuple):
    participant: str
    line_item: str
    ref: str
    # The quantity and the unrounded rate behind the amount, where there are such.
    mwh: Decimal | None
    rate: Decimal | None
    amount: Decimal

    @property
    def key(self) -> LineKey:
        return self[:3]


class Statement:
    @money.exact
    def __init__(self, month: Month, lines: Iterable[Line]) -> None:
        self.month = month
        added: dict[LineKey, Line] = {}
        for line in lines:
            key = line[:3]
            added[key] = _added(added[key], line) if key in added else line
        self.lines = [added[key] for key in sorted(added) if added[key].amount]

    @cached_property
    def rows(self) -> list[tuple[str, ...]]:
        """The lines as they are printed, under COLUMNS."""
        month = str(self.month)
        return [
            (
                month,
                participant,
                item,
                ref,
                money.text(mwh, MWH_PLACES),
                money.text(rate, PRICE_PLACES),
                f"{amount:.2f}",
            )
            for participant, item, ref, mwh, rate, amount in self.lines
        ]

    @cached_property
    def csv(self) -> bytes:
        return csv_bytes(COLUMNS, self.rows)

    @property
    def digest(self) -> str:
        """The SHA-256 of statement.csv."""
        return hashlib.sha256(self.csv).hexdigest()

    @money.exact
    def totals(self) -> dict[str, Decimal]:
        """The net amount of each line item."""
        totals: dict[str, Decimal] = {}
        for line in self.lines:
            totals[line.line_item] = totals.get(line.line_item, money.ZERO) + line.amount
        return dict(sorted(totals.items()))


def _added(one: Line, other: Line) -> Line:
    mwh = None if one.mwh is None or other.mwh is None else one.mwh + other.mwh
    return one._replace(mwh=mwh, rate=one.rate if one.rate == other.rate else None, amount=one.amount + other.amount)
