"""Power Meter's XML, one meter account at a time. The element names are those of PJM's `powermeter.xsd`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from models import limits as event_limits
from trueup.readers.files import limits
from trueup.readers.files.reading import Reading, UnknownFormatError
from trueup.readers.files.text import Text

_ROOT_NAMES = """
    SubmittedMeterValues MeterAccount HourlyLoadValues
    MeterValues MeterValueAllocation MonthlyCorrection MeterAccountDetails LoadSubmissionDetails
"""
_ROOTS = {name.lower(): name for name in _ROOT_NAMES.split()}
_ACCOUNTS = ("meteraccount", "meteraccountdetails")
_IDS = ("meteraccountid", "zoneid")
# Each element that holds one value, and its children: the start, the end and the number.
_VALUES = {
    "intervalvalue": ("startDate", "endDate", "mw"),
    "intervalfactor": ("startDate", "endDate", "factor"),
    "correctionvalue": ("date", "", "mw"),
}
_LONGEST_TEXT = 10_000
_MOST_DETAILS = 1000


class Value(NamedTuple):
    line: int
    element: str
    start: str
    end: str
    number: str


@dataclass
class Account:
    """A meter account, or what the document holds outside its accounts. Names are in small letters."""

    line: int
    # The texts of the other elements, by their path below the account, such as `pnode/id`.
    details: dict[str, list[str]] = field(default_factory=dict)
    # By the name of the account's child that holds them. It is empty for values directly in the account.
    values: dict[str, list[Value]] = field(default_factory=dict)

    def detail(self, path: str) -> str:
        return self.details.get(path, [""])[0]


class AccountStream:
    """Expat's handlers, as they give line numbers and keep no tree."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        # The document's root, as the schema spells it.
        self.root = ""
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        # Entities and external references can only be declared in a DOCTYPE.
        parser.StartDoctypeDeclHandler = lambda *_: self._refuse(
            "has a DOCTYPE; XML entities and external references are refused"
        )
        self._path: list[str] = []
        # The document, and the account that is open in it, each after the length of its own path.
        self._open: list[tuple[int, Account]] = []
        self._finished: list[Account] = []
        self._text = ""
        self._value_line = 0
        self._value_fields: dict[str, str] = {}

    def accounts(self, text: Text) -> Iterator[Account]:
        bytes_fed = 0
        try:
            for block in text.blocks():
                if not bytes_fed:
                    # XML allows nothing before its declaration. The blank lines go after it, to keep the numbering.
                    blanks = block[: len(block) - len(block.lstrip())]
                    block = block.lstrip().replace(">", ">" + blanks, 1)
                content = block.encode()
                self._parser.Parse(content, False)
                bytes_fed += len(content)
                if bytes_fed - self._parser.CurrentByteIndex > limits.LINE_BYTES:
                    self._refuse(f"a tag or a comment is longer than {limits.LINE_BYTES // limits.MB} MB")
                yield from self._finished
                self._finished = []
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            cause = f"is not well-formed XML: {expat.ErrorString(error.code)}"
            raise self._reading.error(error.lineno, cause) from None
        yield from self._finished

    def _refuse(self, cause: object, line: int | None = None) -> NoReturn:
        raise self._reading.error(line or self._parser.CurrentLineNumber, cause)

    def _start(self, tag: str, attributes: object) -> None:
        name, line = tag.rpartition(":")[2].lower(), self._parser.CurrentLineNumber
        if not self._path:
            self._start_document(tag, name)
        elif len(self._path) >= event_limits.NESTING:
            self._refuse(f"is nested more than {event_limits.NESTING} levels deep")
        elif self._path[-1] in _IDS or any(outer in _VALUES for outer in self._path[:-1]):
            self._refuse(f"<{tag[:40]}> is inside an element that holds a value")
        elif name in _VALUES:
            self._value_fields, self._value_line = {}, line
        elif name == "mw" and self._path[-1] not in _VALUES:
            self._refuse("<mw> is outside an intervalValue or a correctionValue")
        self._path.append(name)
        if len(self._path) == 1 or (len(self._path) == 2 and name in _ACCOUNTS):
            self._open.append((len(self._path), Account(line)))
        self._text = ""

    def _start_document(self, tag: str, name: str) -> None:
        if name == "uploadresults":
            self._refuse("this is Power Meter's reply to an upload (UploadResults): give the file that was uploaded")
        if name not in _ROOTS:
            raise UnknownFormatError(
                f"{self._reading.name}: is XML with the root <{tag[:60]}>; "
                f"the ones that are read are Power Meter's {', '.join(_ROOTS.values())}"
            )
        self.root = _ROOTS[name]
        self._reading.kind = f"Power Meter {self.root}"

    def _characters(self, text: str) -> None:
        self._text = (self._text + text).lstrip()
        if len(self._text) > _LONGEST_TEXT:
            self._refuse(f"an element's text is longer than {_LONGEST_TEXT:,} characters")

    def _end(self, tag: str) -> None:
        depth, account = self._open[-1]
        path_in_account, text = self._path[depth:], self._text.strip()
        name, self._text = self._path.pop(), ""
        if not path_in_account:
            self._finished.append(self._open.pop()[1])
        elif self._path[-1] in _VALUES:
            if name in self._value_fields or len(self._value_fields) > event_limits.NESTING:
                self._refuse(f"<{tag[:40]}> is one element too many for one value")
            self._value_fields[name] = text
        elif name in _VALUES:
            holder = path_in_account[0] if len(path_in_account) > 1 else ""
            account.values.setdefault(holder, []).append(self._value(name))
        elif name in _IDS and len(path_in_account) == 1 and name in account.details:
            self._finished.append(account)
            self._open[-1] = (depth, Account(self._parser.CurrentLineNumber, {name: [text]}))
        elif text:
            account.details.setdefault("/".join(path_in_account), []).append(text)
            if sum(map(len, account.details.values())) > _MOST_DETAILS:
                self._refuse(f"an account has more than {_MOST_DETAILS:,} elements besides its values")

    def _value(self, element: str) -> Value:
        start, _, number = _VALUES[element]
        for name in (start, number):
            if not self._value_fields.get(name.lower()):
                self._refuse(f"{name}: missing", self._value_line)
        texts = [self._value_fields.get(name.lower(), "") for name in _VALUES[element]]
        return Value(self._value_line, element, *texts)
