"""Small seeded months that reach the tariff's corners.

The registry confines each to three days, which hold the clock change if the month has one. The seed also picks the size
of the numbers: ordinary, near the limits, a few millionths, or small integers that often add up to zero or tie.
"""

from dataclasses import dataclass

from tests.support.months import contracts, meters, rates, territories
from tests.support.months.draft import Draft
from tests.support.months.flaws import FLAWS

__all__ = ["FLAWS", "RandomMonth", "random_month"]


@dataclass(frozen=True)
class RandomMonth:
    month: str
    events: list


def random_month(seed, *, gaps=False, size=None, version=1, month=None):
    """Without `gaps` every needed hour is there, and few seeds are blocked.

    `size` and `month` override the seed's choice. With `version=2` the month also has the records and fields that
    rules version 1 does not read, five-minute prices and readings among them.
    """
    draft = Draft(seed, gaps, size, version, month)
    for part in (territories, meters, contracts, rates):
        part.add_to(draft)
    draft.random.shuffle(draft.events)
    return RandomMonth(draft.month, draft.events)
