"""One close command, from its cut to the events that answer it."""

import itertools
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal

from models.outputs import CloseAnswer, CloseCommand, RuleSettings, RunCompleted
from processors.close import cuts, run_events
from processors.close.ledger import Ledger, MonthRecord
from processors.close.summary_collector import CloseFailedError, CollectedDay, SummaryCollector
from processors.intake.registry_feed import RegistryFeed
from processors.intake.service import Progress
from processors.kafka.topics import INPUTS, Partition, Topics, by_source, flat, nested, source_of
from settlement.close import close_month
from settlement.findings import Finding
from settlement.line_items import bli_numbers
from settlement.statement import LineKey


@dataclass(frozen=True)
class Outcome:
    answer: CloseAnswer
    # Topics, values and keys, to go out in the answer's transaction.
    events: Iterable[tuple[str, bytes, bytes]] = ()
    # The month's whole amounts, if it is billed.
    amounts: dict[LineKey, Decimal] = field(default_factory=dict)


class Closing:
    def __init__(self, topics: Topics, ledger: Ledger, collector: SummaryCollector, registry: RegistryFeed) -> None:
        self._topics, self._ledger, self._collector, self._registry = topics, ledger, collector, registry

    def close(self, command: CloseCommand, place: str, check_service: Callable[[], None]) -> Outcome:
        started = time.monotonic()

        def check() -> None:
            check_service()
            if command.expires_at and datetime.now(UTC) > command.expires_at:
                raise CloseFailedError(
                    f"the command expired at {command.expires_at.isoformat()}, and nothing was billed"
                )

        check()
        month, record = command.month, self._ledger.month(command.month)
        cut = self._cut(command, record)  # 7. The cut is pinned,
        lost = self._lost_input(command, record, self._collector.await_intake(cut, check))  # intake passes it,
        days = self._collector.collect(month, cut, check)  # 8. and each day is summarised as of it.
        registry = self._registry.as_of(by_source(nested(cut)), check)
        holidays = self._topics.settings.holidays if command.holidays is None else command.holidays
        settings = RuleSettings(allow_gaps=command.allow_gaps, holidays=tuple(sorted(set(holidays))))
        settlement = close_month(month, [day.summary for day in days], registry, settings).with_findings(lost)

        lines, number = settlement.statement.lines, len(record.runs) + 1
        changes = [] if settlement.blocked else run_events.changed_lines(lines, self._ledger.billed(month))
        spans = cuts.merged(
            [*(day.reply.spans for day in days), *({d.source: [(d.offset, d.offset + 1)]} for d in registry.documents)]
        )
        result = run_events.run_event(settlement, number, changes, nested(cut), spans, place)
        is_run = isinstance(result, RunCompleted) and bool(changes or not record.runs)
        answer = CloseAnswer(
            command=place,
            id=command.id,
            month=month,
            preview=command.preview,
            outcome="blocked"
            if settlement.blocked
            else "previewed"
            if command.preview
            else "billed"
            if is_run
            else "unchanged",
            seconds=f"{time.monotonic() - started:.3f}",
            result=result,
            last_run=len(record.runs),
            changes=run_events.largest(changes),
            coverage={str(day.reply.day): day.reply.coverage for day in days},
            prices={str(day.reply.day): day.reply.prices for day in days},
        )
        check()
        if command.preview or settlement.blocked:
            return Outcome(answer)
        bli = bli_numbers(self._topics.settings.line_items)
        events = itertools.chain(run_events.line_events(settlement, number, changes, bli), _new_prices(days, record))
        return Outcome(answer, events, {line[:3]: line.amount for line in lines})

    def _cut(self, command: CloseCommand, record: MonthRecord) -> dict[Partition, int]:
        """Never behind the month's last close: a command that was overtaken must not take a run back."""
        ends = self._topics.ends(INPUTS)
        asked = ends if command.offsets is None else flat(command.offsets)
        for (topic, partition), offset in asked.items():
            if offset > ends.get((topic, partition), -1):
                raise CloseFailedError(f"offsets: {topic}/{partition} is not an input partition that reaches {offset}")
        earlier = [run.offsets for run in record.runs[-1:]]
        earlier += [record.settled.result.offsets] if record.settled and record.settled.result else []
        floors = [flat(offsets) for offsets in [nested(asked), *earlier]]
        return {place: min(end, max(floor.get(place, 0) for floor in floors)) for place, end in ends.items()}

    def _lost_input(
        self, command: CloseCommand, record: MonthRecord, progress: dict[Partition, Progress]
    ) -> list[Finding]:
        """State that was rebuilt from trimmed topics lacks records, and a close on it would take back good lines."""
        first = {place: known.first for place, known in progress.items()}
        first |= {place: self._registry.first_offset(source_of(*place)) for place in first if place[0] == "registry"}
        if not record.runs:
            message = (
                "records before offset {} were removed before they were read; any that were of this month are missing"
            )
            return [
                Finding("warning", "trimmed_input", self._topics.source_name(source_of(*place)), message.format(offset))
                for place, offset in first.items()
                if offset
            ]
        last = record.settled.result if record.settled else None
        findings = []
        for place, spans in flat((last if isinstance(last, RunCompleted) else record.runs[-1]).spans).items():
            if spans[0][0] < first.get(place, 0) or spans[-1][1] > (progress[place].end if place in progress else 0):
                name = self._topics.source_name(source_of(*place))
                message = f"records that the last close used are no longer in {name}, nor in the workers' state"
                if command.accept_lost_input:
                    findings.append(Finding("warning", "lost_input", name, message))
                else:
                    advice = "publish the month again, then close with --accept-lost-input"
                    findings.append(Finding("block", "lost_input", name, f"{message}: {advice}"))
        return findings


def _new_prices(days: list[CollectedDay], record: MonthRecord) -> Iterable[tuple[str, bytes, bytes]]:
    published = record.settled.prices if record.settled else {}
    for day in days:
        if published.get(str(day.reply.day)) != day.reply.prices:
            yield from (("aggregate_prices", *event) for event in run_events.price_events(day.summary))
