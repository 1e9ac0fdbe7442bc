"""From paths to streams of bytes: folders are walked, and gzip and zip are opened within limits."""

import gzip
import io
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any

from models.errors import InputError
from trueup.readers.files import limits

# What gzip and zipfile raise on damaged input.
DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError)
_DATA_SUFFIX = re.compile(r"\.(csv|tsv|jsonl?|ndjson|xml|parquet|xls[xmb]?|ods|t?gz|zip|bz2|xz|zst|7z|tar)")
_PROSE_SUFFIXES = {".md", ".rst", ".pdf", ".docx", ".pptx", ".html", ".toml", ".png", ".jpg", ".py", ".ipynb"}


@dataclass
class File:
    """A file on disk. `position` is where it was last read, for progress bars."""

    path: Path
    name: str
    size: int
    # Found in a folder, and not named by the person.
    found: bool
    position: int = 0
    # What each archive in it has been seen to expand to, by name and depth, and their sum.
    expansions: dict[tuple[str, int], int] = field(default_factory=dict)
    expanded: int = 0


@dataclass(frozen=True)
class Source:
    """Bytes that can be read from their start any number of times."""

    name: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    file: File
    found: bool
    depth: int = 0

    @property
    def may_be_passed_over(self) -> bool:
        return self.found and not _DATA_SUFFIX.fullmatch(PurePath(self.name).suffix.lower())

    @property
    def most_bytes(self) -> int:
        """What the file on disk may expand to."""
        return min(max(limits.FREE_EXPANSION, self.file.size * limits.EXPANSION_RATIO), limits.EXPANDED_BYTES)

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def expands_to(self, size: int) -> None:
        """Counts towards one limit for the file on disk, however many archives it holds."""
        before = self.file.expansions.get((self.name, self.depth), 0)
        self.file.expansions[self.name, self.depth] = max(before, size)
        self.file.expanded += max(0, size - before)
        if self.file.expanded > self.most_bytes:
            raise self.too_large()

    def too_large(self) -> InputError:
        return InputError(
            f"{self.name}: expands too far: past {limits.FREE_EXPANSION // limits.MB} MB the limit is "
            f"{limits.EXPANSION_RATIO} times the compressed size, and {limits.EXPANDED_BYTES // 2**30} GB in all. "
            "If it is real data, unpack it first"
        )

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        with self.open() as stream:
            if not self.depth:
                yield stream
                return
            with tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(stream, copy)
                copy.seek(0)
                yield copy


@contextmanager
def files_at(paths: Iterable[Path | str], on_notice: Callable[[str], None]) -> Iterator[list[File]]:
    """Each file once, in the order given, and a folder's by name. A pipe is copied, as files are read twice."""
    files: dict[Path, File] = {}
    with ExitStack() as copies:
        for given in map(Path, paths):
            try:
                found = list(_walk(given, on_notice, set())) if given.is_dir() else [given]
                if not found:
                    raise InputError(f"{given}: the folder has no files to read")
                for path in found:
                    name, size = str(path), path.stat().st_size
                    if not path.is_file():
                        with path.open("rb") as pipe:
                            path = Path(copies.enter_context(tempfile.TemporaryDirectory())) / "piped"
                            with path.open("wb") as copy:
                                shutil.copyfileobj(pipe, copy)
                        size = path.stat().st_size
                    files.pop(path.resolve(), None)
                    files[path.resolve()] = File(path, name, size, found=given.is_dir())
            except OSError as error:
                raise InputError(f"{error.filename or given}: {error.strerror}") from None
        yield list(files.values())


def _walk(folder: Path, on_notice: Callable[[str], None], seen: set[Path]) -> Iterator[Path]:
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if _is_litter(path.name):
            continue
        if not path.is_dir():
            if path.suffix.lower() in _PROSE_SUFFIXES or (path.exists() and not path.is_file()):
                on_notice(f"{path}: passed over, as it is not a data file")
            else:
                yield path
        elif (path / "run.json").is_file() and (path / "facts").is_dir():
            on_notice(f"{path}: passed over, as it is a folder that --out wrote")
        elif path.resolve() not in seen:
            yield from _walk(path, on_notice, seen)


def _is_litter(name: str) -> bool:
    """Hidden files, Excel's lock files, and what Windows and macOS leave in folders."""
    return name.startswith((".", "~$")) or name.lower() in ("__macosx", "thumbs.db", "desktop.ini")


