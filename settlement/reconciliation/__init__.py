"""Load reconciliation."""
