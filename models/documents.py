"""Registry and monthly events, read back from their blocks with the place that each came from."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from models.blocks import Block, Feed
from models.events import Event, parse_event


class Document(NamedTuple):
    source: int
    offset: int
    # Canonical: equal events have equal text.
    json: str

    @property
    def event(self) -> Event:
        return _parse(self.json)


@lru_cache(maxsize=50_000)
def _parse(json: str) -> Event:
    return parse_event(json.encode())


def documents_in(blocks: Iterable[Block]) -> Iterator[Document]:
    for block in blocks:
        if block.feed is Feed.DOCUMENT:
            sources, offsets, texts = (column.to_pylist() for column in block.rows.columns)
            yield from map(Document, sources, offsets, (text.decode() for text in texts))


def distinct(documents: Iterable[Document]) -> list[Document]:
    """The earliest copy of each event, in an order that does not depend on arrival."""
    earliest = {document.json: document for document in sorted(documents, reverse=True)}
    return [earliest[json] for json in sorted(earliest)]
