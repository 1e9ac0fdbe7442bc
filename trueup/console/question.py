"""One request's parameters, checked."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from models.errors import InputError

_T = TypeVar("_T")
Answer = dict[str, Any]
_PAGE, _LARGEST_PAGE = 50, 500


@dataclass(frozen=True)
class Download:
    content: bytes
    content_type: str
    # Without a name it is shown, not saved.
    name: str | None = None


@dataclass(frozen=True)
class Question:
    parameters: Mapping[str, str]

    def __getitem__(self, name: str) -> str:
        if name not in self.parameters:
            raise InputError(f"The parameter {name} is missing.")
        return self.parameters[name]

    def text(self, name: str) -> str:
        return self.parameters.get(name, "")

    def choice(self, name: str, choices: Collection[str], default: str = "") -> str:
        chosen = self.text(name) or default
        if chosen != default and chosen not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {chosen[:60]!r}.")
        return chosen

    def parsed(self, name: str, parse: Callable[[str], _T], default: _T) -> _T:
        try:
            return parse(self[name]) if self.text(name) else default
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None

    @property
    def offset(self) -> int:
        return self._count("offset", 0, range(10**9))

    @property
    def limit(self) -> int:
        return self._count("limit", _PAGE, range(1, _LARGEST_PAGE + 1))

    def page(self, rows: Sequence[_T], shown: Callable[[_T], object]) -> Answer:
        return self.paged(len(rows), [shown(row) for row in rows[self.offset : self.offset + self.limit]])

    def paged(self, total: int, rows: Sequence[object]) -> Answer:
        return {"total": total, "offset": self.offset, "limit": self.limit, "rows": rows}

    def _count(self, name: str, default: int, allowed: range) -> int:
        text = self.text(name) or str(default)
        if not (text.isascii() and text.isdigit() and len(text) < 12 and int(text) in allowed):
            raise InputError(f"{name} must be a whole number from {allowed[0]} to {allowed[-1]:,}, not {text[:60]!r}.")
        return int(text)
