"""The month's published figures: what a member cannot work out from its own data."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal

from models.documents import Document
from models.monthly_events import FigureName, MarketFigure
from settlement.facts.revisions import Standing, highest, versions_by_fact
from settlement.findings import Finding, Severity

_METER_CORRECTION_REPORTS = (
    "the meter correction reports of the member's bill, in PJM's settlement reporting system (MSRS)"
)
_PUBLISHED_IN: dict[FigureName, str] = {
    "load_weighted_lmp": (
        f"{_METER_CORRECTION_REPORTS}. Data Miner's rt_da_monthly_lmps and hrl_load_metered give an estimate"
    ),
    "pool_amount": _METER_CORRECTION_REPORTS,
    "pool_load": _METER_CORRECTION_REPORTS,
    "psi_rate": "Data Miner's sched_9_10_rates",
}


def label(name: FigureName, subject: str | None) -> str:
    return f"{name}:{subject}" if subject else name


@dataclass(frozen=True)
class Figures:
    # By `label`. A withdrawn figure is left out, unless it is in conflict.
    standing: dict[str, Standing[MarketFigure]]

    @classmethod
    def of(cls, documents: Iterable[Document]) -> "Figures":
        versions = versions_by_fact(documents, MarketFigure, lambda figure: label(figure.name, figure.id))
        standing = {key: highest(versions[key]) for key in sorted(versions)}
        return cls({key: figure for key, figure in standing.items() if figure.conflict or not figure.event.withdrawn})

    def value(self, name: FigureName, subject: str | None = None) -> Decimal | None:
        figure = self.standing.get(label(name, subject))
        return figure.event.value if figure and not figure.event.withdrawn else None

    def conflicts(self, severity: Severity, among: Iterable[str]) -> Iterator[Finding]:
        for key in among:
            if key in self.standing and self.standing[key].conflict:
                revision = self.standing[key].event.revision
                message = f"market_figure {key} has two different values at revision {revision}: publish a higher one"
                yield Finding(severity, "conflict", key, message)


def missing(severity: Severity, name: FigureName, subject: str | None, consequence: str) -> Finding:
    figure = f"{name} for {subject}" if subject else name
    message = f"there is no market_figure {figure}, so {consequence}. PJM publishes it in {_PUBLISHED_IN[name]}"
    return Finding(severity, "missing_figure", subject or name, message)
