"""What changed between two settlements of a month, and why.

differences = Differences(SettledRun.of(old_folder), SettledRun.of(new_folder))
differences.summary(), differences.page(offset=0, limit=50), differences.facts(line_key, offset=0, limit=50)
"""

from trueup.analysis.differences.changes import Differences
from trueup.analysis.differences.records import ChangePage, FactPage, LineChange, RevisedFact, Summary

__all__ = ["ChangePage", "Differences", "FactPage", "LineChange", "RevisedFact", "Summary"]
