"""How each line came about, as a tree that is worked out one node at a time.

run = SettledRun.of(run_folder)
node = explain(run, run.find_line(line_id), path=["load", "numerator"], offset=0, limit=50)
"""

from trueup.analysis.explain.lines import explain, trail
from trueup.analysis.explain.nodes import Fact, Figure, Location, Node, Revision, path_text, read_path
from trueup.runs.line_ids import LineId
from trueup.runs.settled_run import SettledRun

__all__ = [
    "Fact",
    "Figure",
    "LineId",
    "Location",
    "Node",
    "Revision",
    "SettledRun",
    "explain",
    "path_text",
    "read_path",
    "trail",
]
