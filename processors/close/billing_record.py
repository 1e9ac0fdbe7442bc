"""What the `runs` and `closes` topics say has been billed. It is given their records, and reads nothing itself."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from models.market_calendar import Month
from models.outputs import CloseAnswer, RunBlocked, RunCompleted
from processors.days.messages import token_of

_RUN_EVENT: TypeAdapter[RunCompleted | RunBlocked] = TypeAdapter(RunCompleted | RunBlocked)
_PREVIEWS_REMEMBERED = 8


@dataclass
class MonthRecord:
    runs: list[RunCompleted] = field(default_factory=list)
    # The last close that was billed or changed nothing, and a block if one has come since.
    settled: CloseAnswer | None = None
    blocked: RunBlocked | None = None
    # The latest last.
    previews: list[CloseAnswer] = field(default_factory=list)

    @property
    def last_close(self) -> RunCompleted | None:
        """The result that the billed amounts stand on: the last run, or a later close that changed nothing."""
        if not self.runs:
            return None
        answer = self.settled
        is_later = answer is not None and answer.outcome == "unchanged" and answer.last_run == len(self.runs)
        return answer.result if answer and is_later and isinstance(answer.result, RunCompleted) else self.runs[-1]


class _RunRecord(NamedTuple):
    where: str
    token: str
    # None if it claims to be a run, and cannot be read.
    run: RunCompleted | None


def disown_advice(token: str) -> str:
    return f"If Trueup did not write it, take back what billing posted of it, and close with --disown {token}"


class BillingRecord:
    def __init__(self) -> None:
        self.months: dict[Month, MonthRecord] = {}
        # Of every month, in the order of issue.
        self.runs: list[RunCompleted] = []
        # The hashes of records that an operator has declared not to be Trueup's.
        self.disowned: set[str] = set()
        self._run_records: list[_RunRecord] = []
        self._foreign_events: list[str] = []
        self._run_copies: list[str] = []
        self._run_doubts: list[str] = []
        # For each month, the last answer that says that a run was issued.
        self._last_billed: dict[Month, _RunRecord] = {}
        # Of the line topics, as the ledger last found them.
        self.foreign_lines: list[str] = []
        self.line_doubts: list[str] = []
        # For each life of the commands topic, the first offset past the last command that was answered, or billed.
        self._answered: dict[str, int] = {}
        self._billed: dict[str, int] = {}

    @property
    def foreign(self) -> list[str]:
        """A sentence for each record that was passed over, which is safe."""
        return [*self._foreign_events, *self._run_copies, *self.foreign_lines]

    @property
    def doubts(self) -> list[str]:
        """Why what was billed is not known. No close bills while there is a doubt."""
        return [*self._run_doubts, *self._missing_runs(), *self.line_doubts]

    def _missing_runs(self) -> Iterator[str]:
        """With its lines gone too, a run's answer is the only sign that it was billed."""
        for where, token, run in self._last_billed.values():
            if run and run.run > len(self.month(run.month).runs) and token not in self.disowned:
                yield (
                    f"{where} says that run {run.run} of {run.month} was billed, but the runs topic lacks it. Restore "
                    f"the output topics. {disown_advice(token)}"
                )

    def month(self, month: Month) -> MonthRecord:
        return self.months.setdefault(month, MonthRecord())

    def is_answered(self, commands_topic: str, offset: int) -> bool:
        return offset < max(self._answered.get(commands_topic, 0), self._billed.get(commands_topic, 0))

    def token_of_run(self, run: RunCompleted) -> str | None:
        return next((record.token for record in self._run_records if record.run is run), None)

    def take_run_event(self, where: str, value: bytes) -> None:
        try:
            event = _RUN_EVENT.validate_json(value)
        except ValidationError:
            if b'"run_completed"' not in value:
                self._foreign_events.append(f"{where} is not a run event, and is passed over")
                return
            event = None
        if event:
            _advance(self._billed, event.command)
        if not isinstance(event, RunBlocked):
            self._run_records.append(_RunRecord(where, token_of(value), event))
            self._file_run(self._run_records[-1])

    def _file_run(self, record: _RunRecord) -> None:
        where, token, run = record
        if token in self.disowned:
            return
        if run is None:
            self._run_doubts.append(f"{where} looks like a run, but cannot be read. {disown_advice(token)}")
            return
        runs = self.month(run.month).runs
        if run.run == len(runs) + 1:
            runs.append(run)
            self.runs.append(run)
        elif run in runs:
            self._run_copies.append(f"{where} is a copy of run {run.run} of {run.month}, and is passed over")
        else:
            self._run_doubts.append(
                f"{where} is run {run.run} of {run.month}, where run {len(runs) + 1} is due, so what was billed is not "
                f"known. If records are missing, restore the topic. {disown_advice(token)}"
            )

    def take_answer(self, where: str, value: bytes) -> None:
        try:
            answer = CloseAnswer.model_validate_json(value)
        except ValidationError:
            self._foreign_events.append(f"{where} is not a close's answer, and is passed over")
            return
        if not _advance(self._answered, answer.command):
            self._foreign_events.append(f"{where} answers a command that has an answer, and is passed over")
            return
        self.disown(answer.disowned)
        if answer.month is None:
            return
        if answer.outcome == "billed" and isinstance(answer.result, RunCompleted):
            self._last_billed[answer.month] = _RunRecord(where, token_of(value), answer.result)
        if answer.outcome == "previewed":
            record = self.month(answer.month)
            record.previews = [*record.previews, answer][-_PREVIEWS_REMEMBERED:]
        elif answer.outcome in ("billed", "unchanged"):
            self.month(answer.month).settled, self.month(answer.month).blocked = answer, None
        elif isinstance(answer.result, RunBlocked) and not answer.preview:
            self.month(answer.month).blocked = answer.result

    def disown(self, tokens: Iterable[str]) -> None:
        if not (new := set(tokens) - self.disowned):
            return
        self.disowned |= new
        self.runs, self._run_copies, self._run_doubts = [], [], []
        for month in self.months.values():
            month.runs = []
        for record in self._run_records:
            self._file_run(record)


def _advance(positions: dict[str, int], command: str) -> bool:
    """Moves past a command, given as its topic's id, a colon and its offset. False if it had been passed."""
    commands_topic, _, offset = command.rpartition(":")
    if not offset.isdecimal():
        return True
    is_new = int(offset) >= positions.get(commands_topic, 0)
    if is_new:
        positions[commands_topic] = int(offset) + 1
    return is_new
