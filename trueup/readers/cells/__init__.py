"""From one cell's text to a number, an id, a date or an hour."""
