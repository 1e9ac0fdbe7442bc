"""What someone may have meant, when a name or a month is unknown."""

import difflib
from collections.abc import Iterable

from models.market_calendar import Month

_MOST = 5


def nearest(wanted: str, known: Iterable[str]) -> list[str]:
    by_folded = {name.casefold(): name for name in known}
    return [by_folded[name] for name in difflib.get_close_matches(wanted.casefold()[:200], by_folded, _MOST, cutoff=0)]


def nearest_months(wanted: Month, known: Iterable[Month]) -> list[Month]:
    return sorted(sorted(known, key=lambda month: abs(month.first_day - wanted.first_day))[:_MOST])
