"""Questions about a run: explain, diff, compare and estimate."""
