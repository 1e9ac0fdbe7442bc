"""A whole market's close works every figure out for itself. A published one changes nothing, but should agree."""

from collections.abc import Iterator
from decimal import Decimal

from models import money
from models.market_calendar import Month
from models.money import ZERO
from models.monthly_events import FigureName
from models.units import CENT_PLACES
from settlement.findings import Finding
from settlement.member.figures import Figures, label
from settlement.meter_corrections.allocations import Allocations
from settlement.prices.averages import REGION, Averages
from settlement.schedule_9.recovery import Schedule9, formula_for

OwnFigure = tuple[FigureName, str | None, Decimal]


def own_figures(month: Month, averages: Averages, allocations: Allocations, psi: Schedule9) -> Iterator[OwnFigure]:
    """Each with its name and id. A Schedule 9 component that recovers nothing has the rate 0."""
    if (price := averages["load", REGION].price) is not None:
        yield "load_weighted_lmp", None, price
    for ref, sharing in allocations.sharings.items():
        yield "pool_amount", ref, sharing.amount
        yield "pool_load", ref, sharing.total_weight
    formula = formula_for(month)
    for name in formula.factors if formula else ():
        component = psi.components.get(name)
        yield "psi_rate", name, (component and component.rate) or ZERO


def figure_findings(figures: Figures, ours: Iterator[OwnFigure], *, has_psi_cost: bool) -> Iterator[Finding]:
    """A figure agrees if ours rounds to it, at its own number of decimals and at least two."""
    yield from figures.conflicts("warning", figures.standing)
    values = {label(name, subject): value for name, subject, value in ours}
    for key, standing in figures.standing.items():
        if standing.event.name == "psi_rate" and not has_psi_cost:
            continue
        if (published := standing.event.value) is not None and not standing.conflict:
            places = max(CENT_PLACES, len(money.plain(published).partition(".")[2]))
            if (computed := money.round_to(values.get(key, ZERO), places)) != published:
                message = f"the published {key} is {money.plain(published)}; the data give {computed:f}, as billed"
                yield Finding("warning", "figure_differs", key, message)
