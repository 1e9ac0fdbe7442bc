"""The Faust day agent and its two tables: each operating day's facts, and its running sums."""
