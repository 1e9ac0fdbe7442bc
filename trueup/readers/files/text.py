"""Text in any encoding and with any line ends, as UTF-8."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from trueup.readers.files import limits
from trueup.readers.files.reading import Reading
from trueup.readers.files.sources import Source

CHUNK_BYTES = 4 * limits.MB
_HEAD_BYTES = 256 * 1024
_LOOK_AHEAD = 4096
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARED = re.compile(rb"""<\?xml[^>]{0,100}encoding=["'](iso-8859-1|iso-8859-15|windows-125[0-8])["']""", re.I)


class Text:
    def __init__(self, source: Source, reading: Reading) -> None:
        self._source, self._reading = source, reading
        self.size_on_disk = source.file.size
        head = source.head(_HEAD_BYTES)
        self._encoding = _marked_encoding(head) or reading.options.encoding
        try:
            head_text = head.decode(self._encoding or "utf-8", "replace")
        except UnicodeError as error:
            raise reading.error(None, f"cannot be read as {self._encoding}: {error}") from None
        self._old_mac = "\r" in head_text and "\n" not in head_text
        # Enough of the start to recognise the file by.
        self.head = head_text.lstrip("\ufeff").replace("\r" if self._old_mac else "\r\n", "\n")

    def blocks(self) -> Iterator[str]:
        """Stretches of text that may end anywhere."""
        with self._source.open() as stream:
            yield from self._decoded(stream)

    def _decoded(self, stream: IO[bytes]) -> Iterator[str]:
        encoding = self._encoding or "utf-8"
        decoder, line, first = codecs.getincrementaldecoder(encoding)(), 1, True
        while True:
            content = stream.read(_HEAD_BYTES)
            try:
                block = decoder.decode(content, final=not content)
                block.encode()
            except UnicodeError as error:
                line += content.count(b"\n", 0, getattr(error, "start", 0))
                raise self._reading.error(None, _not_in(encoding, line)) from None
            block = block.lstrip("\ufeff") if first else block
            block = block.replace("\r", "\n") if self._old_mac else block
            line, first = line + block.count("\n"), False
            if not content:
                return
            yield block

    def chunks(self, *, windows_too: bool = True) -> Iterator[tuple[int, int, bytes]]:
        """Whole lines of UTF-8, after the number of the first and the count of line feeds."""
        with self._source.open() as raw:
            stream = raw
            if self._old_mac or self._encoding not in (None, "utf-8"):
                stream = io.BufferedReader(_Encoded(self._decoded(raw)))
            line, found = 1, self._encoding and "utf-8"
            while chunk := stream.read(_next_chunk_bytes(stream)):
                rest = b"" if chunk.endswith(b"\n") else stream.readline(limits.LINE_BYTES)
                chunk = (chunk.removeprefix(codecs.BOM_UTF8) if line == 1 else chunk) + rest
                count = int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == 10))
                if len(rest) == limits.LINE_BYTES:
                    cause = f"is longer than {limits.LINE_BYTES // limits.MB} MB"
                    raise self._reading.error(line + count - chunk.endswith(b"\n"), cause)
                if not chunk.isascii():
                    found = found or ("cp1252" if windows_too and _may_be_western(chunk) else "utf-8")
                    chunk = self._as_utf8(chunk, found, line)
                yield line, count, chunk
                line += count

    def _as_utf8(self, chunk: bytes, encoding: str, line: int) -> bytes:
        try:
            text = chunk.decode(encoding)
        except UnicodeDecodeError as error:
            raise self._reading.error(line + chunk.count(b"\n", 0, error.start), _not_in(encoding)) from None
        if encoding == "utf-8":
            return chunk
        self._reading.notice("is not UTF-8, and is read as Windows-1252; --encoding names another code page")
        return text.encode()

    def lines(self) -> Iterator[tuple[int, str]]:
        for first, _, chunk in self.chunks():
            yield from enumerate(chunk.decode().removesuffix("\n").split("\n"), first)


def _next_chunk_bytes(stream: IO[bytes]) -> int:
    """In a plain file it looks ahead for a line's end, which spares copying the chunk to add the rest of its line."""
    file = getattr(stream, "raw", None)
    if isinstance(file, io.FileIO) and file.seekable() and hasattr(os, "pread"):
        return CHUNK_BYTES + os.pread(file.fileno(), _LOOK_AHEAD, stream.tell() + CHUNK_BYTES).find(b"\n") + 1
    return CHUNK_BYTES


def _not_in(encoding: str, line: int | None = None) -> str:
    where = f"line {line} is " if line else ""
    return f"{where}not {encoding.upper()}: save the file as UTF-8, or name its encoding with --encoding"


def _may_be_western(chunk: bytes) -> bool:
    """Windows-1252 text hardly ever forms a UTF-8 character, and its accents do not come in runs as Cyrillic does."""
    return chunk.decode("utf-8", "ignore").isascii() and not re.search(rb"[\x80-\xff]{4}", chunk)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2], head[1:200:2]
    if odd.count(0) > len(odd) * 3 // 4 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) * 3 // 4 and not odd.count(0):
        return "utf-16-be"
    declared = _DECLARED.match(head)
    return declared[1].decode() if declared else None


class _Encoded(io.RawIOBase):
    def __init__(self, blocks: Iterator[str]) -> None:
        self._blocks, self._left = blocks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._left:
            if (block := next(self._blocks, None)) is None:
                return 0
            self._left = memoryview(block.encode())
        count = min(len(buffer), len(self._left))
        buffer[:count], self._left = self._left[:count], self._left[count:]
        return count
