"""From a settled month and what was billed before, to the events of a run."""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, NamedTuple

import orjson

from models import money
from models.csv_text import csv_bytes
from models.money import ZERO
from models.outputs import (
    OUTPUT_VERSION,
    Change,
    CloseCommand,
    FindingRecord,
    LineCounts,
    Offsets,
    RunBlocked,
    RunCompleted,
    Totals,
    line_id,
)
from processors.close.cuts import SourceSpans
from processors.kafka.topics import nested, partition_of
from settlement.arrays.day_summary import DaySummary
from settlement.close import Settlement
from settlement.findings import Finding
from settlement.meter_corrections import allocations
from settlement.statement import Line, LineKey

# An event must fit in a record. findings.csv has no such limits.
_MOST_FINDINGS = 250
_LONGEST_MESSAGE = 1000
_MOST_CHANGES = 50


class Provenance(NamedTuple):
    """Who asked for a close, and which input it is of."""

    command: CloseCommand
    # The command's topic id, a colon and its offset.
    command_position: str
    offsets: Offsets
    topic_ids: dict[str, str]
    spans: SourceSpans
    control_totals: dict[str, str]


class ChangedLine(NamedTuple):
    line: Line
    previous: Decimal
    delta: Decimal

    @property
    def is_allocation(self) -> bool:
        return self.line.line_item == allocations.LINE_ITEM

    def as_change(self) -> Change:
        participant, line_item, ref = self.line.key
        amount, previous, delta = (money.text(value, 2) for value in (self.line.amount, self.previous, self.delta))
        return Change(
            participant=participant, line_item=line_item, ref=ref, amount=amount, previous=previous, delta=delta
        )


@money.exact
def changed_lines(lines: Sequence[Line], billed: Mapping[LineKey, Decimal]) -> list[ChangedLine]:
    """In the statement's order. A line that has gone is there with amount 0.00."""
    current = {line.key: line for line in lines}
    gone = [Line(*key, None, None, ZERO) for key in billed.keys() - current.keys() if billed[key]]
    changed = (line for key, line in current.items() if line.amount != billed.get(key))
    return [
        ChangedLine(line, previous := billed.get(line.key, ZERO), line.amount - previous)
        for line in sorted([*changed, *gone], key=lambda line: line.key)
    ]


def largest(changes: Sequence[ChangedLine]) -> list[Change]:
    return [change.as_change() for change in heapq.nlargest(_MOST_CHANGES, changes, lambda c: c.delta.copy_abs())]


def changes_csv(changes: Sequence[ChangedLine]) -> bytes:
    rows = ((*c.line.key, *(f"{value:.2f}" for value in (c.line.amount, c.previous, c.delta))) for c in changes)
    return csv_bytes(tuple(Change.model_fields), rows)


def line_events(
    settlement: Settlement, run: int, changes: Sequence[ChangedLine], bli: Mapping[str, str]
) -> Iterator[tuple[str, bytes, bytes]]:
    """Each line's topic, value and key. The fields are those of models.outputs.Charge."""
    month = str(settlement.month)
    printed = {row[1:4]: row[4:] for row in settlement.statement.rows}
    for change in changes:
        participant, line_item, ref = key = change.line.key
        mwh, rate, amount = printed.get(key, ("", "", "0.00"))
        kind = "allocation" if change.is_allocation else "charge"
        event = {
            "type": kind,
            "version": OUTPUT_VERSION,
            "id": line_id(month, run, participant, line_item, ref),
            "month": month,
            "run": run,
            "participant": participant,
            "line_item": line_item,
            # A line that is taken back may be of an item that the registry no longer defines.
            "bli": bli.get(line_item, ""),
            "ref": ref,
            "mwh": mwh,
            "rate": rate,
            "amount": amount,
            "previous": f"{change.previous:.2f}",
            "delta": f"{change.delta:.2f}",
        }
        yield f"{kind}s", orjson.dumps(event), participant.encode()


def price_events(summary: DaySummary) -> Iterator[tuple[bytes, bytes]]:
    """Each aggregate's value and key. The fields are those of models.outputs.AggregatePrices."""
    for prices in summary.prices:
        event = {"type": "aggregate_prices", "version": OUTPUT_VERSION, "kind": prices.kind, "id": prices.id}
        value = orjson.dumps({**event, "day": summary.day, "start": prices.start, **prices.series})
        yield value, f"{prices.kind}/{prices.id}/{summary.day}".encode()


@money.exact
def run_event(
    settlement: Settlement, run: int, changes: Sequence[ChangedLine], provenance: Provenance
) -> RunCompleted | RunBlocked:
    findings = settlement.findings
    common: dict[str, Any] = {
        "month": settlement.month,
        "offsets": provenance.offsets,
        "topic_ids": provenance.topic_ids,
        "rules_version": settlement.rules.version,
        "settings": settlement.settings,
        "command": provenance.command_position,
        "requested_by": provenance.command.requested_by,
        "reason": provenance.command.reason,
        "at": datetime.now(UTC),
        "finding_counts": Counter(finding.severity for finding in findings),
        "warnings": _records([finding for finding in findings if finding.severity != "block"]),
    }
    if settlement.blocked:
        return RunBlocked(**common, causes=_records([finding for finding in findings if finding.severity == "block"]))
    statement, totals = settlement.statement, settlement.statement.totals()
    allocated = sum(change.is_allocation for change in changes)
    return RunCompleted(
        **common,
        run=run,
        lines=LineCounts(charges=len(changes) - allocated, allocations=allocated, statement=len(statement.lines)),
        totals=Totals(
            amount=money.text(sum(totals.values(), ZERO), 2),
            delta=money.text(sum((change.delta for change in changes), ZERO), 2),
            by_line_item={item: money.text(amount, 2) for item, amount in totals.items()},
        ),
        digest=statement.digest,
        load_weighted_price=settlement.load_weighted_price,
        spans=nested({partition_of(source): spans for source, spans in provenance.spans.items()}),
        control_totals=provenance.control_totals,
    )


def _records(findings: list[Finding]) -> list[FindingRecord]:
    """Where not all fit, each code gets its turn, so that one widespread cause does not hide the others."""
    seen: Counter[str] = Counter()
    turns = []
    for index, finding in enumerate(findings):
        seen[finding.code] += 1
        turns.append((seen[finding.code], index))
    chosen = (findings[index] for index in sorted(index for _, index in sorted(turns)[:_MOST_FINDINGS]))
    return [
        FindingRecord(severity=severity, code=code, subject=subject, message=_shortened(message))
        for severity, code, subject, message in chosen
    ]


def _shortened(message: str) -> str:
    return message if len(message) <= _LONGEST_MESSAGE else f"{message[:_LONGEST_MESSAGE]}…"
