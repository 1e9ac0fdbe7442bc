"""Data Miner 2's feeds of load, nodes and rates. Its prices share a reader with gridstatus's."""
