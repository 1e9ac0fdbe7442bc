"""Settling every run again from the input topics, read whole.

Of a run it takes only the question: the month, the cut, the rules and the settings. It reads no internal topic, and
does not go by the offsets at which a run says that its records or its lines are.
"""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from confluent_kafka import Message

from models.blocks import REGISTRY_DAY
from models.errors import InputError
from models.market_calendar import Month
from models.outputs import RunCompleted
from processors.audit.postings import Postings
from processors.audit.settling import MonthSettler
from processors.audit.spool import FactsBefore, Spool
from processors.close.billing_record import BillingRecord, MonthRecord
from processors.close.decisions import recreated_topics
from processors.close.ledger import LINE_TOPICS, IssuedLine, Ledger, read_line, stray_token, where
from processors.intake.replay import OnProgress, input_blocks
from processors.kafka.clients import position_of
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import INPUTS, Partition, Topics, by_source, flat

# By month and run.
_Lines = dict[tuple[str, int], list[IssuedLine]]


@dataclass(frozen=True)
class CheckedClose:
    month: str
    # None for a month's last close if it came after the last run and found nothing to bill.
    run: int | None
    rules_version: int
    digest: str
    # What billing has posted for the month after this close.
    charges: str
    credits: str
    differences: list[str]


@dataclass
class Audit:
    closes: list[CheckedClose] = field(default_factory=list)
    # Differences that belong to no run.
    other_differences: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    @property
    def difference_count(self) -> int:
        return len(self.other_differences) + sum(len(close.differences) for close in self.closes)


def audit_runs(topics: Topics, month: Month | None, on_progress: OnProgress) -> Audit:
    """Of one month, or of all. The input is spooled under the data folder, compressed, and removed afterwards."""
    audit = Audit()
    record, lines = _read_output(topics, month, audit)
    months = {known: record.months[known] for known in sorted(record.months) if month in (None, known)}
    months = {known: of_month for known, of_month in months.items() if of_month.runs}
    if months:
        topics.settings.data_dir.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="audit-", dir=topics.settings.data_dir) as folder:
            auditor = _Auditor(topics, Spool(Path(folder)))
            auditor.read_input(months, on_progress)
            for of_month in months.values():
                audit.closes += auditor.check(of_month, lines)
    audit.other_differences += (
        f"billing was sent lines of run {number} of {of_month}, such as {stray[0].id}, but there is no such run"
        for (of_month, number), stray in sorted(lines.items())
    )
    if month and not months and not audit.difference_count:
        raise InputError(f"{month} has no run, so there is nothing to audit")
    return audit


def _read_output(topics: Topics, month: Month | None, audit: Audit) -> tuple[BillingRecord, _Lines]:
    """It reads on until no run has been issued meanwhile, so that the runs and the lines are of one moment."""
    lines: _Lines = defaultdict(list)
    with RangeReader(topics) as reader:
        ledger = Ledger(topics, reader)
        positions = topics.starts(LINE_TOPICS)
        while True:
            ledger.catch_up()
            runs_known, ends = len(ledger.runs), topics.ends(LINE_TOPICS)
            for message in reader.messages({tp: [(positions.get(tp, 0), end)] for tp, end in ends.items()}):
                line = read_line(message.value())
                if line is None:
                    audit.notices.append(f"{where(message)} is not a charge or an allocation, and is passed over")
                elif _is_disowned(message, line, ledger.record, topics.settings.prefix):
                    audit.notices.append(f"{where(message)} was disowned, and is passed over")
                elif month is None or line.month == str(month):
                    lines[line.month, line.run].append(line)
            positions = ends
            ledger.catch_up()
            if len(ledger.runs) == runs_known:
                break
    audit.notices += ledger.record.foreign
    audit.other_differences += ledger.record.doubts
    return ledger.record, lines


def _is_disowned(message: Message, line: IssuedLine, record: BillingRecord, prefix: str) -> bool:
    """A disowned copy of a real line has the same hash as the original, which lies among its run's lines."""
    if stray_token(line) not in record.disowned:
        return False
    topic, partition, offset = position_of(message)
    spans = (flat(run.outputs).get((topic.removeprefix(prefix), partition), (0, 0)) for run in record.runs)
    return not any(first <= offset < end for first, end in spans)


class _Auditor:
    def __init__(self, topics: Topics, spool: Spool) -> None:
        self._topics, self._spool = topics, spool
        self._starts, self._ends = topics.starts(INPUTS), topics.ends(INPUTS)
        self._topic_ids = topics.topic_ids(INPUTS)

    def read_input(self, months: Mapping[Month, MonthRecord], on_progress: OnProgress) -> None:
        furthest: dict[Partition, int] = defaultdict(int)
        for close in (close for record in months.values() for close in _closes(record)):
            for partition, offset in flat(close.offsets).items():
                furthest[partition] = max(furthest[partition], offset)
        spans = {tp: [(self._starts[tp], min(furthest[tp], end))] for tp, end in self._ends.items()}
        blocks = input_blocks(self._topics, spans, on_progress)
        self._spool.add(block for block in blocks if block.day == REGISTRY_DAY or Month.of(block.day) in months)

    def check(self, record: MonthRecord, lines: _Lines) -> Iterator[CheckedClose]:
        """Takes the runs' lines out of `lines`."""
        postings, settler = Postings(), MonthSettler()
        for close in _closes(record):
            is_run = close.run <= len(record.runs)
            differences = postings.post(close, lines.pop((str(close.month), close.run), [])) if is_run else []
            charged, credited = postings.charges_and_credits()
            yield CheckedClose(
                month=str(close.month),
                run=close.run if is_run else None,
                rules_version=close.rules_version,
                digest=close.digest,
                charges=f"{charged:.2f}",
                credits=f"{credited:.2f}",
                differences=[*self._against_the_input(close, postings, settler), *differences],
            )

    def _against_the_input(self, close: RunCompleted, postings: Postings, settler: MonthSettler) -> list[str]:
        facts = FactsBefore(self._spool, by_source(close.offsets), self._topics.source_name)
        try:
            settlement = settler.settle(facts, close)
        except InputError as error:
            return [f"it cannot be settled again: {error}"]
        if settlement.blocked:
            cause = next(finding for finding in settlement.findings if finding.severity == "block")
            return [f"the input gives a blocked close ({cause.message}){self._known_losses(close)}"]
        differences = postings.held_against({line.key: line.amount for line in settlement.statement.lines})
        if settlement.statement.digest != close.digest:
            got = f"the digest {settlement.statement.digest}"
        elif settlement.load_weighted_price != close.load_weighted_price:
            got = f"the load-weighted price {settlement.load_weighted_price}, not {close.load_weighted_price}"
        else:
            return differences
        return [f"the input gives {got}{self._known_losses(close)}", *differences]

    def _known_losses(self, close: RunCompleted) -> str:
        name = self._topics.name
        losses = [f"{name(topic)} has been created anew" for topic in sorted(recreated_topics(close, self._topic_ids))]
        for (topic, partition), offset in flat(close.offsets).items():
            if offset and (start := self._starts.get((topic, partition))):
                losses.append(f"{name(topic)}/{partition} has lost its records before offset {start}")
            elif offset > self._ends.get((topic, partition), 0):
                losses.append(f"{name(topic)}/{partition} no longer reaches offset {offset}")
        return "".join(f"; {loss}" for loss in losses)


def _closes(record: MonthRecord) -> list[RunCompleted]:
    """The runs, and a later close that changed nothing: it too can have left money unbilled."""
    last = record.last_close
    return record.runs if last is None or last is record.runs[-1] else [*record.runs, last]