def sources_in(file: File, on_notice: Callable[[str], None]) -> Iterator[Source]:
    """The file itself or, if it is an archive, what it holds. A workbook is not an archive."""
    return _unpacked(Source(file.name, partial(_open_file, file), file, file.found), on_notice)


class _Tracked(io.FileIO):
    file: File

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.file.position = self.tell()
        return count


def _open_file(file: File) -> IO[bytes]:
    try:
        raw = _Tracked(os.fspath(file.path))
    except OSError as error:
        raise InputError(f"{file.name}: {error.strerror}") from None
    raw.file = file
    return io.BufferedReader(raw)


def _unpacked(source: Source, on_notice: Callable[[str], None]) -> Iterator[Source]:
    head = source.head(4)
    if not head.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
        yield source
        return
    if head.startswith(b"\x1f\x8b"):
        inner = _inside(source, source.name, partial(_open_gzip, source), source.found)
        _try_expanding(inner)
        yield from _unpacked(inner, on_notice)
        return
    with source.seekable() as stream, _open_zip(source, stream) as archive:
        if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
            yield source
            return
        members = [
            member
            for member in sorted(archive.infolist(), key=lambda member: member.filename)
            if not member.filename.endswith("/")
            and not any(_is_litter(part) for part in PurePath(member.filename).parts if part != "..")
        ]
        if not members:
            raise InputError(f"{source.name}: the archive has no files to read")
        for member in members:
            name = f"{source.name}/{member.filename}"
            if PurePath(name).suffix.lower() in _PROSE_SUFFIXES:
                on_notice(f"{name}: passed over, as it is not a data file")
            else:
                opener = partial(_open_member, replace(source, name=name), archive, member)
                yield from _unpacked(_inside(source, name, opener, len(members) > 1), on_notice)


def _try_expanding(source: Source) -> None:
    """gzip does not state its size. Its start shows whether it breaks the ratio, before time goes into parsing it."""
    with source.open() as stream:
        size = sum(len(stream.read(limits.MB)) for _ in range(limits.FREE_EXPANSION // limits.MB + 1))
    if size > max(limits.FREE_EXPANSION, source.file.position * limits.EXPANSION_RATIO):
        raise source.too_large()


def _inside(outer: Source, name: str, opener: Callable[[], AbstractContextManager[IO[bytes]]], found: bool) -> Source:
    if outer.depth == limits.ARCHIVE_DEPTH:
        raise InputError(f"{outer.name}: archives are nested more than {limits.ARCHIVE_DEPTH} deep; unpack it first")
    return Source(name, opener, outer.file, found, outer.depth + 1)


def _open_zip(source: Source, stream: IO[bytes]) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(stream)
    except DAMAGE as error:
        raise _damaged(source, error) from None
    members = archive.infolist()
    if len(members) > limits.ARCHIVE_MEMBERS:
        raise InputError(f"{source.name}: holds {len(members):,} files; the limit is {limits.ARCHIVE_MEMBERS:,}")
    source.expands_to(sum(member.file_size for member in members))
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{source.name}: the archive has a password; unpack it first")
    # zipfile puts no bound on one step of the other methods.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError(f"{source.name}: the archive uses a method other than deflate; unpack it first")
    return archive


def _damaged(source: Source, error: Exception) -> InputError:
    return InputError(f"{source.name}: the compressed file is damaged or cut short ({error})")


class _Expanding(io.RawIOBase):
    def __init__(self, source: Source, stream: IO[bytes] | gzip.GzipFile) -> None:
        self._source, self._stream, self._count = source, stream, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            content = self._stream.read(len(buffer))
        except DAMAGE as error:
            raise _damaged(self._source, error) from None
        self._count += len(content)
        # A zip's members are counted by the sizes that it states, and zipfile holds them to those.
        if isinstance(self._stream, gzip.GzipFile):
            self._source.expands_to(self._count)
        buffer[: len(content)] = content
        return len(content)


@contextmanager
def _open_gzip(source: Source) -> Iterator[IO[bytes]]:
    with source.open() as packed, gzip.GzipFile(fileobj=packed) as stream:
        yield io.BufferedReader(_Expanding(source, stream))


@contextmanager
def _open_member(source: Source, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    try:
        stream = archive.open(member)
    except DAMAGE as error:
        raise _damaged(source, error) from None
    with stream:
        yield io.BufferedReader(_Expanding(source, stream))
