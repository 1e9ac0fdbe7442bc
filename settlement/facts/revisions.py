"""Which revision of a registry or monthly fact stands."""

from collections.abc import Callable, Hashable, Iterable
from typing import Generic, TypeVar

import msgspec

from models.documents import Document
from models.fields import Fact

_E = TypeVar("_E", bound=Fact)
_K = TypeVar("_K", bound=Hashable)


class Version(msgspec.Struct, Generic[_E], frozen=True, gc=False):
    event: _E
    document: Document


class Standing(msgspec.Struct, Generic[_E], frozen=True, gc=False):
    event: _E
    document: Document
    # Another value has the same, highest revision.
    conflict: bool


def versions_by_fact(
    documents: Iterable[Document], model: type[_E], fact: Callable[[_E], _K]
) -> dict[_K, list[Version[_E]]]:
    versions: dict[_K, list[Version[_E]]] = {}
    for document in documents:
        event = document.event
        if isinstance(event, model):
            versions.setdefault(fact(event), []).append(Version(event, document))
    return versions


def highest(versions: list[Version[_E]], value: Callable[[_E], object] = lambda event: event) -> Standing[_E]:
    """The highest revision. Of several the first stands, so `versions` must come in an order of their own."""
    if len(versions) == 1:
        return Standing(versions[0].event, versions[0].document, conflict=False)
    top = max(versions, key=lambda version: version.event.revision)
    conflict = any(
        other is not top
        and other.event.revision == top.event.revision
        and (
            other.event.withdrawn != top.event.withdrawn
            or (not top.event.withdrawn and value(other.event) != value(top.event))
        )
        for other in versions
    )
    return Standing(top.event, top.document, conflict)
