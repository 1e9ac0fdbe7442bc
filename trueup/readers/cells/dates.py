"""Dates and times as Data Miner, Excel and people write them."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import NamedTuple

from models.market_calendar import EASTERN, Month

_MONTHS = "january february march april may june july august september october november december"
_YEAR = r"(?P<year>[0-9]{4}|[0-9]{2})"
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
# Which of the two numbers is the month depends on the file.
EITHER_ORDER = re.compile(
    rf"(?P<first>[0-9]{{1,2}})(?P<mark>[-/.]) ?(?P<second>[0-9]{{1,2}})(?P=mark) ?{_YEAR}(?![0-9])"
)
_DATES = [
    re.compile(r"(?P<year>[0-9]{4})[-/.](?P<month>[0-9]{1,2})[-/.](?P<day>[0-9]{1,2})(?![0-9])"),
    EITHER_ORDER,
    re.compile(rf"(?P<day>[0-9]{{1,2}})[-/. ]*(?P<month>[a-z]{{3,9}})[-/., ]*{_YEAR}(?![0-9])"),
    re.compile(rf"(?P<month>[a-z]{{3,9}})[-/. ]+(?P<day>[0-9]{{1,2}})(st|nd|rd|th)?[-/, ]+{_YEAR}(?![0-9])"),
    re.compile(r"(?P<year>(19|20)[0-9]{2})(?P<month>[0-9]{2})(?P<day>[0-9]{2})(?![0-9])"),
]
_MONTH_FORMS = [
    re.compile(r"(?P<year>[0-9]{4})[-/.]?(?P<month>[0-9]{2})"),
    re.compile(r"(?P<year>[0-9]{4})[-/ ](?P<month>[0-9]|[a-z]{3,9})"),
    re.compile(r"(?P<month>[0-9]{1,2})[-/.](?P<year>[0-9]{4})"),
    re.compile(rf"(?P<month>[a-z]{{3,9}})[-/., ]+{_YEAR}"),
    re.compile(r"(?P<year>[0-9]{2})-(?P<month>[a-z]{3})"),
]
_TIME = re.compile(
    r"(?P<hour>[0-9]{1,2})(:(?P<minute>[0-5][0-9])(:(?P<second>[0-5][0-9])([.,](?P<fraction>[0-9]{1,12}))?)?)?"
    r" ?((?P<half>[ap])\.? ?m\.?)? ?(?P<zone>z|utc|gmt|e[sdp]?t|[-+][0-9]{2}(:?[0-5][0-9])?)?"
)
# The commonest form, which the standard library reads several times as fast.
_RFC_3339 = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:00(Z|[-+]0[0-9]:00)?")
_ZONES: dict[str, tzinfo] = {
    **dict.fromkeys(("z", "utc", "gmt"), UTC),
    **dict.fromkeys(("et", "ept"), EASTERN),
    "est": timezone(timedelta(hours=-5)),
    "edt": timezone(timedelta(hours=-4)),
}
# Excel's count of days, for 1982 to 2119.
_SERIAL = re.compile(r"[3-7][0-9]{4}([.,][0-9]{1,20})?")
_SERIAL_ZERO = date(1899, 12, 30)


class Written(NamedTuple):
    day: date
    # Since midnight on the clock. None if the text is a date alone.
    time: timedelta | None
    zone: tzinfo | None

    def on_clock(self, zone: tzinfo) -> datetime:
        """In the text's own zone if it names one, otherwise in `zone`."""
        midnight = datetime(self.day.year, self.day.month, self.day.day, tzinfo=self.zone or zone)
        try:
            return midnight + (self.time or timedelta())
        except OverflowError:
            raise ValueError(f"{self.day} is out of range") from None


def tidied(text: str) -> str:
    return " ".join(text[:100].lower().removeprefix("'").split())


