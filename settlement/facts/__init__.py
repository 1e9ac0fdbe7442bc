"""Which revision of each fact stands, and who is registered on each day."""
