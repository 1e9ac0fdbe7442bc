"""Monthly meter corrections, and their allocation."""
