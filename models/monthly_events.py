"""Events that belong to a whole month or day."""

import re
from datetime import date
from typing import Literal, Self

from pydantic import model_validator

from models.fields import Cost, Day, Fact, Figure, Id, Instant, MonthField, Mwh, Name, Record, Usage
from models.money import ZERO

FigureName = Literal["load_weighted_lmp", "pool_amount", "pool_load", "psi_rate"]
_POOL_IDS = ("mid_atlantic|all_lses|pass_through:.+", "mid_atlantic, all_lses or pass_through:<edc>")
# For each figure that needs an id: its pattern, and the same in words.
_FIGURE_IDS = {
    "pool_amount": _POOL_IDS,
    "pool_load": _POOL_IDS,
    "psi_rate": ("psi_(1|2[a-f])", "psi_1, or one of psi_2a to psi_2f"),
}


class DayAccounted(Fact):
    """PJM has completed the day's accounting: hourly adjustments submitted after `at` no longer count."""

    NEEDS = ("at",)

    type: Literal["day_accounted"] = "day_accounted"
    day: Day
    at: Instant | None = None


class Claim(Record):
    """The grounds for a correction that comes after its deadline."""

    discovered_on: Day
    error_ended_on: Day | None = None

    @property
    def ended_on(self) -> date:
        return self.error_ended_on or self.discovered_on


class MeterCorrection(Fact):
    """A meter's true MWh less its billed MWh, over a month."""

    NEEDS = ("mwh",)

    type: Literal["meter_correction"] = "meter_correction"
    meter: Id
    month: MonthField
    mwh: Mwh | None = None
    submitted_at: Instant
    claim: Claim | None = None


class PsiCost(Fact):
    """PJM Settlement's cost for the month, which Schedule 9-PJMSettlement recovers."""

    NEEDS = ("amount",)

    type: Literal["psi_cost"] = "psi_cost"
    month: MonthField
    amount: Cost | None = None


class PsiUsage(Fact):
    """A participant's Schedule 9 billing determinants for the month."""

    type: Literal["psi_usage"] = "psi_usage"
    participant: Id
    month: MonthField
    invoices: Usage = ZERO
    transmission_mwh: Usage = ZERO
    ftr_mwh: Usage = ZERO
    ftr_obligation_bid_hours: Usage = ZERO
    ftr_option_bid_hours: Usage = ZERO
    market_mwh: Usage = ZERO
    bid_segments: Usage = ZERO
    capacity_mw_days: Usage = ZERO


class MarketFigure(Fact):
    """A figure that PJM publishes, and that one member cannot work out from its own data."""

    NEEDS = ("value",)

    type: Literal["market_figure"] = "market_figure"
    month: MonthField
    name: FigureName
    id: Name | None = None
    value: Figure | None = None

    @model_validator(mode="after")
    def _has_the_id_that_its_name_needs(self) -> Self:
        if self.name in _FIGURE_IDS:
            pattern, words = _FIGURE_IDS[self.name]
            if not re.fullmatch(pattern, self.id or ""):
                raise ValueError(f"id: {self.name} needs {words}")
        elif self.id is not None:
            raise ValueError(f"id: {self.name} is the whole region's, and takes none")
        return self
