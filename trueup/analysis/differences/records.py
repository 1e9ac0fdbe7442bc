"""Differences as they are handed out. Numbers are strings."""

from typing import Literal

from pydantic import Field

from models.fields import Record
from trueup.analysis.explain.nodes import Revision

FORMAT_VERSION = 1
ChangeKind = Literal["new", "gone", "changed"]


class RevisedFact(Record):
    type: str = Field(description="The input event's type.")
    subject: str
    start: str = Field(
        default="", description="The hour or interval, or the first day on which a registry entry differs."
    )
    unit: str = ""
    old: Revision | None = Field(description="Null where no record counted.")
    new: Revision | None


class FactPage(Record):
    total: int
    offset: int = 0
    facts: list[RevisedFact] = Field(description="Monthly and registry facts first, then hourly ones by day.")


class LineChange(Record):
    """`quantity`, `price`, `share` and `rules` add up exactly to `delta`."""

    id: str = Field(description="The line's id in the new run.")
    participant: str
    line_item: str
    ref: str
    change: ChangeKind
    old: str
    new: str
    delta: str
    quantity: str
    price: str
    share: str
    old_mwh: str
    new_mwh: str
    old_rate: str
    new_rate: str
    rules: str = Field(description="What the change of rules version did. 0.00 between runs of one version.")
    revised: FactPage | None = Field(default=None, description="The facts behind it, where they were asked for.")


class ChangePage(Record):
    total: int
    offset: int = 0
    changes: list[LineChange] = Field(description="The largest first.")


class ItemChange(Record):
    line_item: str
    lines: int
    increases: str
    decreases: str
    net: str


class Summary(Record):
    month: str
    old: str
    new: str
    lines: int = Field(description="How many lines changed.")
    net: str
    old_load_weighted_price: str
    new_load_weighted_price: str
    old_rules: int
    new_rules: int
    by_line_item: list[ItemChange]
    notes: list[str] = Field(description="Settings and rules versions that differ.")
