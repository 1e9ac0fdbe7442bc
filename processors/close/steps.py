"""One close command, from its cut to the events that answer it."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal

from models.market_calendar import Month
from models.outputs import CloseAnswer, CloseCommand, RuleSettings, RunBlocked, RunCompleted
from processors.close import cuts, decisions, run_events
from processors.close.billing_record import MonthRecord
from processors.close.decisions import CloseFailedError
from processors.close.ledger import Ledger
from processors.close.run_events import ChangedLine, Provenance
from processors.close.summary_collector import CollectedDay, SummaryCollector
from processors.days import control_totals
from processors.days.input_log import InputLog
from processors.intake.registry_feed import RegistryFeed
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import INPUTS, Partition, Topics, by_source, flat, nested
from processors.worker import metrics
from settlement.close import Settlement, close_month
from settlement.findings import Finding
from settlement.line_items import bli_numbers
from settlement.rules import rulebook
from settlement.statement import LineKey

Cut = dict[Partition, int]


@dataclass(frozen=True)
class Outcome:
    answer: CloseAnswer
    # Topics, values and keys, to go out in the answer's transaction.
    events: Iterable[tuple[str, bytes, bytes]] = ()
    # The month's whole amounts, if it is billed.
    amounts: dict[LineKey, Decimal] = field(default_factory=dict)


@dataclass(frozen=True)
class Sources:
    """What a closer reads from."""

    topics: Topics
    reader: RangeReader
    ledger: Ledger
    collector: SummaryCollector
    registry: RegistryFeed


class Closing:
    def __init__(
        self, sources: Sources, command: CloseCommand, command_position: str, check_service: Callable[[], None]
    ) -> None:
        self._sources, self._topics = sources, sources.topics
        self._command, self._command_position, self._check_service = command, command_position, check_service
        self._month: Month = command.month
        self._record: MonthRecord = sources.ledger.record.month(command.month)

    def _check(self) -> None:
        self._check_service()
        expires_at = self._command.expires_at
        if expires_at and datetime.now(UTC) > expires_at:
            raise CloseFailedError(f"the command expired at {expires_at.isoformat()}, and nothing was billed")

    def close(self) -> Outcome:
        started = time.monotonic()
        self._check()
        command, record, defaults = self._command, self._record, self._topics.settings
        settings = decisions.settings_of(command, defaults.holidays, defaults.members)
        decisions.require_same_view(settings.members, record)
        version = decisions.rules_version(command.rules, record)

        topic_ids = self._topics.topic_ids(INPUTS)
        cut = decisions.cut_of(command, self._topics.ends(INPUTS), topic_ids, record)  # 7. The cut is pinned,
        self._sources.collector.await_intake(cut, self._check)  # intake passes it,
        with metrics.PROOF_SECONDS.time():
            self._sources.registry.confirm(InputLog(self._topics, self._sources.reader, ["registry"]))
        earlier_cut = _within(record.last_close, cut) if record.last_close else {}
        settlement, days = self._settle(cut, version, settings, earlier_cut)  # 8. and each day is proven and summed.
        with metrics.PROOF_SECONDS.time():
            totals = self._control_totals(cut, (day.reply.control_totals for day in days))
        provenance = self._provenance(cut, topic_ids, days, totals)
        with metrics.PROOF_SECONDS.time():
            losses = [*self._lost_input(earlier_cut, days, provenance), *self._unbilled_losses(days)]
        settlement = settlement.with_findings(losses)

        billed = {} if settlement.blocked else self._sources.ledger.billed(self._month)
        changes = run_events.changed_lines(settlement.statement.lines, billed)
        number = len(record.runs) + 1
        result = run_events.run_event(settlement, number, changes, provenance)
        if isinstance(result, RunCompleted) and command.expect not in (None, result.digest):
            finding, changes = self._not_as_previewed(settlement, result, cut, days)
            result = run_events.run_event(settlement.with_findings([finding]), number, [], provenance)

        outcome = decisions.outcome_of(
            command, record, version, is_blocked=isinstance(result, RunBlocked), has_changes=bool(changes)
        )
        answer = CloseAnswer(
            command=self._command_position,
            id=command.id,
            month=self._month,
            preview=command.preview,
            outcome=outcome,
            seconds=f"{time.monotonic() - started:.3f}",
            result=result,
            last_run=len(record.runs),
            changes=run_events.largest(changes),
            coverage=_coverage(days),
            prices={str(day.reply.day): day.reply.prices for day in days},
        )
        self._check()
        if outcome in ("previewed", "blocked"):
            return Outcome(answer)
        bli = bli_numbers(defaults.line_items, settlement.line_items)
        events = itertools.chain(run_events.line_events(settlement, number, changes, bli), _new_prices(days, record))
        return Outcome(answer, events, _amounts(settlement))

    def _settle(
        self, cut: Cut, version: int, settings: RuleSettings, earlier_cut: Cut
    ) -> tuple[Settlement, list[CollectedDay]]:
        book = rulebook(version, member_view=bool(settings.members))
        days = self._sources.collector.collect(self._month, book, cut, earlier_cut, self._check)
        registry = self._sources.registry.as_of(by_source(nested(cut)), self._check, book)
        return close_month(self._month, [day.summary for day in days], registry, settings), days

    def _settle_again(self, earlier: RunCompleted, cut: Cut) -> Settlement | None:
        """An earlier result, from today's state. None if the state no longer gives it."""
        again, _ = self._settle(_within(earlier, cut), earlier.rules_version, earlier.settings, {})
        is_same = again.statement.digest == earlier.digest and again.load_weighted_price == earlier.load_weighted_price
        return again if is_same and not again.blocked else None

    def _provenance(
        self, cut: Cut, topic_ids: dict[str, str], days: list[CollectedDay], totals: dict[str, str]
    ) -> Provenance:
        entries = self._sources.registry.documents_before(by_source(nested(cut)), self._check)
        of_registry = ({entry.source: [(entry.offset, entry.offset + 1)]} for entry in entries)
        return Provenance(
            command=self._command,
            command_position=self._command_position,
            offsets=nested(cut),
            topic_ids=topic_ids,
            spans=cuts.merged([*(day.reply.spans for day in days), *of_registry]),
            control_totals=totals,
        )

    def _control_totals(self, cut: Cut, of_days: Iterable[control_totals.ControlTotals]) -> dict[str, str]:
        entries = self._sources.registry.documents_before(by_source(nested(cut)), self._check)
        of_registry = control_totals.totals_of_registry(entry.json for entry in entries)
        return control_totals.as_recorded(control_totals.added([of_registry, *of_days]))

    def _lost_input(self, earlier_cut: Cut, days: list[CollectedDay], provenance: Provenance) -> Iterator[Finding]:
        """The state holds exactly the input, so whatever of the last close it lacks has vanished from the input."""
        last, is_accepted = self._record.last_close, self._command.accept_lost_input
        if last is None:
            return
        if not control_totals.are_comparable(last.control_totals):
            if self._settle_again(last, earlier_cut) is None:
                cause = "the input before the last close's offsets no longer gives that close's statement"
                yield decisions.lost_input(str(self._month), cause, is_accepted=is_accepted)
            return
        at_its_cut = self._control_totals(earlier_cut, (day.reply.earlier_totals for day in days))
        for topic in decisions.topics_with_lost_facts(last, at_its_cut, provenance.control_totals):
            name = self._topics.name(topic)
            cause = f"records that the last close used are no longer in {name}, nor in the workers' state"
            if topic in decisions.recreated_topics(last, provenance.topic_ids):
                cause += ": the topic was deleted and created anew"
            yield decisions.lost_input(name, cause, is_accepted=is_accepted)

    def _unbilled_losses(self, days: list[CollectedDay]) -> Iterator[Finding]:
        """Records that vanished before any close of the month had covered them. They take no line back."""
        name_of = self._topics.source_name
        removed = [self._sources.registry.log_starts, *(day.reply.removed_before for day in days)]
        for source, offset in decisions.past_the_last_close(removed, self._record).items():
            message = (
                f"records before offset {offset} were removed before they were read; any that were of this month are "
                "missing, unless an earlier state of the workers had stored them"
            )
            yield Finding("warning", "trimmed_input", name_of(source), message)
        rewound = (day.reply.rewound_from for day in days)
        for source, offset in decisions.past_the_last_close(rewound, self._record).items():
            message = (
                f"a broker has lost records before offset {offset} that it had acknowledged; any that were of this "
                "month are missing until they are published again"
            )
            yield Finding("warning", "lost_input", name_of(source), message)

    def _not_as_previewed(
        self, settlement: Settlement, result: RunCompleted, cut: Cut, days: list[CollectedDay]
    ) -> tuple[Finding, list[ChangedLine]]:
        """The cause of the block, and the lines that have moved since the preview."""
        preview = decisions.preview_with(str(self._command.expect), self._record)
        moved: list[ChangedLine] = []
        clauses: Iterable[str] = ["no recent preview of this month had the expected digest"]
        if preview and isinstance(preview.result, RunCompleted):
            if previewed := self._settle_again(preview.result, cut):
                moved = run_events.changed_lines(settlement.statement.lines, _amounts(previewed))
            changed_days = [day for day, coverage in _coverage(days).items() if preview.coverage.get(day) != coverage]
            clauses = decisions.what_moved(preview.result, result, changed_days, len(moved) if previewed else None)
        message = f"the statement's digest is now {result.digest}: {'; '.join(clauses)}. Preview the close again"
        return Finding("block", "not_as_previewed", str(self._month), message), moved


def _within(earlier: RunCompleted, cut: Cut) -> Cut:
    offsets = flat(earlier.offsets)
    return {partition: min(end, offsets.get(partition, 0)) for partition, end in cut.items()}


def _amounts(settlement: Settlement) -> dict[LineKey, Decimal]:
    return {line.key: line.amount for line in settlement.statement.lines}


def _coverage(days: list[CollectedDay]) -> dict[str, str]:
    return {str(day.reply.day): day.reply.coverage for day in days}


def _new_prices(days: list[CollectedDay], record: MonthRecord) -> Iterable[tuple[str, bytes, bytes]]:
    published = record.settled.prices if record.settled else {}
    for day in days:
        if published.get(str(day.reply.day)) != day.reply.prices:
            yield from (("aggregate_prices", *event) for event in run_events.price_events(day.summary))
