"""What has been billed, read from the very topics that billing reads. There is no second record to disagree with."""

from collections.abc import Iterator
from decimal import Decimal

import msgspec
from confluent_kafka import Message

from models.errors import TrueupError
from models.market_calendar import Month
from models.outputs import RunCompleted
from processors.close.billing_record import BillingRecord, disown_advice
from processors.close.billing_record import MonthRecord as MonthRecord
from processors.days.messages import token_of
from processors.kafka.clients import position_of
from processors.kafka.range_reader import RangeReader, TrimmedError
from processors.kafka.topics import MissingTopicError, Partition, Topics, flat
from settlement.statement import LineKey

LINE_TOPICS = ("charges", "allocations")
_MOST_NAMED = 5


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
    bli: str = ""
    mwh: str = ""
    rate: str = ""

    @property
    def key(self) -> LineKey:
        return self.participant, self.line_item, self.ref


_LINE = msgspec.json.Decoder(IssuedLine)


def read_line(value: bytes | None) -> IssuedLine | None:
    """None for a record that is no charge or allocation."""
    try:
        return _LINE.decode(value or b"")
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def stray_token(line: IssuedLine) -> str:
    """What disowns a line that is not among its run's. It covers all that claim that run, as a replay brings many."""
    return token_of(f"lines of run {line.run} of {line.month}".encode())


def where(message: Message) -> str:
    return "{}/{} offset {}".format(*position_of(message))


class Ledger:
    def __init__(self, topics: Topics, reader: RangeReader) -> None:
        self._topics, self._reader = topics, reader
        self.record = BillingRecord()
        self._positions: dict[Partition, int] = {}
        # The amounts of one month, after so many of its runs.
        self._cached: tuple[Month, int, dict[LineKey, Decimal]] | None = None

    @property
    def months(self) -> dict[Month, MonthRecord]:
        return self.record.months

    @property
    def runs(self) -> list[RunCompleted]:
        """Every month's, in the order of issue."""
        return self.record.runs

    def catch_up(self) -> None:
        ends = self._topics.ends(["runs", "closes"])
        if not self._positions:
            self._positions = self._topics.starts(["runs", "closes"])
        if ends["runs", 0] < self._positions["runs", 0]:
            raise MissingTopicError(f"{self._topics.name('runs')} has lost records that were read from it")
        # Runs first, so that an answer finds its run.
        for topic, take in (("runs", self.record.take_run_event), ("closes", self.record.take_answer)):
            for message in self._reader.messages({(topic, 0): [(self._positions[topic, 0], ends[topic, 0])]}):
                take(where(message), message.value() or b"")
                self._positions[topic, 0] = position_of(message)[2] + 1
            self._positions[topic, 0] = ends[topic, 0]

    def lines(self, run: RunCompleted) -> Iterator[IssuedLine]:
        """Foreign records that lie among them are passed over."""
        month, ids = str(run.month), set()
        try:
            for batch in self._reader.batches({partition: [span] for partition, span in flat(run.outputs).items()}):
                for line in map(read_line, batch.values):
                    if line and line.run == run.run and line.month == month and line.id not in ids:
                        ids.add(line.id)
                        yield line
        except TrimmedError:
            ids.clear()
        if len(ids) != run.lines.charges + run.lines.allocations:
            token = self.record.token_of_run(run)
            raise TrueupError(
                f"the lines of run {run.run} of {run.month} are no longer all in {self._topics.name('charges')} and "
                f"{self._topics.name('allocations')}, so what was billed is not known. Restore those topics."
                + (
                    f" Only if that run was copied here from another system, close with --disown {token}"
                    if token
                    else ""
                )
            )

    def billed(self, month: Month, run_count: int | None = None) -> dict[LineKey, Decimal]:
        """Each line's amount after so many of the month's runs, by default all."""
        runs = self.record.month(month).runs[:run_count]
        known, amounts = 0, dict[LineKey, Decimal]()
        if self._cached and self._cached[0] == month and self._cached[1] <= len(runs):
            _, known, amounts = self._cached
        self._cached = None
        for run in runs[known:]:
            amounts |= {line.key: line.amount for line in self.lines(run)}
        self._cached = (month, len(runs), amounts)
        return amounts

    def remember(self, month: Month, run: int, amounts: dict[LineKey, Decimal]) -> None:
        """Spares reading back a run that this process has just committed."""
        self._cached = (month, run, amounts)

    def disown(self, tokens: tuple[str, ...]) -> None:
        if tokens:
            self.record.disown(tokens)
            self._cached = None

    def verify(self) -> None:
        """Billing on from a record with holes could bill a line twice. Call it only as the one publisher."""
        self.look_past_the_last_run()
        if doubts := self.record.doubts:
            raise TrueupError(". ".join(doubts[:_MOST_NAMED]))

    def look_past_the_last_run(self) -> None:
        """The line topics should hold nothing after the last run's lines."""
        runs = self._topics.name("runs")
        starts, ends = self._topics.starts([*LINE_TOPICS, "runs"]), self._topics.ends(LINE_TOPICS)
        foreign, doubts, passed_over = [], [], set(self.record.disowned)
        if starts["runs", 0]:
            doubts.append(f"the oldest records of {runs} are gone, so what was billed is not known. Restore them")
        for run in self.record.runs:
            starts |= {
                partition: max(end, starts.get(partition, 0)) for partition, (_, end) in flat(run.outputs).items()
            }
        for message in self._reader.messages(
            {partition: [(starts[partition], end)] for partition, end in ends.items()}
        ):
            line = read_line(message.value())
            if line is None:
                foreign.append(f"{where(message)} is not a charge or an allocation, and is passed over")
            elif (token := stray_token(line)) not in passed_over:
                passed_over.add(token)
                doubts.append(
                    f"{where(message)} belongs to no run in {runs}, nor does any later line that claims to be of run "
                    f"{line.run} of {line.month[:40]}. If a run is missing, restore that topic. "
                    f"{disown_advice(token)}"
                )
            if len(doubts) >= _MOST_NAMED:
                break
        self.record.foreign_lines, self.record.line_doubts = foreign, doubts


def read_ledger(topics: Topics) -> dict[Month, MonthRecord]:
    """Every month that a close has been asked for."""
    with RangeReader(topics) as reader:
        ledger = Ledger(topics, reader)
        ledger.catch_up()
        return ledger.months


def read_billing_record(topics: Topics) -> BillingRecord:
    """With its foreign records and its doubts."""
    with RangeReader(topics) as reader:
        ledger = Ledger(topics, reader)
        # Lines or an answer that have no run may be those of a close that was committed between the two readings.
        for _ in range(2):
            ledger.catch_up()
            ledger.look_past_the_last_run()
            if not ledger.record.doubts:
                break
        return ledger.record


def billed_amounts(topics: Topics, month: Month, run_count: int) -> dict[LineKey, Decimal]:
    """Each line's amount after the month's first `run_count` runs."""
    if not run_count:
        return {}
    with RangeReader(topics) as reader:
        ledger = Ledger(topics, reader)
        ledger.catch_up()
        return ledger.billed(month, run_count)
