"""Load: at each bus, in each contract, and in the residual aggregates."""
