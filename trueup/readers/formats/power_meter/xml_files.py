"""What Power Meter's XML uploads and downloads mean: readings, load, monthly corrections and meter accounts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

from models import limits, money, units
from models.events import Event, event_from
from models.market_calendar import Month, day_of, hour_of
from trueup.readers.files.reading import Piece, Reading
from trueup.readers.files.text import Text
from trueup.readers.formats.power_meter.accounts import Account, AccountStream, Value
from trueup.readers.formats.power_meter.load_submission import xml_submission_events
from trueup.readers.formats.power_meter.periods import FIVE_MINUTES, ONE_HOUR, Period, instant, periods_of
from trueup.readers.formats.power_meter.registry import entries_of

_UPLOADS = ("SubmittedMeterValues", "MeterAccount", "HourlyLoadValues")
# The elements that hold a meter's or a zone's own values. The first is no element: the values stand in the account.
_MEASURED = ("", "metervalues", "loadvalues", "hourlymetervalues", "fiveminutemetervalues", "dailymetervalues")
_ALLOCATED = "hourlyallocatedvalues"
_MARKET_TOTALS = "values of the market's totals left out"
_LEFT_OUT = {
    "loadwithoutlossesoverridevalues": "overrides of load without losses left out, as loss factors de-rate load",
    _ALLOCATED: "allocated values left out, as the account has the meter's own",
    "totalloss": _MARKET_TOTALS,
    "totalinadvertent": _MARKET_TOTALS,
    **dict.fromkeys(
        ("actualnmi", "tga", "adjustednmi", "sharelosses", "deratedlossadjustment"),
        "values of the company's totals left out, as its load submission gives them with its name",
    ),
}

Events = Iterator[tuple[int, Event]]


def read_power_meter(text: Text, reading: Reading) -> Iterator[Piece]:
    return reading.pieces_of(_events(text, reading))


def _events(text: Text, reading: Reading) -> Events:
    stream = AccountStream(reading)
    for account in stream.accounts(text):
        if stream.root == "LoadSubmissionDetails":
            yield from xml_submission_events(account, reading)
        else:
            yield from _AccountEvents(account, reading, is_upload=stream.root in _UPLOADS).events()


class _AccountEvents:
    def __init__(self, account: Account, reading: Reading, *, is_upload: bool) -> None:
        self._account, self._reading, self._is_upload = account, reading, is_upload
        self._meter, self._zone = account.detail("meteraccountid"), account.detail("zoneid")
        # The line and the number of each hour, interval or month so far.
        self._given: dict[tuple[str, object], tuple[int, object]] = {}

    def events(self) -> Events:
        account = self._account
        with self._at(account.line):
            entries = list(entries_of(account, self._reading))
        yield from ((account.line, entry) for entry in entries)
        has_its_own = any(holder in _MEASURED for holder in account.values)
        for holder, values in account.values.items():
            if holder == _ALLOCATED and not has_its_own:
                self._reading.tally("allocated values read as their meter's readings", values[0].line, len(values))
            elif holder in _LEFT_OUT:
                self._reading.tally(_LEFT_OUT[holder], values[0].line, len(values))
                continue
            elif holder not in _MEASURED:
                cause = f"a value is inside <{holder[:40]}>, whose meaning is not known"
                raise self._reading.error(values[0].line, cause)
            yield from self._values(holder, values)
        if account.detail("correctiontotal") or account.detail("revisedtotal"):
            with self._at(account.line):
                correction = self._downloaded_correction()
            yield account.line, correction

    @contextmanager
    def _at(self, line: int) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise self._reading.error(line, error) from None

    def _values(self, holder: str, values: Sequence[Value]) -> Events:
        if not self._meter and not self._zone:
            raise self._reading.error(values[0].line, "no meterAccountID or zoneID goes with this value")
        for value in values:
            if value.element == "intervalfactor":
                raise self._reading.error(value.line, "a factor stands among values in MW")
            if value.element == "correctionvalue":
                yield self._once(value, value.start, self._correction(value.start, value.number))
        intervals = [value for value in values if value.element == "intervalvalue"]
        has_moved = self._account.detail("fiveminutesubmission").upper() == "YES" and not holder.startswith("hourly")
        usual = FIVE_MINUTES if has_moved or holder == "fiveminutemetervalues" else ONE_HOUR
        if holder == "dailymetervalues":
            intervals = self._without_daily_totals(intervals)
        for period in periods_of(intervals, self._reading, usual):
            with self._at(period.value.line):
                fields = self._zone_load(period) if self._zone else self._meter_reading(period)
            yield self._once(period.value, period.start, fields)

    def _without_daily_totals(self, values: list[Value]) -> list[Value]:
        shorter = []
        for value in values:
            with self._at(value.line):
                if value.end and instant(value.end) - instant(value.start) in (ONE_HOUR, FIVE_MINUTES):
                    shorter.append(value)
                else:
                    self._reading.tally("daily totals left out", value.line)
        return shorter

    def _once(self, value: Value, when: object, fields: dict[str, object]) -> tuple[int, Event]:
        with self._at(value.line):
            if self._zone and fields["type"] == "meter_correction":
                raise ValueError("a correction needs a meterAccountID")
            event = event_from({**fields, "revision": self._reading.upload_revision()})
            number = getattr(event, "mw", None) or getattr(event, "mwh", None)
            line, earlier = self._given.setdefault((event.type, when), (value.line, number))
            if earlier != number:
                raise ValueError(f"{value.start} already has another value, at line {line}")
        return value.line, event

    def _meter_reading(self, period: Period) -> dict[str, object]:
        value = period.value
        fields: dict[str, object] = {"meter": self._meter, "start": period.start}
        if self._is_upload:
            fields["submitted_at"] = self._reading.submitted_at()
        if period.length == FIVE_MINUTES:
            return fields | {"type": "meter_reading_5min", "mw": value.number}
        if period.length != ONE_HOUR:
            raise ValueError(f"{value.start} to {value.end} is neither one hour nor five minutes")
        return fields | {"type": "meter_reading", "mwh": value.number}

    def _zone_load(self, period: Period) -> dict[str, object]:
        if period.length != ONE_HOUR:
            raise ValueError(f"the value at {period.value.start} is not for one hour; load is settled by the hour")
        self._reading.notice(
            f"zone {self._zone[:40]} is read as the load bus of that id, which needs an edc and a priced_at"
        )
        return {"type": "bus_energy", "pnode": self._zone, "start": period.start, "mwh": period.value.number}

    def _correction(self, month: object, mwh: object) -> dict[str, object]:
        submitted_at = self._reading.submitted_at()
        return {
            "type": "meter_correction",
            "meter": self._meter,
            "month": month,
            "mwh": mwh,
            "submitted_at": submitted_at,
        }

    @money.exact
    def _downloaded_correction(self) -> Event:
        original, revised, correction = map(self._total, ("originalTotal", "revisedTotal", "correctionTotal"))
        if original is not None and revised is not None:
            if correction not in (None, revised - original):
                raise ValueError(f"correctionTotal is {money.plain(correction)}, not revisedTotal less originalTotal")
            correction = revised - original
        if correction is None:
            raise ValueError("revisedTotal needs an originalTotal or a correctionTotal beside it")
        # The download lists every account. One with no correction takes back any earlier one, and needs no price.
        fields = self._correction(self._month_corrected(), correction) | {"withdrawn": not correction}
        return event_from({**fields, "revision": self._reading.upload_revision()})

    def _total(self, name: str) -> Decimal | None:
        text = self._account.detail(name.lower())
        try:
            return money.read_number(text, units.MWH_PLACES, limits.USAGE) if text else None
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None

    def _month_corrected(self) -> Month:
        starts = (instant(value.start) for values in self._account.values.values() for value in values)
        months = {Month.of(day_of(hour_of(start))) for start in starts}
        if len(months) == 1:
            return months.pop()
        if not self._reading.options.correction_month:
            raise ValueError("the file does not say which month this correction is for: give --correction-month")
        return self._reading.options.correction_month
