"""Events that belong to a whole month or day."""

from datetime import date
from typing import Literal, Self

from pydantic import model_validator

from models.fields import Cost, Day, Fact, Id, Instant, MonthField, Mwh, Record, Usage
from models.money import ZERO


class DayAccounted(Fact):
    """PJM has completed the day's accounting: hourly adjustments submitted after `at` no longer count."""

    type: Literal["day_accounted"] = "day_accounted"
    day: Day
    at: Instant | None = None

    @model_validator(mode="after")
    def _has_its_time(self) -> Self:
        self._require("at")
        return self


class Claim(Record):
    """The grounds for a correction that comes after its deadline."""

    discovered_on: Day
    error_ended_on: Day | None = None

    @property
    def ended_on(self) -> date:
        return self.error_ended_on or self.discovered_on


class MeterCorrection(Fact):
    """A meter's true MWh less its billed MWh, over a month."""

    type: Literal["meter_correction"] = "meter_correction"
    meter: Id
    month: MonthField
    mwh: Mwh | None = None
    submitted_at: Instant
    claim: Claim | None = None

    @model_validator(mode="after")
    def _has_its_mwh(self) -> Self:
        self._require("mwh")
        return self


class PsiCost(Fact):
    """PJM Settlement's cost for the month, which Schedule 9-PJMSettlement recovers."""

    type: Literal["psi_cost"] = "psi_cost"
    month: MonthField
    amount: Cost | None = None

    @model_validator(mode="after")
    def _has_its_amount(self) -> Self:
        self._require("amount")
        return self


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
