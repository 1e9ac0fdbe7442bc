"""Power Meter's XML uploads: hourly meter values, hourly load values and monthly corrections."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NoReturn
from xml.parsers import expat

from models import limits as event_limits
from models.events import Event, event_from
from models.fields import read_instant
from trueup.readers.files import limits
from trueup.readers.files.reading import Piece, Reading, UnknownFormatError
from trueup.readers.files.text import Text

_ROOTS = {
    "submittedmetervalues": "Power Meter SubmittedMeterValues",
    "hourlyloadvalues": "Power Meter HourlyLoadValues",
}
_OWNERS = ("meteraccountid", "zoneid")
_VALUES = {"intervalvalue": ("startDate", "endDate", "mw"), "correctionvalue": ("date", "mw")}
_WRAPPERS = ("meteraccount", "metervalues", "loadvalues")
_LOAD_WITHOUT_LOSSES = "loadwithoutlossesoverridevalues"
_LONGEST_TEXT = 10_000


def read_power_meter(text: Text, reading: Reading) -> Iterator[Piece]:
    return reading.pieces_of(_Upload(reading).events(text))


class _Upload:
    """Expat's handlers, as they give line numbers and keep no tree."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        # Entities and external references can only be declared in a DOCTYPE.
        parser.StartDoctypeDeclHandler = lambda *_: self._refuse(
            "has a DOCTYPE; XML entities and external references are refused"
        )
        self._path: list[str] = []
        self._text, self._line = "", 0
        self._owner: tuple[str, str] | None = None
        self._fields: dict[str, str] = {}
        self._ready: list[tuple[int, Event]] = []
        # The line and the MW of each hour or month of the latest account.
        self._given: dict[object, tuple[int, object]] = {}
        self._given_for: tuple[str, str] | None = None

    def events(self, text: Text) -> Iterator[tuple[int, Event]]:
        fed = 0
        try:
            for block in text.blocks():
                if not fed:
                    # XML allows nothing before its declaration. The blank lines go after it, to keep the numbering.
                    blanks = block[: len(block) - len(block.lstrip())]
                    block = block.lstrip().replace(">", ">" + blanks, 1)
                content = block.encode()
                self._parser.Parse(content, False)
                fed += len(content)
                if fed - self._parser.CurrentByteIndex > limits.LINE_BYTES:
                    self._refuse(f"a tag or a comment is longer than {limits.LINE_BYTES // limits.MB} MB")
                yield from self._ready
                self._ready = []
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise self._reading.error(
                error.lineno, f"is not well-formed XML: {expat.ErrorString(error.code)}"
            ) from None
        yield from self._ready

    def _refuse(self, cause: object, line: int | None = None) -> NoReturn:
        raise self._reading.error(line or self._parser.CurrentLineNumber, cause)

    def _start(self, tag: str, attributes: object) -> None:
        name = tag.rpartition(":")[2].lower()
        if not self._path:
            self._start_document(tag, name)
        elif len(self._path) >= event_limits.NESTING:
            self._refuse(f"is nested more than {event_limits.NESTING} levels deep")
        elif self._path[-1] in _OWNERS or any(outer in _VALUES for outer in self._path[:-1]):
            self._refuse(f"<{tag[:40]}> is inside an element that holds a value")
        elif name in _VALUES:
            if unknown := set(self._path[1:]) - {*_WRAPPERS, _LOAD_WITHOUT_LOSSES}:
                self._refuse(f"a value is inside <{min(unknown)[:40]}>, whose meaning is not known")
            self._fields, self._line = {}, self._parser.CurrentLineNumber
        elif name == "mw" and self._path[-1] not in _VALUES:
            self._refuse("<mw> is outside an intervalValue or a correctionValue")
        elif name not in (*_OWNERS, *_WRAPPERS, _LOAD_WITHOUT_LOSSES) and self._path[-1] not in _VALUES:
            self._reading.tally("unknown elements passed over", self._parser.CurrentLineNumber)
        self._path.append(name)
        self._text = ""

    def _start_document(self, tag: str, name: str) -> None:
        if name == "uploadresults":
            self._refuse("this is Power Meter's reply to an upload (UploadResults): give the file that was uploaded")
        if name not in _ROOTS:
            raise UnknownFormatError(
                f"{self._reading.name}: is XML with the root <{tag[:60]}>; Power Meter's SubmittedMeterValues and "
                "HourlyLoadValues are the ones that are read"
            )
        self._reading.kind = _ROOTS[name]

    def _characters(self, text: str) -> None:
        self._text = (self._text + text).lstrip()
        if len(self._text) > _LONGEST_TEXT:
            self._refuse(f"an element's text is longer than {_LONGEST_TEXT:,} characters")

    def _end(self, tag: str) -> None:
        name, text = self._path.pop(), self._text.strip()
        self._text = ""
        if self._path and self._path[-1] in _VALUES:
            if name in self._fields or len(self._fields) > event_limits.NESTING:
                self._refuse(f"<{tag[:40]}> is one element too many for one value")
            self._fields[name] = text
        elif name in _OWNERS:
            self._owner = (name, text)
        elif name == "meteraccount":
            self._owner = None
        elif name in _VALUES and _LOAD_WITHOUT_LOSSES in self._path:
            self._reading.tally("overrides of load without losses left out, as loss factors de-rate load", self._line)
        elif name in _VALUES:
            try:
                self._add(event_from(self._event(name)))
            except ValueError as error:
                self._refuse(error, self._line)

    def _add(self, event: Event) -> None:
        if self._owner != self._given_for:
            self._given, self._given_for = {}, self._owner
        when, mwh = getattr(event, "start", None) or getattr(event, "month", None), getattr(event, "mwh", None)
        line, earlier = self._given.setdefault(when, (self._line, mwh))
        if earlier != mwh:
            written = self._fields.get("startdate") or self._fields["date"]
            raise ValueError(f"{written} already has another value, at line {line}")
        self._ready.append((self._line, event))

    def _start_of_hour(self, start_text: str, end_text: str) -> datetime:
        """PJM's own example of the 25-hour day has mistyped end dates, so one that cannot be an end is let pass."""
        start, length = _instant(start_text), timedelta()
        with suppress(ValueError):
            length = _instant(end_text) - start
        if length <= timedelta():
            self._reading.tally("values whose endDate is no time after their startDate, read as one hour", self._line)
        elif length != timedelta(hours=1):
            raise ValueError(f"{start_text} to {end_text} is not one hour; only hours are settled")
        return start

    def _event(self, element: str) -> dict[str, object]:
        if self._owner is None:
            raise ValueError("no meterAccountID or zoneID comes before this value")
        for name in _VALUES[element]:
            if not self._fields.get(name.lower()):
                raise ValueError(f"{name}: missing")
        (owner, subject), fields, reading = self._owner, self._fields, self._reading
        event: dict[str, object] = {"mwh": fields["mw"], "revision": reading.upload_revision()}
        if element == "correctionvalue":
            if owner == "zoneid":
                raise ValueError("a correction needs a meterAccountID")
            event |= {"type": "meter_correction", "month": fields["date"]}
        else:
            event |= {"type": "meter_reading", "start": self._start_of_hour(fields["startdate"], fields["enddate"])}
        if owner == "zoneid":
            reading.notice(
                f"zone {subject[:40]} is read as the load bus of that id, which needs an edc and a priced_at"
            )
            return event | {"type": "bus_energy", "pnode": subject}
        return event | {"meter": subject, "submitted_at": reading.submitted_at()}


def _instant(text: str) -> datetime:
    """In PJM's examples a time with no offset is UTC."""
    has_offset = text[-1] in "Zz" or text[-6:-5] in ("+", "-")
    return read_instant(text if has_offset else f"{text}Z").astimezone(UTC)
