"""Trueup measured beside its peers, on an invented month."""
