"""Tables, messages and progress bars. Whatever is printed stays text: no markup, and no control characters.

Importing rich takes as long as settling a small month, so it is left until a table has to be folded or a bar is drawn.
"""

import codecs
import io
import os
import re
import shutil
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from decimal import Decimal
from typing import TextIO

import click

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_FIGURE = re.compile(r"([-+]?\$?[0-9,]+(\.[0-9]+)?%?)?")
_COLUMN_GAP = "   "
# A table that goes to a file or a pipe is folded only past this width.
_WIDTH_OF_A_PIPE = 400
_SECONDS_BEFORE_A_BAR = 0.3
_ASCII_SIGNS = {"×": "x", "−": "-", "–": "-", "─": "-", "→": "->", "…": "...", "Σ": "Sum", "Δ": "Delta"}


def escape_what_the_output_cannot_encode() -> None:
    """Where the output is ASCII or a code page, arithmetic signs are spelled out, and the rest escaped as in JSON."""
    codecs.register_error("trueup", _spelled_in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="trueup")


def _spelled_in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    code_units = character.encode("utf-16-be", "surrogatepass").hex(" ", 2).split()
    return _ASCII_SIGNS.get(character) or "".join(f"\\u{unit}" for unit in code_units), error.start + 1


def printable(text: object) -> str:
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))


def say(text: str = "", style: str | None = None) -> None:
    """A style is `bold`, `dim` or a colour, or several with spaces between them."""
    _write(sys.stdout, text, style)


def notice(text: str) -> None:
    """For the person, beside the result: it goes to standard error."""
    _write(sys.stderr, text, "yellow")


def _write(stream: TextIO, text: str, style: str | None) -> None:
    text = printable(text)
    if style and stream.isatty() and os.environ.get("TERM") != "dumb":
        words = set(style.split())
        colour = None if os.environ.get("NO_COLOR") else min(words - {"bold", "dim"}, default=None)
        text = click.style(text, fg=colour, bold="bold" in words or None, dim="dim" in words or None)
    stream.write(text + "\n")
    stream.flush()


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns of figures are set to the right, and are never folded."""
    cells = [[printable(cell) for cell in row] for row in rows]
    columns = list(zip(header, *cells, strict=True))
    holds_figures = [number > 0 and all(map(_FIGURE.fullmatch, column[1:])) for number, column in enumerate(columns)]
    widths = [max(map(len, column)) for column in columns]
    full_width = sum(widths) + len(_COLUMN_GAP) * (len(widths) - 1)
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else _WIDTH_OF_A_PIPE
    one_column_a_character = all(cell.isascii() and cell.isprintable() for column in columns for cell in column)

    def aligned(row: Sequence[str]) -> str:
        laid_out = zip(row, widths, holds_figures, strict=True)
        return _COLUMN_GAP.join(cell.rjust(width) if right else cell.ljust(width) for cell, width, right in laid_out)

    if full_width <= room and one_column_a_character:
        lines = [aligned(header), "─" * full_width, *map(aligned, cells)]
    else:
        lines = _folded(header, cells, holds_figures, room)
    say(f"\n{title}", "bold")
    say("\n".join(line.rstrip() for line in lines))


def _folded(header: Sequence[str], cells: list[list[str]], holds_figures: list[bool], room: int) -> list[str]:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, figures in zip(header, holds_figures, strict=True):
        table.add_column(Text(name), justify="right" if figures else "left", no_wrap=figures, overflow="fold")
    for row in cells:
        table.add_row(*map(Text, row))
    output = io.StringIO()
    Console(file=output, width=room, color_system=None).print(table)
    return output.getvalue().splitlines()


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def figure(number: Decimal | str) -> str:
    """A printed decimal with thousands separators."""
    return f"{Decimal(number):,f}" if number != "" else ""


@contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """A bar on standard error, if that is a terminal and the work lasts. Report with `(done)` or `(done, total)`."""
    bar = _Bar(printable(label), total)
    if not sys.stderr.isatty():
        yield bar.report
        return
    timer = threading.Timer(_SECONDS_BEFORE_A_BAR, bar.draw)
    timer.start()
    try:
        yield bar.report
    finally:
        timer.cancel()
        timer.join()
        bar.erase()


class _Bar:
    def __init__(self, label: str, total: float | None) -> None:
        self._label, self._total, self._done = label, total, 0.0
        self._update: Callable[[], None] = lambda: None
        self._drawn = ExitStack()

    def report(self, done: float, total: float | None = None) -> None:
        self._done = done
        if total is not None:
            self._total = total
        self._update()

    def draw(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=Console(stderr=True, markup=False, highlight=False, emoji=False),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        task = bar.add_task(self._label, total=self._total, completed=int(self._done))
        self._update = lambda: bar.update(task, completed=self._done, total=self._total)
        self._drawn.enter_context(bar)

    def erase(self) -> None:
        self._drawn.close()
