"""Hours as InSchedule and Power Meter number them: by their end, in Eastern time."""

from datetime import date

from models.market_calendar import hours_of

# The number given here to the second hour ending 2 in autumn.
REPEATED = 25


def hours_by_ending(day: date) -> dict[int, int]:
    """The day's hours by their numbers, in the order of time. In spring there is no hour ending 3."""
    after_two = {23: [], 24: [3], 25: [REPEATED, 3]}[len(hours_of(day))]
    return dict(zip([1, 2, *after_two, *range(4, 25)], hours_of(day), strict=True))
