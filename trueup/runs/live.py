"""Runs and open months of the live system, brought into this process to be written out, explained or reported on."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from datetime import date
from decimal import Decimal
from functools import cached_property
from pathlib import Path

from models import money
from models.errors import InputError, TrueupError
from models.fact_store import MemoryFacts
from models.market_calendar import Month
from models.outputs import Offsets, RunBlocked, RunCompleted
from processors.close.billing_record import BillingRecord
from processors.close.decisions import WORKERS_FINDINGS
from processors.close.ledger import IssuedLine, Ledger, MonthRecord, read_billing_record
from processors.days.messages import token_of
from processors.intake.replay import OnProgress, copy_state, replay_all, replay_run, why_not_reproduced
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import INPUTS, Topics, nested
from processors.settings import Settings
from settlement.close import Settlement, settle_facts
from settlement.findings import Finding
from trueup.runs.folder import RunFolder, RunRecord, write_run_folder
from trueup.runs.nearest import nearest_months
from trueup.runs.postings import PostedRun, Posting, RunName
from trueup.runs.settled_run import IssuedIn


def _quietly(done: int, total: int) -> None:
    """Progress that nobody watches."""


def find_run(ledger: dict[Month, MonthRecord], month: Month, number: int | None = None) -> RunCompleted:
    """By default the month's last run."""
    runs = ledger[month].runs if month in ledger else []
    if not runs:
        closed = nearest_months(month, (known for known, record in ledger.items() if record.runs))
        others = f"The nearest months with runs: {', '.join(map(str, closed))}" if closed else "No month has one yet"
        raise InputError(f"{month} has no run. {others}.")
    if number is not None and not 1 <= number <= len(runs):
        raise InputError(f"{month} has no run {number}. Its runs: {', '.join(str(run.run) for run in runs)}.")
    return runs[(number or 0) - 1]


def reproduce(
    topics: Topics, result: RunCompleted | RunBlocked, on_progress: OnProgress = _quietly
) -> tuple[Settlement, MemoryFacts]:
    """A close, worked out again here: from the workers' changelog if that gives the same result, else by a replay."""
    try:
        facts = copy_state(topics, result.month.days, result.offsets, on_progress)
        if _agrees(settlement := _settle(facts, result), result):
            return settlement, facts
    except TrueupError:
        pass  # The internal topics are being rebuilt, or this user may not read them. The input topics are the record.
    if isinstance(result, RunCompleted):
        return replay(topics, result, on_progress)
    facts = replay_all(topics, result.month.days, result.offsets, None, on_progress)
    return _settle(facts, result), facts


def replay(topics: Topics, run: RunCompleted, on_progress: OnProgress = _quietly) -> tuple[Settlement, MemoryFacts]:
    """A run from the input topics alone, held against its digest."""
    facts = replay_run(topics, run, on_progress)
    settlement = _settle(facts, run)
    if not _agrees(settlement, run):
        got = "a blocked close" if settlement.blocked else f"digest {settlement.statement.digest}"
        cause = why_not_reproduced(topics, run)
        raise TrueupError(f"run {run.run} of {run.month} has digest {run.digest}, but its replay gives {got}. {cause}")
    return settlement, facts


def _settle(facts: MemoryFacts, result: RunCompleted | RunBlocked) -> Settlement:
    recorded = [*result.warnings, *(result.causes if isinstance(result, RunBlocked) else [])]
    more = [Finding(**finding.model_dump()) for finding in recorded if finding.code in WORKERS_FINDINGS]
    return settle_facts(facts, result.month, result.settings, result.rules_version).with_findings(more)


def _agrees(settlement: Settlement, result: RunCompleted | RunBlocked) -> bool:
    if isinstance(result, RunBlocked):
        return Counter[str](finding.severity for finding in settlement.findings) == Counter(result.finding_counts)
    # An empty statement has the same digest whatever the facts, so the price is held against the run's too.
    same_price = settlement.load_weighted_price == result.load_weighted_price
    return same_price and settlement.statement.digest == result.digest and not settlement.blocked


class LiveSystem:
    """The ledger is read once, so all that one command sees is of one moment."""

    def __init__(self, settings: Settings) -> None:
        self._topics = Topics(settings)

    @cached_property
    def _record(self) -> BillingRecord:
        return read_billing_record(self._topics)

    @property
    def issued_runs(self) -> list[RunCompleted]:
        """Every month's, in the order of issue."""
        return self._record.runs

    def issued_run(self, month: Month, number: int | None) -> RunCompleted:
        return find_run(self._record.months, month, number)

    def last_run(self, month: Month) -> RunCompleted | None:
        return next((run for run in reversed(self.issued_runs) if run.month == month), None)

    def folder(self, month: Month, number: int | None, on_progress: OnProgress) -> RunFolder:
        return _cached_folder(self._topics, self.issued_run(month, number), on_progress)

    def end_offsets(self) -> Offsets:
        return nested(self._topics.ends(INPUTS))

    def current_facts(self, days: Collection[date], on_progress: OnProgress) -> MemoryFacts:
        return current_facts(self._topics, days, on_progress)

    def issued_in(self, record: RunRecord) -> IssuedIn:
        """For each line, the last run up to this one that issued it."""
        with RangeReader(self._topics) as reader:
            ledger = Ledger(self._topics, reader)
            lines = (line for run in self._record.months[record.month].runs[: record.run] for line in ledger.lines(run))
            return {(line.participant, line.line_item, line.ref): line.run for line in lines}

    def posted(self, runs: Iterable[RunCompleted]) -> Iterator[PostedRun]:
        """From the topics that billing reads. Each run's lines are held against its own count and total."""
        with RangeReader(self._topics) as reader:
            ledger = Ledger(self._topics, reader)
            for run in runs:
                yield _posted_run(run, list(ledger.lines(run)))


@money.exact
def _posted_run(run: RunCompleted, lines: list[IssuedLine]) -> PostedRun:
    net = sum((line.delta for line in lines), money.ZERO)
    if net != Decimal(run.totals.delta):
        cause = f"its lines add up to {net}, but the run says {run.totals.delta}"
        raise TrueupError(f"run {run.run} of {run.month}: {cause}. `trueup audit {run.month}` says more.")
    postings = [
        Posting(line.id, line.participant, line.bli, line.line_item, line.ref, line.previous, line.amount, line.delta)
        for line in lines
    ]
    name = RunName(run.month, run.run)
    return PostedRun(name, run.at, run.rules_version, run.digest, run.requested_by, run.reason, postings)


def _cached_folder(topics: Topics, run: RunCompleted, on_progress: OnProgress) -> RunFolder:
    """An issued run never changes, so it is fetched once and stored in the data folder."""
    cache = topics.settings.data_dir / "runs"
    path = cache / f"{run.month}-{run.run}-{token_of(f'{run.command} {run.digest}'.encode())}"
    if (path / "run.json").exists():
        return RunFolder(path)
    settlement, facts = reproduce(topics, run, on_progress)
    cache.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix="draft-", dir=cache))
    try:
        write_run_folder(
            draft,
            settlement,
            facts,
            "close",
            line_items=topics.settings.line_items,
            run=run.run,
            offsets=run.offsets,
            requested_by=run.requested_by,
            reason=run.reason,
        )
        draft.rename(path)
    except OSError:
        if not (path / "run.json").exists():
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return RunFolder(path)


def current_facts(topics: Topics, days: Collection[date], on_progress: OnProgress = _quietly) -> MemoryFacts:
    """The registry, and what the workers have taken in of these days so far."""
    return copy_state(topics, days, nested(topics.ends(INPUTS)), on_progress)