def split_date(text: str, order: str) -> tuple[date, str]:
    """The date that the text begins with, and the rest. `order` is mdy, dmy, or empty if it is not known."""
    tidy = tidied(text)
    if weekday := _WEEKDAY.match(tidy):
        tidy = tidy[weekday.end() :]
    if serial := _SERIAL.fullmatch(tidy.partition(" ")[0]):
        days, seconds = divmod(round(Decimal(serial[0].replace(",", ".")) * 86400), 86400)
        rest = tidy[serial.end() :].strip()
        return _SERIAL_ZERO + timedelta(days), f"{timedelta(seconds=seconds)} {rest}".strip() if seconds else rest
    for form in _DATES:
        if match := form.match(tidy):
            parts = match.groupdict()
            if form is EITHER_ORDER:
                parts["month"], parts["day"] = _month_and_day(match["first"], match["second"], order)
            try:
                day = date(_year(parts["year"]), _month_number(parts["month"]), int(parts["day"]))
            except ValueError:
                hint = ""
                if order and form is EITHER_ORDER:
                    hint = f" in the order {order}, which the file's other dates have"
                raise ValueError(f"{text[:40]!r} is not a real date{hint}") from None
            return day, tidy[match.end() :].lstrip("t ,:_")
    raise ValueError(f"{text[:40]!r} is not a date such as 2025-11-02 or 11/2/2025" if text else "is empty")


def _month_and_day(first: str, second: str, order: str) -> tuple[str, str]:
    if not order and int(first) != int(second) and max(int(first), int(second)) <= 12:
        raise ValueError("the month or the day may come first in this date: give --date-order mdy or --date-order dmy")
    return (second, first) if order == "dmy" or (not order and int(first) > 12) else (first, second)


def read_written(text: str, order: str) -> Written:
    if _RFC_3339.fullmatch(text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return Written(moment.date(), timedelta(hours=moment.hour, minutes=moment.minute), moment.tzinfo)
    day, rest = split_date(text, order)
    if not rest:
        return Written(day, None, None)
    match = _TIME.fullmatch(rest)
    if not match or (match["half"] and int(match["hour"]) > 12):
        raise ValueError(f"{text[:40]!r} is not a time such as 2025-11-02 13:00 or 11/2/2025 1:00 PM")
    hour = int(match["hour"]) % 12 + 12 * (match["half"] == "p") if match["half"] else int(match["hour"])
    time = timedelta(
        hours=hour,
        minutes=int(match["minute"] or 0),
        seconds=int(match["second"] or 0),
        microseconds=int((match["fraction"] or "").ljust(6, "0")[:6]),
    )
    if time > timedelta(days=1):
        raise ValueError(f"{text[:40]!r} is not a real time")
    return Written(day, time, _zone(match["zone"]) if match["zone"] else None)


def read_date(text: str, order: str) -> date:
    written = read_written(text, order)
    if written.time:
        raise ValueError(f"{text[:40]!r} has a time of day, where a day is needed")
    return written.day


def read_month(text: str, order: str) -> Month:
    """Excel turns a typed 2025-11 into Nov-25, or into the month's first day."""
    for form in _MONTH_FORMS:
        if match := form.fullmatch(tidied(text)):
            return Month.parse(f"{_year(match['year']):04}-{_month_number(match['month']):02}")
    try:
        day = read_date(text, order)
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a month such as 2025-11") from None
    if day not in ((month := Month.parse(str(Month.of(day)))).first_day, month.last_day):
        raise ValueError(f"{text[:40]!r} reads as {day}, a day inside a month: write the month as {month}")
    return month


def _zone(text: str) -> tzinfo:
    if text in _ZONES:
        return _ZONES[text]
    offset = timedelta(hours=int(text[1:3]), minutes=int(text[3:].lstrip(":") or 0))
    if offset > timedelta(hours=14):
        raise ValueError(f"{text} is not an offset from UTC")
    return timezone(offset if text[0] == "+" else -offset)


def _year(digits: str) -> int:
    """PJM's market opened in 1997."""
    if len(digits) == 4:
        return int(digits)
    return int(digits) + (1900 if int(digits) >= 97 else 2000)


def _month_number(text: str) -> int:
    if text.isdigit():
        return int(text)
    for number, name in enumerate(_MONTHS.split(), 1):
        if name.startswith(text):
            return number
    raise ValueError(f"{text!r} is not the name of a month")
