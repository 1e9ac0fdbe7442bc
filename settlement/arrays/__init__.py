"""The fast path: the hourly rules on whole arrays of scaled integers, ending in a day's summary."""
