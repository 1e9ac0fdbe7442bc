"""The audit: every run held against the input topics and against what billing was sent."""
