"""Which input each rules version reads.

A version reads exactly the records and the fields that its first release did. Version 2 takes records that version 1
rejected, and reads fields that version 1 ignored, so it also rejects a record in which one of those fields is bad.
Stored facts hold what any version reads, marked where they differ: see `Block.under` and `documents_under`.
"""

import re
from enum import Enum

import orjson

VERSION_1_SERVICES = (
    "loss_credit",
    "regulation",
    "day_ahead_scheduling_reserve",
    "condensing",
    "synchronized_reserve",
    "operating_reserve",
    "reactive",
)
# By event type.
FIELDS_SINCE_VERSION_2 = {
    "load_schedule": ("submitted_at", "agreed"),
    "pnode": ("nodes",),
    "contract": ("pricing_point",),
}
_DOCUMENTS_SINCE_VERSION_2 = ("market_figure", "reconciliation_item")
_MARK = '{"$rules":'
# A stored document that has none of these texts is the same to every version, and need not be parsed to know it.
_MAY_DIFFER = re.compile(r'"(\$rules|market_figure|reconciliation_item|pricing_point|aggregate)"')


class ReadBy(Enum):
    """The versions that take a record, where its event alone does not say. The value begins its stored JSON."""

    ALL = "{"
    ONLY_VERSION_1 = '{"$rules":"1",'
    SINCE_VERSION_2 = '{"$rules":"2+",'


def marked(json: str, read_by: ReadBy) -> str:
    return read_by.value + json[1:]


def unmarked(json: str) -> str:
    return "{" + json.partition(",")[2] if json.startswith(_MARK) else json


def json_under(json: str, version: int) -> str | None:
    """A stored document's canonical JSON as one version reads it. None if that version rejects the record."""
    if not _MAY_DIFFER.search(json):
        return json
    others_only = ReadBy.SINCE_VERSION_2 if version == 1 else ReadBy.ONLY_VERSION_1
    if json.startswith(others_only.value):
        return None
    json = unmarked(json)
    if version > 1:
        return json
    fields = orjson.loads(json)
    if fields["type"] in _DOCUMENTS_SINCE_VERSION_2:
        return None
    for name in FIELDS_SINCE_VERSION_2.get(fields["type"], ()):
        fields.pop(name, None)
    return orjson.dumps(fields).decode()
