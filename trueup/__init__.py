"""Trueup: settlement for the PJM electricity market."""
