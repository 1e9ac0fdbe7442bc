"""Files as people have them, read into blocks. The readers are imported on first use, as some commands read no file."""

from typing import TYPE_CHECKING

from trueup.readers.options import ReadOptions

if TYPE_CHECKING:
    from trueup.readers.facts import read_facts

__all__ = ["ReadOptions", "read_facts"]


def __getattr__(name: str) -> object:
    if name != "read_facts":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from trueup.readers.facts import read_facts

    return read_facts
