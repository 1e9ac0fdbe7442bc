"""DuckDB computing the load-weighted average and nothing else. The argument is the folder of invented files."""

import sys
from pathlib import Path

import duckdb

from benchmarks.peers.stopwatch import Stopwatch

if __name__ == "__main__":
    _stopwatch = Stopwatch()
    with duckdb.connect(config={"preserve_insertion_order": False}) as _database:
        _database.execute("SET VARIABLE folder = ?", [sys.argv[1]])
        [(_bus_hours, _price)] = _database.execute(Path(__file__).with_suffix(".sql").read_text()).fetchall()
    _stopwatch.report(_bus_hours, price=f"{_price:.9f}")
