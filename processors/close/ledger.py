"""What has been billed, read from the very topics that billing reads. There is no second record to disagree with."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal

import msgspec
from pydantic import TypeAdapter, ValidationError

from models.errors import TrueupError
from models.market_calendar import Month
from models.outputs import CloseAnswer, RunBlocked, RunCompleted
from processors.kafka.clients import place_of
from processors.kafka.range_reader import RangeReader, TrimmedError
from processors.kafka.topics import Partition, Topics, flat
from settlement.statement import LineKey

LINE_TOPICS = ("charges", "allocations")
_RUN_EVENT: TypeAdapter[RunCompleted | RunBlocked] = TypeAdapter(RunCompleted | RunBlocked)


class IssuedLine(msgspec.Struct, frozen=True, gc=False):
    id: str
    month: str
    run: int
    participant: str
    line_item: str
    ref: str
    amount: Decimal
    previous: Decimal
    delta: Decimal


@dataclass
class MonthRecord:
    runs: list[RunCompleted] = field(default_factory=list)
    # The last close that was billed or changed nothing, and a block if one has come since.
    settled: CloseAnswer | None = None
    blocked: RunBlocked | None = None


class Ledger:
    def __init__(self, topics: Topics, reader: RangeReader) -> None:
        self._topics, self._reader = topics, reader
        self.months: dict[Month, MonthRecord] = {}
        # For each life of the commands topic, the first offset that has no answer.
        self._answered: dict[str, int] = {}
        self._positions: dict[Partition, int] = {}
        self._billed: tuple[Month, int, dict[LineKey, Decimal]] | None = None

    def catch_up(self) -> None:
        ends = self._topics.ends(["runs", "closes"])
        if not self._positions:
            self._positions = self._topics.starts(["runs", "closes"])
        # Runs first, so that an answer finds its run.
        for topic in ("runs", "closes"):
            for message in self._reader.messages({(topic, 0): [(self._positions[topic, 0], ends[topic, 0])]}):
                try:
                    self._note(topic, message.value() or b"")
                except ValidationError:
                    raise TrueupError(
                        "{}/{} offset {} is not an event of Trueup's".format(*place_of(message))
                    ) from None
                self._positions[topic, 0] = place_of(message)[2] + 1
            self._positions[topic, 0] = ends[topic, 0]

    def _note(self, topic: str, value: bytes) -> None:
        event = CloseAnswer.model_validate_json(value) if topic == "closes" else _RUN_EVENT.validate_json(value)
        commands_topic, _, offset = event.command.rpartition(":")
        if offset:
            self._answered[commands_topic] = max(self._answered.get(commands_topic, 0), int(offset) + 1)
        if isinstance(event, RunCompleted):
            self.month(event.month).runs.append(event)
        elif isinstance(event, CloseAnswer) and event.month and not event.preview:
            if event.outcome in ("billed", "unchanged"):
                self.month(event.month).settled, self.month(event.month).blocked = event, None
            elif isinstance(event.result, RunBlocked):
                self.month(event.month).blocked = event.result

    def month(self, month: Month) -> MonthRecord:
        return self.months.setdefault(month, MonthRecord())

    def is_answered(self, commands_topic: str, offset: int) -> bool:
        return offset < self._answered.get(commands_topic, 0)

    def lines(self, run: RunCompleted) -> Iterator[IssuedLine]:
        decoder, count = msgspec.json.Decoder(IssuedLine), 0
        try:
            for batch in self._reader.batches({place: [span] for place, span in flat(run.outputs).items()}):
                lines = [decoder.decode(value or b"") for value in batch.values]
                count += sum(line.run == run.run and line.month == str(run.month) for line in lines)
                yield from lines
        except (TrimmedError, msgspec.DecodeError):
            count = -1
        if count != run.lines.charges + run.lines.allocations:
            raise TrueupError(
                f"the lines of run {run.run} of {run.month} are no longer all in {self._topics.name('charges')} and "
                f"{self._topics.name('allocations')}, so what was billed is not known. Restore those topics."
            )

    def billed(self, month: Month, run_count: int | None = None) -> dict[LineKey, Decimal]:
        """Each line's amount after so many of the month's runs, by default all."""
        runs = self.month(month).runs[:run_count]
        is_start = self._billed and self._billed[0] == month and self._billed[1] <= len(runs)
        _, known, amounts = self._billed if self._billed and is_start else (month, 0, {})
        self._billed = None
        for run in runs[known:]:
            amounts |= {(line.participant, line.line_item, line.ref): line.amount for line in self.lines(run)}
        self._billed = (month, len(runs), amounts)
        return amounts

    def remember(self, month: Month, run: int, amounts: dict[LineKey, Decimal]) -> None:
        """Spares reading back a run that this process has just committed."""
        self._billed = (month, run, amounts)

    def verify(self) -> None:
        """Billing on from a record with holes could bill a line twice. Call it only as the one publisher."""
        runs = self._topics.name("runs")
        if self._topics.starts(["runs"])["runs", 0]:
            raise TrueupError(f"the oldest records of {runs} are gone, so what was billed is not known. Restore them.")
        known = self._topics.starts(LINE_TOPICS)
        for record in self.months.values():
            for run in record.runs:
                known |= {place: max(end, known.get(place, 0)) for place, (_, end) in flat(run.outputs).items()}
        ends = self._topics.ends(LINE_TOPICS)
        for message in self._reader.messages({place: [(known[place], end)] for place, end in ends.items()}):
            topic, partition, offset = place_of(message)
            raise TrueupError(f"{topic}/{partition} offset {offset} belongs to no run in {runs}. Restore that topic.")


def read_ledger(topics: Topics) -> dict[Month, MonthRecord]:
    """Every month that a close has been asked for."""
    with RangeReader(topics) as reader:
        ledger = Ledger(topics, reader)
        ledger.catch_up()
        return ledger.months


def billed_amounts(topics: Topics, month: Month, run_count: int) -> dict[LineKey, Decimal]:
    """Each line's amount after the month's first `run_count` runs."""
    if not run_count:
        return {}
    with RangeReader(topics) as reader:
        ledger = Ledger(topics, reader)
        ledger.catch_up()
        return ledger.billed(month, run_count)
