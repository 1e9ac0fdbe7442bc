"""What a worker derives from one day's blocks, in the form that is stored, shown and sent to the closer."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import msgspec

from models.blocks import Block, by_feed
from processors.alerts.stored_evidence import packed_evidence
from processors.close.cuts import SourceSpans, spans_of
from processors.days.control_totals import ControlTotals, totals_of_day
from processors.days.messages import pack, token_of
from settlement.arrays.day_summary import SUMMARY_VERSION, DaySummary, summarise
from settlement.arrays.running_sums import completeness, node_sums
from settlement.facts.operating_day import OperatingDay
from settlement.facts.registry_view import RegistryView

# The fields of a summary that the statement is made from, besides its documents.
_COVERED_FIELDS = ("territories", "region", "downloaded", "sums", "marks")
_HASHED_FIELDS = (*_COVERED_FIELDS, "prices")


class Basis(msgspec.Struct, frozen=True):
    """What sums were worked out from. They count only while this matches the day's facts and registry."""

    # The highest serial of the day's blocks, and its number of rows.
    last_block: int
    rows: int
    registry: str
    version: int = SUMMARY_VERSION


class DayView(msgspec.Struct, frozen=True):
    day: date
    basis: Basis
    # For each feed: present, expected.
    completeness: dict[str, tuple[int, int]]
    # The load-weighted average's terms, by hour.
    mwh: list[Decimal]
    cost: list[Decimal]
    # Hashes: of what the day gives to the statement, of its aggregate prices, and of the two packed values.
    coverage: str
    prices: str
    summary_token: str
    sums_token: str
    # These two are of all the day's rows, whichever rules version reads them.
    spans: SourceSpans
    control_totals: ControlTotals = {}


@dataclass(frozen=True)
class DayResult:
    view: DayView
    # A packed DaySummary, and packed NodeSums by kind.
    summary: bytes
    sums: bytes
    # For the watcher of suspect meters, which reads it from the changelog. Empty in a result read back from the table.
    evidence: bytes = b""


class DayFaultError(Exception):
    """A fault in Trueup that this day's facts bring out. A restart would meet it again, and stop all other days."""


def day_result(day: date, blocks: Sequence[Block], registry: RegistryView, basis: Basis) -> DayResult:
    try:
        return _worked_out(day, blocks, registry, basis)
    except (ArithmeticError, LookupError, ValueError, TypeError, AssertionError) as error:
        logging.getLogger("trueup.days").exception("%s cannot be summed", day)
        raise DayFaultError(f"a fault in Trueup keeps {day} from being summed: {error!r}") from error


def _worked_out(day: date, blocks: Sequence[Block], registry: RegistryView, basis: Basis) -> DayResult:
    blocks = list(by_feed(blocks).values())
    operating_day = OperatingDay(day, blocks, registry)
    summary = summarise(operating_day)
    # Most of a summary's JSON is needed twice, for itself and for a hash.
    encoded = {name: msgspec.Raw(msgspec.json.encode(getattr(summary, name))) for name in _HASHED_FIELDS}
    packed, sums = pack(msgspec.structs.replace(summary, **encoded)), pack(node_sums(operating_day, summary))
    view = DayView(
        day,
        basis,
        completeness(operating_day),
        *summary.hourly_load_and_cost(),
        coverage=_coverage(summary, encoded, registry),
        prices=token_of(bytes(encoded["prices"])),
        summary_token=token_of(packed),
        sums_token=token_of(sums),
        spans=spans_of(blocks),
        control_totals=totals_of_day(blocks),
    )
    return DayResult(view, packed, sums, packed_evidence(operating_day))


def _coverage(summary: DaySummary, encoded: dict[str, msgspec.Raw], registry: RegistryView) -> str:
    """Equal after a repeat or a replay, which moves offsets and nothing else."""
    events = [document.json for document in summary.documents]
    parts = [encoded[name] for name in _COVERED_FIELDS]
    return token_of(msgspec.json.encode([*parts, events, registry.digest]))
