"""The field types that events share: ids, exact numbers, instants, days and months."""

import re
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    WithJsonSchema,
    model_validator,
)

from models import limits, money, units
from models.market_calendar import ONE_DAY, Month, midnight

_INSTANT = re.compile(
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}[Tt ][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,12})?"
    r"(?P<offset>[Zz]|[+-][0-9]{2}:[0-5][0-9])?"
)
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_SERVICE_PATTERN = f"[a-z][a-z0-9_]{{0,{limits.SERVICE_LENGTH - 1}}}"
# `recon_` and one of these is a line item that is priced by a rule of its own, and takes no billing rate.
NOT_SERVICES = ("energy", "congestion", "losses", "psi")
EARLIEST = midnight(limits.FIRST_DAY)
END = midnight(limits.LAST_DAY + ONE_DAY)
_YEARS = f"is outside the years {limits.FIRST_DAY.year} to {limits.LAST_DAY.year}"


def _text(value: object, longest: int) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(value)
    if not isinstance(value, str):
        raise ValueError("must be a string or an integer")
    if len(value) > longest:
        raise ValueError(f"is longer than {longest} characters")
    if _UNPRINTABLE.search(value):
        raise ValueError("holds a control character")
    return value


def read_id(value: object) -> str:
    text = _text(value, limits.ID_LENGTH)
    if not text:
        raise ValueError("is empty")
    return text


def read_instant(value: object) -> datetime:
    if isinstance(value, datetime):
        value = value.isoformat()
    if not isinstance(value, str) or not (match := _INSTANT.fullmatch(value)):
        raise ValueError(f"{str(value)[:40]!r} is not an RFC 3339 time such as 2025-11-02T05:00:00Z")
    if not match["offset"]:
        raise ValueError(f"{value} has no offset: add Z for UTC, or one such as -05:00")
    try:
        instant = datetime.fromisoformat(value.upper())
    except ValueError as error:
        raise ValueError(f"{value} is not a real time: {error}") from None
    if not EARLIEST <= instant < END:
        raise ValueError(f"{value} {_YEARS}")
    return instant.astimezone(UTC)


def _hour_start(value: object) -> datetime:
    instant = read_instant(value)
    if instant.minute or instant.second or instant.microsecond:
        raise ValueError(f"{value} is not on the hour")
    return instant


def _interval_start(value: object) -> datetime:
    instant = read_instant(value)
    if instant.minute % 5 or instant.second or instant.microsecond:
        raise ValueError(f"{value} is not on a five-minute mark")
    return instant


