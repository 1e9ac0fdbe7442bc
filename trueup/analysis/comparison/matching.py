"""Matching the other side's amounts with a run's lines."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

from pydantic import Field

from models import money
from models.errors import InputError
from models.fields import Record
from models.money import ZERO
from models.units import CENT_PLACES
from trueup.analysis.comparison.entries import Entry, squeezed
from trueup.runs.nearest import nearest
from trueup.runs.settled_run import SettledRun

FORMAT_VERSION = 1
Status = Literal["differs", "only_in_run", "only_in_file", "not_computed", "other_month", "not_a_member"]
# A participant, a number, a line item and a ref.
_Key = tuple[str, str, str, str]
# What a member's view says of the published figures that it lacks.
_FIGURE_FINDINGS = ("missing_figure", "estimated_price", "no_adjusted_rate")
# How many parts of a key a file gives.
_BY_NUMBER, _BY_ITEM, _BY_LINE = 2, 3, 4


class Difference(Record):
    status: Status
    participant: str
    bli: str
    line_item: str = Field(description="Several, where they share a number and the file gives only the number.")
    ref: str
    run_amount: str = Field(description="Empty where that side has no such line.")
    file_amount: str
    difference: str = Field(description="The file's amount less the run's.")
    places: list[str]
    line_ids: list[str]


class Comparison(Record):
    version: int = FORMAT_VERSION
    run: str
    tolerance: str
    participants: int
    matched: int = Field(description="Amounts that agree within the tolerance.")
    differences: list[Difference] = Field(description="The largest first.")
    not_compared: list[Difference] = Field(
        description="Line items that Trueup does not compute, other months', and in a member's view others'."
    )
    notes: list[str]


@dataclass
class _Sides:
    ours: list[tuple[str, str, Decimal]] = field(default_factory=list)
    theirs: list[Entry] = field(default_factory=list)

    @property
    def status(self) -> Status:
        if not self.ours:
            return "only_in_file"
        return "differs" if self.theirs else "only_in_run"


@money.exact
def compare(
    run: SettledRun,
    entries: Sequence[Entry],
    tolerance: Decimal = ZERO,
    participant: str | None = None,
    *,
    only_listed: bool = False,
) -> Comparison:
    """Amounts are added up as far as the file makes it necessary: by line, by line item or by number."""
    run.require_statement()
    if participant is not None:
        run.lines_of(participant)
    named = _with_participants(run, entries, participant)
    apart = [_apart(name, entry, "not_a_member") for name, entry in named if not _is_in_view(run, name)]
    listed_entries = [(name, entry) for name, entry in named if _is_in_view(run, name)]
    if not listed_entries:
        whose_amounts = participant or ", ".join(run.members)
        raise InputError(f"there are no amounts{f' of {whose_amounts}' if whose_amounts else ''} to compare with")
    listed = {name for name, _ in listed_entries}
    whose: Collection[str] = listed if only_listed or len(listed) == 1 else run.by_participant.keys() | listed

    keyed = []
    items = {squeezed(text): name for name, item in run.line_items.items() for text in (name, item.title)}
    numbers = set(filter(None, run.bli.values()))
    for name, entry in listed_entries:
        item = items.get(squeezed(entry.item), "")
        # An item that the registry defines may have no number, and is then known by its name alone.
        number = run.bli[item] if item else next((text for text in (entry.item, entry.title) if text in numbers), "")
        if not item and not number:
            apart.append(_apart(name, entry, "not_computed"))
        elif entry.month not in (None, run.month):
            apart.append(_apart(name, entry, "other_month"))
        else:
            keyed.append(((name, number, item, entry.ref or ""), entry))

    differences, matched = [], 0
    for key, sides in _grouped(run, keyed, whose).items():
        change = sum((entry.amount for entry in sides.theirs), ZERO) - sum(amount for _, _, amount in sides.ours)
        if abs(change) > (tolerance if sides.ours and sides.theirs else ZERO):
            differences.append(_difference(run, key, sides, change))
        else:
            matched += 1
    differences.sort(key=lambda row: (-abs(Decimal(row.difference)), row.participant, row.bli, row.line_item, row.ref))
    return Comparison(
        run=run.label,
        tolerance=money.text(tolerance, CENT_PLACES),
        participants=len(whose),
        matched=matched,
        differences=differences,
        not_compared=apart,
        notes=list(_notes(run, differences, listed, [entry for _, entry in listed_entries])),
    )


def _is_in_view(run: SettledRun, participant: str) -> bool:
    return not run.members or participant in run.members


def _with_participants(run: SettledRun, entries: Sequence[Entry], only: str | None) -> list[tuple[str, Entry]]:
    """A file names a participant by its id, or else by what is the id or the name of only one, in any letter case."""
    loosely: dict[str, set[str]] = defaultdict(set)
    for name in run.by_participant:
        for text in (name, run.participant_name(name) or name):
            loosely[text.casefold()].add(name)
    listed_entries = []
    for entry in entries:
        exactly = [name for name in entry.names if name in run.by_participant]
        found = exactly or [min(ids) for name in entry.names if len(ids := loosely[name.casefold()]) == 1]
        if entry.is_from_bill or not entry.names:
            if not entry.names and len(run.members) == 1:
                found = list(run.members)
            if not found and only is None:
                named = (
                    f"is for {' / '.join(entry.names)}, which is no participant"
                    if entry.names
                    else "names no participant"
                )
                near = ", ".join(nearest("".join(entry.names[:1]), run.by_participant))
                raise InputError(
                    f"{entry.location}: the file {named}. Say whose it is with --participant, such as {near}."
                )
            found = found or [str(only)]
        name = (found or entry.names)[0]
        if only in (None, name):
            listed_entries.append((name, entry))
    return listed_entries


def _parts_given(key: _Key, entry: Entry) -> int:
    _, _, item, _ = key
    if not item:
        return _BY_NUMBER
    return _BY_ITEM if entry.ref is None else _BY_LINE


def _grouped(run: SettledRun, keyed: list[tuple[_Key, Entry]], whose: Collection[str]) -> dict[_Key, _Sides]:
    # How many parts of the key the file gives, for each participant and number, and for the numbers that it lacks.
    given: dict[tuple[str, str], int] = {}
    for key, entry in keyed:
        given[key[:2]] = min(given.get(key[:2], _BY_LINE), _parts_given(key, entry))
    usual = min(given.values(), default=_BY_NUMBER)

    def cut(key: _Key) -> _Key:
        parts = given.get(key[:2], usual)
        return key[0], key[1], key[2] if parts >= _BY_ITEM else "", key[3] if parts >= _BY_LINE else ""

    groups: dict[_Key, _Sides] = defaultdict(_Sides)
    for key, entry in keyed:
        groups[cut(key)].theirs.append(entry)
    for line in (line for name in whose for line in run.by_participant.get(name, [])):
        key = (line.participant, run.bli[line.line_item], line.line_item, line.ref)
        groups[cut(key)].ours.append((line.line_item, line.ref, line.amount))
    return groups


def _difference(run: SettledRun, key: _Key, sides: _Sides, change: Decimal) -> Difference:
    participant, number, item, ref = key
    items = [name for name, _, _ in sides.ours] or [name for name in run.line_items if run.bli[name] == number]
    return Difference(
        status=sides.status,
        participant=participant,
        bli=number,
        line_item=item or " + ".join(dict.fromkeys(items)),
        ref=ref,
        run_amount=money.text(sum((amount for _, _, amount in sides.ours), ZERO) if sides.ours else None, CENT_PLACES),
        file_amount=money.text(
            sum((entry.amount for entry in sides.theirs), ZERO) if sides.theirs else None, CENT_PLACES
        ),
        difference=money.text(change, CENT_PLACES),
        places=[entry.location for entry in sides.theirs],
        line_ids=[run.line_id((participant, name, its_ref)) for name, its_ref, _ in sides.ours],
    )


def _apart(participant: str, entry: Entry, status: Status) -> Difference:
    number, title = (entry.item, entry.title) if entry.item.isdecimal() else (entry.title, entry.item)
    return Difference(
        status=status,
        participant=participant,
        bli=number,
        line_item=f"{title} ({entry.month})" if status == "other_month" else title,
        ref=entry.ref or "",
        run_amount="",
        file_amount=money.text(entry.amount, CENT_PLACES),
        difference="",
        places=[entry.location],
        line_ids=[],
    )


def _notes(run: SettledRun, differences: list[Difference], listed: set[str], entries: list[Entry]) -> Iterator[str]:
    if absent := {row.participant for row in differences} - listed:
        yield f"The file has nothing for {len(absent):,} of the participants; --only-listed leaves them out."
    for name in sorted(listed - run.by_participant.keys())[:10]:
        yield f"{name} is no participant in the run. The nearest: {', '.join(nearest(name, run.by_participant))}."
    both = [row for row in differences if row.status == "differs"]
    if opposite := sum(Decimal(row.run_amount) == -Decimal(row.file_amount) for row in both):
        yield f"{opposite:,} of the amounts differ only in their sign. Positive means that the participant pays."
    if any(entry.is_from_bill for entry in entries):
        lacking = {row.bli for row in differences if row.status == "only_in_run"}
        guessed = {
            item.bli for name, item in run.line_items.items() if not item.confirmed and run.bli[name] == item.bli
        }
        if lacking & guessed:
            yield f"The numbers {', '.join(sorted(lacking & guessed))} are unconfirmed; [line_items] sets others."
        if lacking:
            yield _later_bills(run, differences)
    if differences:
        yield from (f"In the run, {each.message}." for each in run.settlement.findings if each.code in _FIGURE_FINDINGS)


def _later_bills(run: SettledRun, differences: list[Difference]) -> str:
    absent = {(row.participant, row.bli) for row in differences if row.status == "only_in_run"}
    lines = (line for line in run.lines.values() if (line.participant, run.bli[line.line_item]) in absent)
    months = ", ".join(sorted({run.bill_month(line) for line in lines}))
    return (
        "Corrections and reconciliations are on later months' statements: give those files too. "
        f"PJM would carry the lines that only the run has in the bills of {months}."
    )
