"""The month's weighted-average prices."""
