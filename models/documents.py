"""Registry and monthly events, read back from their blocks with the source and offset of each."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from models.blocks import Block, Feed
from models.events import Event, event_bytes, parse_event
from models.versions import ReadBy, json_under, marked, unmarked

# PJM's registry takes a second to parse, and is read again at every change and close.
_events: dict[str, Event] = {}
_MOST_REMEMBERED = 60_000
LONGEST_REMEMBERED = 2000


class Document(NamedTuple):
    source: int
    offset: int
    # Canonical: equal events have equal text.
    json: str

    @property
    def event(self) -> Event:
        return _events.get(self.json) or _remembered(self.json, parse_event(unmarked(self.json).encode()))


def document_json(event: Event, read_by: ReadBy = ReadBy.ALL) -> bytes:
    json = event_bytes(event).decode()
    _remembered(json, event)
    return marked(json, read_by).encode()


def _remembered(json: str, event: Event) -> Event:
    if len(_events) >= _MOST_REMEMBERED:
        _events.clear()
    return _events.setdefault(json, event) if len(json) <= LONGEST_REMEMBERED else event


def documents_in(blocks: Iterable[Block]) -> Iterator[Document]:
    for block in blocks:
        if block.feed is Feed.DOCUMENT:
            sources, offsets, texts = (column.to_pylist() for column in block.rows.columns)
            yield from map(Document, sources, offsets, (text.decode() for text in texts))


def documents_under(documents: Iterable[Document], version: int) -> list[Document]:
    """The distinct documents that one rules version reads, each without the fields that it ignores."""
    read = ((document, json_under(document.json, version)) for document in documents)
    return distinct(
        document if json is document.json else document._replace(json=json) for document, json in read if json
    )


def distinct(documents: Iterable[Document]) -> list[Document]:
    """The earliest copy of each event, in an order that does not depend on arrival."""
    earliest = {document.json: document for document in sorted(documents, reverse=True)}
    return [earliest[json] for json in sorted(earliest)]
