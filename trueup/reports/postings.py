"""What billing posted, for a general ledger: each run's deltas, and the control totals to hold an import against."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from models import money
from models.market_calendar import EASTERN
from models.money import ZERO
from trueup.reports import cells
from trueup.reports.tables import Report, Row
from trueup.runs.postings import PostedRun, Posting

_RUN_COLUMNS = ("month", "run", "issued_at")
_TOTAL_COLUMNS = ("run_lines", "run_charges", "run_credits", "run_net")
_LINE_COLUMNS = (*_RUN_COLUMNS, *Posting._fields, *_TOTAL_COLUMNS)
_CONTROL_COLUMNS = (*_RUN_COLUMNS, *_TOTAL_COLUMNS, "rules_version", "digest", "requested_by", "reason")


class ControlTotals(NamedTuple):
    """Most runs net to zero, so the deltas of each sign are added up apart."""

    lines: int = 0
    charges: Decimal = ZERO
    credits: Decimal = ZERO

    @classmethod
    @money.exact
    def of(cls, postings: Sequence[Posting]) -> "ControlTotals":
        deltas = [posting.delta for posting in postings]
        charges = sum((delta for delta in deltas if delta > 0), ZERO)
        return cls(len(deltas), charges, sum(deltas, ZERO) - charges)

    @money.exact
    def plus(self, other: "ControlTotals") -> "ControlTotals":
        return ControlTotals(self.lines + other.lines, self.charges + other.charges, self.credits + other.credits)

    @money.exact
    def as_row(self) -> Row:
        amounts = map(cells.dollars, (self.charges, self.credits, self.charges + self.credits))
        return dict(zip(_TOTAL_COLUMNS, (str(self.lines), *amounts), strict=True))


class Postings:
    """One run at a time is in memory, so the totals are whole only once the lines have been read."""

    def __init__(self, runs: Iterable[PostedRun], participant: str | None = None) -> None:
        self._runs, self._participant = iter(runs), participant
        self._control_rows: list[Row] = []
        self.totals = ControlTotals()

    @property
    def run_count(self) -> int:
        return len(self._control_rows)

    def lines(self) -> Report:
        """Every row is a posting, and repeats its run's totals."""
        return Report.of_named(_LINE_COLUMNS, self._line_rows(), [])

    def control_totals(self) -> Report:
        """A row for each run, and one for all."""

        def rows() -> Iterator[Row]:
            for _ in self._line_rows():
                pass  # Adds up the runs that `lines` has not.
            yield from self._control_rows
            yield {"month": "all", **self.totals.as_row()}

        return Report.of_named(_CONTROL_COLUMNS, rows(), [])

    def _line_rows(self) -> Iterator[Row]:
        for run in self._runs:
            postings = [posting for posting in run.postings if self._participant in (None, posting.participant)]
            totals = ControlTotals.of(postings)
            of_run = _run_row(run) | totals.as_row()
            self._control_rows.append(of_run)
            self.totals = self.totals.plus(totals)
            for posting in sorted(postings, key=lambda posting: (posting.participant, posting.line_item, posting.ref)):
                amounts = {name: cells.dollars(getattr(posting, name)) for name in ("previous", "amount", "delta")}
                yield of_run | posting._asdict() | amounts


def _run_row(run: PostedRun) -> Row:
    return {
        "month": str(run.name.month),
        "run": str(run.name.number),
        "issued_at": run.at.astimezone(EASTERN).isoformat(timespec="seconds") if run.at else "",
        "rules_version": str(run.rules_version),
        "digest": run.digest,
        "requested_by": run.requested_by or "",
        "reason": run.reason or "",
    }
