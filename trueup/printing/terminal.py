"""Tables, messages and progress bars. Whatever is printed stays text: no markup, and no control characters."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_FIGURE = re.compile(r"([-+]?\$?[0-9,]+(\.[0-9]+)?%?)?")
# A table that goes to a file or a pipe is not folded.
_UNFOLDED = 400


def printable(text: object) -> str:
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))


def _console(*, stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _UNFOLDED
    return console


def say(text: str = "", style: str | None = None) -> None:
    _console().print(printable(text), style=style, soft_wrap=True)


def notice(text: str) -> None:
    """For the person, beside the result: it goes to standard error."""
    _console(stderr=True).print(printable(text), style="yellow", soft_wrap=True)


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns of figures are set to the right, and are never folded."""
    cells = [[printable(cell) for cell in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, name in enumerate(header):
        figures = place > 0 and all(_FIGURE.fullmatch(row[place]) for row in cells)
        table.add_column(Text(name), justify="right" if figures else "left", no_wrap=figures, overflow="fold")
    for row in cells:
        table.add_row(*map(Text, row))
    console = _console()
    say(f"\n{title}", "bold")
    if console.is_terminal:
        console.print(table)
    else:
        with console.capture() as captured:
            console.print(table)
        say("\n".join(line.rstrip() for line in captured.get().splitlines()))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def figure(number: Decimal | str) -> str:
    """A printed decimal with thousands separators."""
    return f"{Decimal(number):,f}" if number != "" else ""


@contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """A bar on standard error, if that is a terminal. Report with `(done)` or `(done, total)`."""
    console = _console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(printable(label), total=total)
        yield lambda done, total=None: bar.update(task, completed=done, total=total)
