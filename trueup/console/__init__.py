"""The read-only web console, and the JSON API behind it."""
