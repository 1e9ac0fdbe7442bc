"""Files as people have them, read into blocks."""

from trueup.readers.facts import read_facts
from trueup.readers.options import ReadOptions

__all__ = ["ReadOptions", "read_facts"]
