"""JSON objects one at a time, from an array, a run of objects or Data Miner's API replies, in flat memory."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from trueup.readers.files import limits
from trueup.readers.files.reading import Reading
from trueup.readers.files.text import Text
from trueup.readers.formats.other_feeds import refused_feed

REPLY = re.compile(r'\s*\{\s*"(links|items|searchSpecification|totalRows)"\s*:', re.I)
_SPACE = re.compile(r"[ \t\r\n\ufeff]*")
_FEED = re.compile(r"/api/v1/(\w{1,60})")


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("a field appears twice in one object")
    return fields


_DECODER = json.JSONDecoder(parse_float=Decimal, parse_constant=str, object_pairs_hook=_no_repeats)


class JsonStream:
    def __init__(self, text: Text, reading: Reading) -> None:
        self._reading, self._blocks = reading, text.blocks()
        self._buffer, self._at, self._lines_before = "", 0, 0
        self._count, self._promised = 0, 0

    def objects(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each after its number, counted from 1."""
        while first := self._peek():
            if first == "[":
                yield from self._array()
            elif REPLY.match(self._buffer, self._at):
                yield from self._reply()
            else:
                yield self._object()
        if self._count < self._promised:
            self._reading.notice(f"holds {self._count:,} of the query's {self._promised:,} rows: add the other pages")

    def _reply(self) -> Iterator[tuple[int, dict[str, Any]]]:
        for _ in self._members("{", "}"):
            name = str(self._value()).lower()
            self._expect(":")
            if name == "items":
                yield from self._array()
                continue
            value = self._value()
            if name == "links" and (feed := _FEED.search(str(value))):
                self._reading.feed = feed[1].lower()
                if cause := refused_feed(self._reading.feed):
                    raise self._reading.error(None, cause)
            if name == "totalrows" and isinstance(value, int):
                self._promised = value

    def _array(self) -> Iterator[tuple[int, dict[str, Any]]]:
        for _ in self._members("[", "]"):
            yield self._object()

    def _members(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        if self._peek() != closing:
            yield
            while self._peek() == ",":
                self._at += 1
                yield
        self._expect(closing)

    def _object(self) -> tuple[int, dict[str, Any]]:
        self._count += 1
        if not isinstance(value := self._value(), dict):
            raise self._reading.error(self._count, "is not a JSON object")
        return self._count, value

    def _peek(self) -> str:
        """The next character that is not a space, with at least one value's worth of text behind it."""
        while True:
            self._at = _SPACE.match(self._buffer, self._at).end()  # type: ignore[union-attr]
            if len(self._buffer) - self._at >= limits.LINE_BYTES or (block := next(self._blocks, None)) is None:
                return self._buffer[self._at : self._at + 1]
            self._lines_before += self._buffer.count("\n", 0, self._at)
            self._buffer, self._at = self._buffer[self._at :] + block, 0

    def _expect(self, character: str) -> None:
        if (found := self._peek()) != character:
            raise self._error(f"expected {character!r}" if found else "the file is cut short", self._at)
        self._at += 1

    def _value(self) -> Any:
        self._peek()
        try:
            value, self._at = _DECODER.raw_decode(self._buffer, self._at)
        except json.JSONDecodeError as error:
            long = len(self._buffer) - self._at >= limits.LINE_BYTES
            cause = error.msg.removesuffix(" at") + (f", or a value is over {limits.LINE_BYTES:,} characters" * long)
            raise self._error(cause, error.pos) from None
        except RecursionError:
            raise self._error("it is nested too deeply", self._at) from None
        except (ValueError, ArithmeticError) as error:
            raise self._error(str(error)[:60], self._at) from None
        return value

    def _error(self, cause: str, at: int) -> Exception:
        line = self._lines_before + self._buffer.count("\n", 0, at) + 1
        return self._reading.error(None, f"line {line} is not JSON: {cause}")
