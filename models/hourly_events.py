"""Events that carry a value for one hour or five-minute interval, or a list for consecutive ones.

Each hour or interval is a fact of its own. A period is whichever of the two an event counts in.
"""

from typing import Any, ClassVar, Literal, Self

from pydantic import Field, StrictBool, model_validator

from models import limits
from models.fields import (
    END,
    Day,
    Fact,
    FiveMinuteMw,
    FiveMinutePrice,
    HourlyFactor,
    HourlyKwh,
    HourlyMwh,
    HourlyPrice,
    HourlyRate,
    Hours,
    HourStart,
    Id,
    Instant,
    IntervalStart,
    MonthField,
    ServiceName,
)
from models.market_calendar import hour_of, hours_of, interval_of
from models.money import ZERO
from models.versions import VERSION_1_SERVICES

# No id holds a control character, so this one can stand between two.
SOURCE_SEPARATOR = "\x1f"


def rate_subject(service: str, area: str) -> str:
    return f"{service}:{area}"


def check_subject(meter: str, source: str | None) -> str:
    return f"{meter}{SOURCE_SEPARATOR}{source}" if source else meter


def split_check_subject(subject: str) -> tuple[str, str | None]:
    """The meter, and the source if the reading names one."""
    meter, _, source = subject.partition(SOURCE_SEPARATOR)
    return meter, source or None


class HourlyEvent(Fact):
    SUBJECT: ClassVar[str]
    VALUES: ClassVar[tuple[str, ...]]

    @property
    def subject(self) -> str:
        """What blocks store as the event's id."""
        return str(getattr(self, self.SUBJECT))

    @classmethod
    def subject_fields(cls, subject: str) -> dict[str, str]:
        """The fields that a block's id stands for."""
        return {cls.SUBJECT: subject}

    @property
    def first_period(self) -> int:
        raise NotImplementedError

    def series(self) -> list[Hours | None]:
        """One list for each of `VALUES`. Only a withdrawal may lack the first."""
        return [getattr(self, name) for name in self.VALUES]

    def _check_end(self, end: int) -> None:
        if self.first_period + len(self.series()[0] or ()) > end:
            raise ValueError(f"the list runs past {limits.LAST_DAY}")

    def _check_components(self, period: str, periods: str) -> None:
        """The other lists are as long as the first, and have a value only where it has one."""
        first, (main, *components) = self.VALUES[0], self.series()
        for name, component in zip(self.VALUES[1:], components, strict=True):
            if component is None or main is None:
                continue
            if len(component) != len(main):
                raise ValueError(f"{name}: has {len(component)} {periods}, but {first} has {len(main)}")
            if any(whole is None and part is not None for whole, part in zip(main, component, strict=True)):
                raise ValueError(f"{name}: has a value for {period} whose {first} is null")


class _ByHour(HourlyEvent):
    start: HourStart

    @property
    def first_period(self) -> int:
        return hour_of(self.start)

    @model_validator(mode="after")
    def _has_sound_lists(self) -> Self:
        self._check_end(hour_of(END))
        self._check_components("an hour", "hours")
        return self


class _ByInterval(HourlyEvent):
    start: IntervalStart

    @property
    def first_period(self) -> int:
        return interval_of(self.start)

    @model_validator(mode="after")
    def _has_sound_lists(self) -> Self:
        self._check_end(interval_of(END))
        self._check_components("an interval", "intervals")
        return self


class Lmp(_ByHour):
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


class Lmp5Min(_ByInterval):
    """A pnode's five-minute real-time price in $/MWh."""

    SUBJECT = "pnode"
    VALUES = ("total", "energy", "congestion", "loss")
    NEEDS = ("total",)

    type: Literal["lmp_5min"] = "lmp_5min"
    pnode: Id
    total: FiveMinutePrice | None = None
    energy: FiveMinutePrice | None = None
    congestion: FiveMinutePrice | None = None
    loss: FiveMinutePrice | None = None


class MeterReading(_ByHour):
    """A revenue meter's MWh. A higher revision is an hourly adjustment."""

    SUBJECT = "meter"
    VALUES = ("mwh",)
    NEEDS = ("mwh",)

    type: Literal["meter_reading"] = "meter_reading"
    meter: Id
    mwh: HourlyMwh | None = None
    submitted_at: Instant | None = None
    agreed: StrictBool = True


class MeterReading5Min(_ByInterval):
    """A revenue meter's average MW over five minutes. A higher revision is an adjustment."""

    SUBJECT = "meter"
    VALUES = ("mw",)
    NEEDS = ("mw",)

    type: Literal["meter_reading_5min"] = "meter_reading_5min"
    meter: Id
    mw: FiveMinuteMw | None = None
    submitted_at: Instant | None = None
    agreed: StrictBool = True


