"""Events that carry one hour's value, or a list for consecutive hours. Each hour is a fact of its own."""

from datetime import timedelta
from typing import ClassVar, Literal, Self

from pydantic import StrictBool, model_validator

from models import limits
from models.fields import (
    END,
    Day,
    Fact,
    HourlyFactor,
    HourlyKwh,
    HourlyMwh,
    HourlyPrice,
    HourlyRate,
    Hours,
    HourStart,
    Id,
    Instant,
)
from models.market_calendar import hour_of, hours_of
from models.money import ZERO

Service = Literal[
    "loss_credit",
    "regulation",
    "day_ahead_scheduling_reserve",
    "condensing",
    "synchronized_reserve",
    "operating_reserve",
    "reactive",
]


def rate_subject(service: str, area: str) -> str:
    return f"{service}:{area}"


class HourlyEvent(Fact):
    SUBJECT: ClassVar[str]
    VALUES: ClassVar[tuple[str, ...]]

    @property
    def subject(self) -> str:
        return str(getattr(self, self.SUBJECT))

    @property
    def first_hour(self) -> int:
        raise NotImplementedError

    def series(self) -> list[Hours | None]:
        """One list for each of `VALUES`. Only a withdrawal may lack the first."""
        return [getattr(self, name) for name in self.VALUES]


class _FromStart(HourlyEvent):
    start: HourStart

    @property
    def first_hour(self) -> int:
        return hour_of(self.start)

    @model_validator(mode="after")
    def _has_values_in_range(self) -> Self:
        if self.start + timedelta(hours=len(self.series()[0] or ())) > END:
            raise ValueError(f"the list runs past {limits.LAST_DAY}")
        return self


class Lmp(_FromStart):
    """A pnode's hourly real-time price in $/MWh. `energy` defaults to the total less the other two components."""

    SUBJECT = "pnode"
    VALUES = ("total", "energy", "congestion", "loss")
    NEEDS = ("total",)

    type: Literal["lmp"] = "lmp"
    pnode: Id
    total: HourlyPrice | None = None
    energy: HourlyPrice | None = None
    congestion: HourlyPrice | None = None
    loss: HourlyPrice | None = None

    @model_validator(mode="after")
    def _components_match_the_total(self) -> Self:
        for name, component in zip(self.VALUES[1:], self.series()[1:], strict=True):
            if component is None or self.total is None:
                continue
            if len(component) != len(self.total):
                raise ValueError(f"{name}: has {len(component)} hours, but total has {len(self.total)}")
            if any(total is None and part is not None for total, part in zip(self.total, component, strict=True)):
                raise ValueError(f"{name}: has a value for an hour whose total is null")
        return self


class MeterReading(_FromStart):
    """A revenue meter's MWh. A higher revision is an hourly adjustment."""

    SUBJECT = "meter"
    VALUES = ("mwh",)
    NEEDS = ("mwh",)

    type: Literal["meter_reading"] = "meter_reading"
    meter: Id
    mwh: HourlyMwh | None = None
    submitted_at: Instant | None = None
    agreed: StrictBool = True


class BusEnergy(_FromStart):
    """The state estimator's load at a load bus, or output at a generator bus."""

    SUBJECT = "pnode"
    VALUES = ("mwh",)
    NEEDS = ("mwh",)

    type: Literal["bus_energy"] = "bus_energy"
    pnode: Id
    mwh: HourlyMwh | None = None


class LoadSchedule(_FromStart):
    """A contract's scheduled load, with losses."""

    SUBJECT = "contract"
    VALUES = ("mwh",)
    NEEDS = ("mwh",)

    type: Literal["load_schedule"] = "load_schedule"
    contract: Id
    mwh: HourlyMwh | None = None


class LossFactor(_FromStart):
    """The share of an EDC's load that is transmission losses."""

    SUBJECT = "edc"
    VALUES = ("factor",)
    NEEDS = ("factor",)

    type: Literal["loss_factor"] = "loss_factor"
    edc: Id
    factor: HourlyFactor | None = None


class LoadReconciliation(_FromStart):
    """A contract's metered less scheduled kWh."""

    SUBJECT = "contract"
    VALUES = ("kwh",)
    NEEDS = ("kwh",)

    type: Literal["load_reconciliation"] = "load_reconciliation"
    contract: Id
    kwh: HourlyKwh | None = None
    submitted_at: Instant


class BillingRate(HourlyEvent):
    """A service's rate in $/MWh: from `start` by the hour, or one rate for all the hours of `day`."""

    VALUES = ("rate",)
    NEEDS = ("rate",)

    type: Literal["billing_rate"] = "billing_rate"
    service: Service
    area: Id
    start: HourStart | None = None
    day: Day | None = None
    rate: HourlyRate | None = None

    @property
    def subject(self) -> str:
        return rate_subject(self.service, self.area)

    @property
    def first_hour(self) -> int:
        if self.start:
            return hour_of(self.start)
        assert self.day
        return hours_of(self.day).start

    def series(self) -> list[Hours | None]:
        if self.day:
            return [(self.rate or (ZERO,)) * len(hours_of(self.day))]
        return [self.rate]

    @model_validator(mode="after")
    def _names_its_hours(self) -> Self:
        if (self.start is None) == (self.day is None):
            raise ValueError("give either start or day")
        if self.day and len(self.rate or ()) > 1:
            raise ValueError("rate: a day takes one rate, not a list")
        if self.start and self.start + timedelta(hours=len(self.rate or ())) > END:
            raise ValueError(f"the list runs past {limits.LAST_DAY}")
        return self
