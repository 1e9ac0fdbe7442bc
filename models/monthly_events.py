"""Events that belong to a whole month or day."""

from datetime import date
from typing import Literal

from models.fields import Cost, Day, Fact, Id, Instant, MonthField, Mwh, Record, Usage
from models.money import ZERO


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