class CheckReading(_ByHour):
    """A check meter's, telemetry's or the other party's MWh, in the meter's own direction. It never enters a bill."""

    SUBJECT = "meter"
    VALUES = ("mwh",)
    NEEDS = ("mwh",)

    type: Literal["check_reading"] = "check_reading"
    meter: Id
    mwh: HourlyMwh | None = None
    source: Id | None = Field(default=None, description="Each source of a meter has facts of its own.")

    @property
    def subject(self) -> str:
        return check_subject(self.meter, self.source)

    @classmethod
    def subject_fields(cls, subject: str) -> dict[str, str]:
        meter, source = split_check_subject(subject)
        return {"meter": meter, "source": source} if source else {"meter": meter}


class BusEnergy(_ByHour):
    """The state estimator's load at a load bus, or output at a generator bus."""

    SUBJECT = "pnode"
    VALUES = ("mwh",)
    NEEDS = ("mwh",)

    type: Literal["bus_energy"] = "bus_energy"
    pnode: Id
    mwh: HourlyMwh | None = None


class LoadSchedule(_ByHour):
    """A contract's scheduled load, with losses."""

    SUBJECT = "contract"
    VALUES = ("mwh",)
    NEEDS = ("mwh",)

    type: Literal["load_schedule"] = "load_schedule"
    contract: Id
    mwh: HourlyMwh | None = None
    submitted_at: Instant | None = None
    agreed: StrictBool = True


class EhvLosses(_ByHour):
    """A Mid-Atlantic EDC's share of the 500 kV system's losses, which is part of its metered load."""

    SUBJECT = "edc"
    VALUES = ("mwh",)
    NEEDS = ("mwh",)

    type: Literal["ehv_losses"] = "ehv_losses"
    edc: Id
    mwh: HourlyMwh | None = None


class LossFactor(_ByHour):
    """The share of an EDC's load that is transmission losses."""

    SUBJECT = "edc"
    VALUES = ("factor",)
    NEEDS = ("factor",)

    type: Literal["loss_factor"] = "loss_factor"
    edc: Id
    factor: HourlyFactor | None = None


class LoadReconciliation(_ByHour):
    """A contract's metered less scheduled kWh."""

    SUBJECT = "contract"
    VALUES = ("kwh",)
    NEEDS = ("kwh",)

    type: Literal["load_reconciliation"] = "load_reconciliation"
    contract: Id
    kwh: HourlyKwh | None = None
    submitted_at: Instant


class AdjustedRate(_ByHour):
    """A residual aggregate's published adjusted distribution reconciliation rates, in $/MWh."""

    SUBJECT = "pnode"
    VALUES = ("congestion", "loss")
    NEEDS = ("congestion", "loss")

    type: Literal["adjusted_rate"] = "adjusted_rate"
    pnode: Id
    congestion: HourlyRate | None = None
    loss: HourlyRate | None = None

    @model_validator(mode="after")
    def _has_both_rates_or_neither(self) -> Self:
        if self.congestion and self.loss and self.loss.count(None) > self.congestion.count(None):
            raise ValueError("loss: is null for an hour that has a congestion rate")
        return self


class BillingRate(HourlyEvent):
    """A service's rate in $/MWh: from `start` by the hour, or one rate for all the hours of `day` or of `month`."""

    VALUES = ("rate",)
    NEEDS = ("rate",)

    type: Literal["billing_rate"] = "billing_rate"
    service: ServiceName
    area: Id
    start: HourStart | None = None
    day: Day | None = None
    month: MonthField | None = Field(default=None, description="Ignored where `start` or `day` is given.")
    rate: HourlyRate | None = None

    @property
    def subject(self) -> str:
        return rate_subject(self.service, self.area)

    @classmethod
    def subject_fields(cls, subject: str) -> dict[str, str]:
        service, _, area = subject.partition(":")
        return {"service": service, "area": area}

    @property
    def is_new_in_version_2(self) -> bool:
        return self.month is not None or self.service not in VERSION_1_SERVICES

    @property
    def first_period(self) -> int:
        return hour_of(self.start) if self.start else self._whole_hours().start

    def series(self) -> list[Hours | None]:
        if self.start:
            return [self.rate]
        return [(self.rate or (ZERO,)) * len(self._whole_hours())]

    def _whole_hours(self) -> range:
        if self.day:
            return hours_of(self.day)
        assert self.month
        return self.month.hours

    @model_validator(mode="before")
    @classmethod
    def _month_gives_way(cls, fields: Any) -> Any:
        """A producer may label an hour's or a day's rate with its month."""
        if isinstance(fields, dict) and (fields.get("start") is not None or fields.get("day") is not None):
            return {name: value for name, value in fields.items() if name != "month"}
        return fields

    @model_validator(mode="after")
    def _names_its_hours(self) -> Self:
        if [self.start, self.day, self.month].count(None) != 2:
            raise ValueError("give either start or day, or else month")
        if not self.start and len(self.rate or ()) > 1:
            raise ValueError(f"rate: a {'day' if self.day else 'month'} takes one rate, not a list")
        self._check_end(hour_of(END))
        return self
