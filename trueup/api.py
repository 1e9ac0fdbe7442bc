"""Settling from Python. `trueup` exports these names."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path

from models.errors import InputError
from models.fields import read_id
from models.market_calendar import Month
from models.outputs import RuleSettings
from settlement.close import settle_facts
from settlement.rules import rulebook
from trueup.readers import ReadOptions, read_facts
from trueup.runs.folder import price_rows, write_run_folder

_PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Line:
    """A row of statement.csv. A positive amount means that the participant pays."""

    participant: str
    line_item: str
    ref: str
    mwh: Decimal | None
    rate: Decimal | None
    amount: Decimal


@dataclass(frozen=True)
class Price:
    """A row of prices.csv."""

    kind: str
    id: str
    mwh: Decimal
    price: Decimal


@dataclass(frozen=True)
class Finding:
    """A row of findings.csv."""

    severity: str
    code: str
    subject: str
    message: str


@dataclass(frozen=True)
class SettledMonth:
    """A blocked month has findings, and no lines, prices or digest."""

    month: str
    blocked: bool
    lines: tuple[Line, ...]
    prices: tuple[Price, ...]
    findings: tuple[Finding, ...]
    digest: str | None
    rules_version: int = 1
    # Empty for the whole market.
    members: tuple[str, ...] = ()


def settle(
    paths: _PathLike | Iterable[_PathLike],
    month: str,
    *,
    allow_gaps: bool = False,
    holidays: Iterable[date] = (),
    out: _PathLike | None = None,
    rules: int | str = "latest",
    members: str | Iterable[str] = (),
) -> SettledMonth:
    """What `trueup settle` does. Raises InputError, with the file, line and cause, for input that cannot be read.

    `rules` is a rules version or "latest". With `members`, the result has only those members' lines, worked out from
    their own data and the figures that PJM publishes.
    """
    try:
        period = Month.parse(month)
    except ValueError as error:
        raise InputError(str(error)) from None
    settings = RuleSettings(allow_gaps=allow_gaps, holidays=tuple(holidays), members=_member_ids(members))
    book = rulebook(rules, member_view=bool(settings.members))
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    facts = read_facts(files, ReadOptions(rules=book.version), period.days)
    result = settle_facts(facts, period, settings, book.version)
    if out is not None:
        write_run_folder(Path(out), result, facts, "settle", line_items={})
    findings = tuple(Finding(*finding) for finding in result.findings)
    if result.blocked:
        return SettledMonth(month, True, (), (), findings, None, book.version, settings.members)
    lines = tuple(
        Line(participant, item, ref, Decimal(mwh) if mwh else None, Decimal(rate) if rate else None, Decimal(amount))
        for _, participant, item, ref, mwh, rate, amount in result.statement.rows
    )
    prices = tuple(
        Price(kind, subject, Decimal(mwh), Decimal(price)) for _, kind, subject, mwh, price in price_rows(result)
    )
    return SettledMonth(month, False, lines, prices, findings, result.statement.digest, book.version, settings.members)


def _member_ids(members: str | Iterable[str]) -> tuple[str, ...]:
    try:
        return tuple(sorted({read_id(member) for member in ([members] if isinstance(members, str) else members)}))
    except ValueError as error:
        raise InputError(f"members: an id {error}") from None
