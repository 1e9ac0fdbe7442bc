"""What each rules version changes. A released version never changes again, and stays runnable for good.

A `Rulebook` is one version in one view. With an operating month it gives the `Rules` that a calculation follows.
"""

from dataclasses import dataclass, replace

from models.errors import InputError
from models.market_calendar import Month


@dataclass(frozen=True)
class Rulebook:
    """The defaults are version 1. A later version is one more entry in `VERSIONS` that turns some of them over."""

    version: int = 1
    # Only some members' lines are worked out, from their own data and the figures that PJM publishes.
    member_view: bool = False

    # Manual 28, 3.5: an EDC is scaled to its meters only if all generators in its territory have one.
    scaling_needs_all_generators: bool = False
    # Operating Agreement 3.6.3 and 3.6.4: `kv500` means the Mid-Atlantic 500 kV system and no other.
    kv500_is_mid_atlantic_only: bool = False
    friday_after_thanksgiving_is_holiday: bool = False
    # Operating Agreement 3.6.2: a revised load schedule needs agreement, and must precede the day's accounting.
    schedules_have_deadline: bool = False
    # Operating Agreement 3.6.1: a unit export is priced against the generation-weighted average at its bus.
    unit_export_uses_generation: bool = False
    refuses_impossible_dates: bool = False
    # A reconciliation item that is not in force is not asked for, and the others that lack a rate share one note.
    items_have_dates: bool = False
    # Warnings that change no amount, about input that an analyst would question.
    warns_of_doubtful_input: bool = False
    # The region's downloaded total stands unless its load areas add up to it.
    checks_region_total: bool = False
    has_member_view: bool = False

    def in_month(self, month: Month) -> "Rules":
        return Rules(self, month)


@dataclass(frozen=True)
class Rules:
    """The rules of one operating month."""

    book: Rulebook
    month: Month

    @property
    def version(self) -> int:
        return self.book.version


VERSIONS = {
    1: Rulebook(),
    2: Rulebook(
        version=2,
        scaling_needs_all_generators=True,
        kv500_is_mid_atlantic_only=True,
        friday_after_thanksgiving_is_holiday=True,
        schedules_have_deadline=True,
        unit_export_uses_generation=True,
        refuses_impossible_dates=True,
        items_have_dates=True,
        warns_of_doubtful_input=True,
        checks_region_total=True,
        has_member_view=True,
    ),
}


def latest_version() -> int:
    return max(VERSIONS)


def version_number(choice: int | str | None) -> int:
    """The version that `--rules`, a close command or a stored run names. None and "latest" mean the latest."""
    if choice is None or choice == "latest":
        return latest_version()
    known = {str(version): version for version in VERSIONS}
    if str(choice) not in known:
        raise InputError(f"this release has no rules version {str(choice)[:40]}: give {', '.join(known)} or latest")
    return known[str(choice)]


def rulebook(version: int | str | None = None, *, member_view: bool = False) -> Rulebook:
    book = VERSIONS[version_number(version)]
    if member_view and not book.has_member_view:
        raise InputError(f"rules version {book.version} has no member's view: use a later one")
    return replace(book, member_view=member_view)
