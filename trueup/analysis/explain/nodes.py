"""An explanation as it is handed out. Numbers are strings, and `model_dump(mode="json")` gives the JSON form."""

from collections.abc import Sequence
from typing import Literal
from urllib.parse import unquote

from pydantic import Field

from models.fields import Record

FORMAT_VERSION = 1
# How many of the records that do not count are listed with a fact.
MOST_OTHERS = 5
Role = Literal["line", "piece", "input"]
Status = Literal["stands", "superseded", "refused", "repeat"]
Kind = Literal[
    "line",
    "amount",
    "rounding",
    "share",
    "pool",
    "average",
    "sum",
    "day",
    "territory",
    "hour",
    "interval",
    "bus",
    "load",
    "price",
    "fact",
]


class Location(Record):
    """Where a record is: in a topic, or in a file."""

    text: str
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    file: str | None = None
    line: int | None = None


class Revision(Record):
    revision: int
    value: str = Field(description="The number, a monthly or registry event's fields, or `withdrawn`.")
    status: Status
    reason: str = Field(default="", description="Why it was refused.")
    place: Location


class Fact(Record):
    type: str = Field(description="The input event's type.")
    subject: str
    start: str = Field(default="", description="The hour or the interval, for a fact that has one.")
    unit: str = ""
    standing: Revision | None = Field(description="Null where no record counts.")
    others: list[Revision] = Field(default=[], description="The records that do not count, highest revision first.")
    other_count: int = 0


class Figure(Record):
    label: str
    value: str
    unit: str = ""


class Node(Record):
    """The values of all of a node's pieces, over all pages, add up exactly to its own. Inputs are its operands."""

    path: list[str] = Field(description="The keys that lead here from the line.")
    role: Role
    kind: Kind
    title: str
    value: str = Field(description="Empty where there is none.")
    unit: str
    formula: str = ""
    section: str = Field(default="", description="Where PJM states the rule.")
    figures: list[Figure] = Field(default=[])
    notes: list[str] = Field(default=[])
    facts: list[Fact] = Field(default=[], description="Given for an opened node, and for one that has no children.")
    expandable: bool = False
    children: list["Node"] = Field(default=[], description="One page: inputs first, then pieces.")
    child_count: int | None = Field(default=None, description="Null until the node is opened.")
    offset: int = 0


def path_text(path: Sequence[str]) -> str:
    return "/".join(key.replace("%", "%25").replace("/", "%2F") for key in path)


def read_path(text: str) -> list[str]:
    return [unquote(key) for key in text.split("/") if key]