def read_service(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(_SERVICE_PATTERN, value):
        raise ValueError(f"{str(value)[:40]!r} is not a name in small letters, digits and _, such as regulation")
    if value.startswith("recon_"):
        raise ValueError(f"{value!r} is a line item: leave out recon_")
    if value in NOT_SERVICES:
        raise ValueError(f"recon_{value} is not priced by a billing rate")
    return value


def read_day(value: object) -> date:
    if type(value) is date:
        value = value.isoformat()
    if not isinstance(value, str) or not re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", value):
        raise ValueError(f"{str(value)[:40]!r} is not a day such as 2025-11-02")
    try:
        day = date.fromisoformat(value)
    except ValueError as error:
        raise ValueError(f"{value} is not a real day: {error}") from None
    if not limits.FIRST_DAY <= day <= limits.LAST_DAY:
        raise ValueError(f"{value} {_YEARS}")
    return day


def _month(value: object) -> Month:
    return value if isinstance(value, Month) else Month.parse(str(value))


def _number_schema(places: int, below: int) -> dict[str, Any]:
    return {
        "description": f"Read exactly to {places} decimals. Its magnitude is below {below:,}.",
        "anyOf": [
            {"type": "number", "exclusiveMinimum": -below, "exclusiveMaximum": below},
            {"type": "string", "pattern": f"^{money.NUMBER_PATTERN}$", "maxLength": limits.NUMBER_LENGTH},
        ],
    }


class _Periods(NamedTuple):
    name: str
    most: int


_HOURS = _Periods("hours", limits.LIST_LENGTH)
_INTERVALS = _Periods("intervals", limits.FIVE_MINUTE_LIST_LENGTH)


class _Exact:
    """Pydantic's view of an exact number. With `periods`, of one number or a list for consecutive periods."""

    def __init__(self, places: int, below: int, periods: _Periods | None = None) -> None:
        self._places, self._below, self._periods = places, below, periods

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        schema = _number_schema(self._places, self._below)
        if self._periods:
            array = {"type": "array", "minItems": 1, "maxItems": self._periods.most}
            schema = {"anyOf": [schema, {**array, "items": {"anyOf": [schema, {"type": "null"}]}}]}
        reader = PlainValidator(self._list if self._periods else self._number)
        return handler.generate_schema(Annotated[Any, reader, PlainSerializer(self._write), WithJsonSchema(schema)])

    def _number(self, value: object) -> Decimal:
        return money.read_number(value, self._places, self._below)

    def _list(self, value: object) -> tuple[Decimal | None, ...]:
        assert self._periods
        if not isinstance(value, list | tuple):
            return (self._number(value),)
        if not 1 <= len(value) <= self._periods.most:
            raise ValueError(f"a list has 1 to {self._periods.most:,} {self._periods.name}, not {len(value):,}")
        numbers: list[Decimal | None] = []
        for item in value:
            try:
                numbers.append(None if item is None else self._number(item))
            except ValueError as error:
                raise ValueError(f"item {len(numbers) + 1} of the list: {error}") from None
        return tuple(numbers)

    def _write(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return [None if item is None else money.plain(item) for item in value]
        return money.plain(value)


# A value for each of some consecutive hours or intervals. None leaves one alone.
Hours = tuple[Decimal | None, ...]
HourlyMwh = Annotated[Hours, _Exact(units.MWH_PLACES, limits.MWH, _HOURS)]
HourlyKwh = Annotated[Hours, _Exact(units.KWH_PLACES, limits.KWH, _HOURS)]
HourlyPrice = Annotated[Hours, _Exact(units.PRICE_PLACES, limits.LMP, _HOURS)]
HourlyFactor = Annotated[Hours, _Exact(units.FACTOR_PLACES, limits.FACTOR, _HOURS)]
HourlyRate = Annotated[Hours, _Exact(units.RATE_PLACES, limits.RATE, _HOURS)]
FiveMinuteMw = Annotated[Hours, _Exact(units.MW_PLACES, limits.MWH, _INTERVALS)]
FiveMinutePrice = Annotated[Hours, _Exact(units.PRICE_PLACES, limits.LMP, _INTERVALS)]
Mwh = Annotated[Decimal, _Exact(units.MWH_PLACES, limits.MWH)]
Share = Annotated[Decimal, _Exact(units.FACTOR_PLACES, 10)]
Cost = Annotated[Decimal, _Exact(units.CENT_PLACES, limits.COST)]
Usage = Annotated[Decimal, _Exact(units.USAGE_PLACES, limits.USAGE)]
Figure = Annotated[Decimal, _Exact(units.FIGURE_PLACES, limits.FIGURE)]

_ID_SCHEMA = {"type": ["string", "integer"], "minLength": 1, "maxLength": limits.ID_LENGTH}
_INSTANT_SCHEMA = WithJsonSchema({"type": "string", "format": "date-time"})
_AS_RFC_3339 = PlainSerializer(lambda instant: instant.isoformat().replace("+00:00", "Z"))

Id = Annotated[str, PlainValidator(read_id), WithJsonSchema(_ID_SCHEMA)]
Name = Annotated[
    str,
    PlainValidator(lambda value: _text(value, limits.NAME_LENGTH)),
    WithJsonSchema({"type": "string", "maxLength": limits.NAME_LENGTH}),
]
Instant = Annotated[datetime, PlainValidator(read_instant), _AS_RFC_3339, _INSTANT_SCHEMA]
HourStart = Annotated[datetime, PlainValidator(_hour_start), _AS_RFC_3339, _INSTANT_SCHEMA]
IntervalStart = Annotated[datetime, PlainValidator(_interval_start), _AS_RFC_3339, _INSTANT_SCHEMA]
ServiceName = Annotated[
    str, PlainValidator(read_service), WithJsonSchema({"type": "string", "pattern": f"^{_SERVICE_PATTERN}$"})
]
Day = Annotated[
    date, PlainValidator(read_day), PlainSerializer(str), WithJsonSchema({"type": "string", "format": "date"})
]
MonthField = Annotated[
    Month,
    PlainValidator(_month),
    PlainSerializer(str),
    WithJsonSchema({"type": "string", "pattern": "^[0-9]{4}-(0[1-9]|1[0-2])$"}),
]


class Record(BaseModel):
    """Immutable, and blind to unknown fields so that producers can move first."""

    model_config = ConfigDict(frozen=True, extra="ignore", populate_by_name=False, defer_build=True)


class Fact(Record):
    """What every input event has."""

    # A withdrawal only has to name its fact, so these fields are optional, and required of all other events.
    NEEDS: ClassVar[tuple[str, ...]] = ()

    revision: Annotated[int, Field(strict=True, ge=0, lt=limits.REVISION)] = 1
    withdrawn: StrictBool = False

    @model_validator(mode="after")
    def _has_its_values(self) -> Self:
        self._require(*self.NEEDS)
        return self

    def _require(self, *names: str, because: str = "") -> None:
        missing = [name for name in names if getattr(self, name) is None]
        if missing and not self.withdrawn:
            raise ValueError(f"{' and '.join(missing)}: missing{because}")
