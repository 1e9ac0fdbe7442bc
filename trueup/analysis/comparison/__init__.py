"""A run held against someone else's amounts: PJM's monthly billing statement, or a plain sheet."""

from trueup.analysis.comparison.files import read_entries
from trueup.analysis.comparison.matching import Comparison, Difference, compare

__all__ = ["Comparison", "Difference", "compare", "read_entries"]
