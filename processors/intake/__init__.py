"""Intake: from the input topics to blocks and rejects."""
