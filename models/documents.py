"""Registry and monthly events, read back from their blocks with the place that each came from."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from models.blocks import Block, Feed
from models.events import Event, event_bytes, parse_event

# PJM's registry takes a second to parse, and is read again at every change and close.
_events: dict[str, Event] = {}
_MOST_REMEMBERED = 60_000
_LONGEST_REMEMBERED = 2000


class Document(NamedTuple):
    source: int
    offset: int
    # Canonical: equal events have equal text.
    json: str

    @property
    def event(self) -> Event:
        return _events.get(self.json) or _remembered(self.json, parse_event(self.json.encode()))


def document_json(event: Event) -> bytes:
    json = event_bytes(event)
    _remembered(json.decode(), event)
    return json


def _remembered(json: str, event: Event) -> Event:
    if len(_events) >= _MOST_REMEMBERED:
        _events.clear()
    return _events.setdefault(json, event) if len(json) <= _LONGEST_REMEMBERED else event


def documents_in(blocks: Iterable[Block]) -> Iterator[Document]:
    for block in blocks:
        if block.feed is Feed.DOCUMENT:
            sources, offsets, texts = (column.to_pylist() for column in block.rows.columns)
            yield from map(Document, sources, offsets, (text.decode() for text in texts))


def distinct(documents: Iterable[Document]) -> list[Document]:
    """The earliest copy of each event, in an order that does not depend on arrival."""
    earliest = {document.json: document for document in sorted(documents, reverse=True)}
    return [earliest[json] for json in sorted(earliest)]
