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
from trueup.analysis.comparison.entries import Entry, squeezed
from trueup.runs.nearest import nearest
from trueup.runs.settled_run import SettledRun

FORMAT_VERSION = 1
Status = Literal["differs", "only_in_run", "only_in_file", "not_computed", "other_month"]
# A participant, a number, a line item and a ref.
_Key = tuple[str, str, str, str]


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
    not_compared: list[Difference] = Field(description="Line items that Trueup does not compute, and other months'.")
    notes: list[str]


@dataclass
class _Sides:
    ours: list[tuple[str, str, Decimal]] = field(default_factory=list)
    theirs: list[Entry] = field(default_factory=list)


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
    owned = _with_participants(run, entries, participant)
    if not owned:
        raise InputError(f"there are no amounts{f' of {participant}' if participant else ''} to compare with")
    listed = {name for name, _ in owned}
    whose: Collection[str] = listed if only_listed or len(listed) == 1 else run.by_participant.keys() | listed

    keyed, apart = [], []
    items = {squeezed(text): name for name, item in run.line_items.items() for text in (name, item.title)}
    for name, entry in owned:
        item = items.get(squeezed(entry.item), "")
        number = run.bli[item] if item else next((n for n in (entry.item, entry.title) if n in run.bli.values()), "")
        if entry.month not in (None, run.month) or not number:
            apart.append(_apart(name, entry, "other_month" if number else "not_computed"))
        else:
            keyed.append(((name, number, item, entry.ref or ""), entry))

    differences, matched = [], 0
    for key, sides in _grouped(run, keyed, whose).items():
        change = sum((entry.amount for entry in sides.theirs), ZERO) - sum(amount for _, _, amount in sides.ours)
        if abs(change) > (tolerance if sides.ours and sides.theirs else ZERO):
            differences.append(_difference(run, key, sides, change))
        else:
            matched += 1
    differences.sort(key=lambda own: (-abs(Decimal(own.difference)), own.participant, own.bli, own.line_item, own.ref))
    return Comparison(
        run=run.label,
        tolerance=money.text(tolerance, 2),
        participants=len(whose),
        matched=matched,
        differences=differences,
        not_compared=apart,
        notes=list(_notes(run, differences, listed, [entry for _, entry in owned])),
    )


def _with_participants(run: SettledRun, entries: Sequence[Entry], only: str | None) -> list[tuple[str, Entry]]:
    """A file names a participant by its id, or else by what is the id or the name of only one, in any letter case."""
    loosely: dict[str, set[str]] = defaultdict(set)
    registered = run.settlement.registry.in_month(run.month).participants
    for name in run.by_participant:
        for text in (name, registered[name].name if name in registered else None):
            loosely[(text or name).casefold()].add(name)
    owned = []
    for entry in entries:
        exactly = [name for name in entry.names if name in run.by_participant]
        found = exactly or [min(ids) for name in entry.names if len(ids := loosely[name.casefold()]) == 1]
        if entry.is_from_bill or not entry.names:
            if not found and only is None:
                named = (
                    f"is for {' / '.join(entry.names)}, which is no participant"
                    if entry.names
                    else "names no participant"
                )
                near = ", ".join(nearest("".join(entry.names[:1]), run.by_participant))
                raise InputError(
                    f"{entry.place}: the file {named}. Say whose it is with --participant, such as {near}."
                )
            found = found or [str(only)]
        name = (found or entry.names)[0]
        if only in (None, name):
            owned.append((name, entry))
    return owned


def _grouped(run: SettledRun, keyed: list[tuple[_Key, Entry]], whose: Collection[str]) -> dict[_Key, _Sides]:
    # How many parts of the key the file gives, for each participant and number, and for the numbers that it lacks.
    given: dict[tuple[str, str], int] = {}
    for key, entry in keyed:
        given[key[:2]] = min(given.get(key[:2], 4), 2 if not key[2] else 3 if entry.ref is None else 4)
    usual = min(given.values(), default=2)

    def cut(key: _Key) -> _Key:
        parts = given.get(key[:2], usual)
        return key[0], key[1], key[2] if parts > 2 else "", key[3] if parts > 3 else ""

    groups: dict[_Key, _Sides] = defaultdict(_Sides)
    for key, entry in keyed:
        groups[cut(key)].theirs.append(entry)
    for line in (line for name in whose for line in run.by_participant.get(name, [])):
        key = (line.participant, run.bli[line.line_item], line.line_item, line.ref)
        groups[cut(key)].ours.append((line.line_item, line.ref, line.amount))
    return groups


def _difference(run: SettledRun, key: _Key, sides: _Sides, change: Decimal) -> Difference:
    participant, number, item, ref = key
    items = [own for own, _, _ in sides.ours] or [own for own in run.line_items if run.bli[own] == number]
    return Difference(
        status="only_in_file" if not sides.ours else "only_in_run" if not sides.theirs else "differs",
        participant=participant,
        bli=number,
        line_item=item or " + ".join(dict.fromkeys(items)),
        ref=ref,
        run_amount=money.text(sum((amount for _, _, amount in sides.ours), ZERO) if sides.ours else None, 2),
        file_amount=money.text(sum((entry.amount for entry in sides.theirs), ZERO) if sides.theirs else None, 2),
        difference=money.text(change, 2),
        places=[entry.place for entry in sides.theirs],
        line_ids=[run.line_id((participant, own, its_ref)) for own, its_ref, _ in sides.ours],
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
        file_amount=money.text(entry.amount, 2),
        difference="",
        places=[entry.place],
        line_ids=[],
    )


def _notes(run: SettledRun, differences: list[Difference], listed: set[str], entries: list[Entry]) -> Iterator[str]:
    if absent := {own.participant for own in differences} - listed:
        yield f"The file has nothing for {len(absent):,} of the participants; --only-listed leaves them out."
    for name in sorted(listed - run.by_participant.keys())[:10]:
        yield f"{name} is no participant in the run. The nearest: {', '.join(nearest(name, run.by_participant))}."
    both = [own for own in differences if own.status == "differs"]
    if opposite := sum(Decimal(own.run_amount) == -Decimal(own.file_amount) for own in both):
        yield f"{opposite:,} of the amounts differ only in their sign. Positive means that the participant pays."
    if any(entry.is_from_bill for entry in entries):
        lacking = {own.bli for own in differences if own.status == "only_in_run"}
        guessed = {
            item.bli for name, item in run.line_items.items() if not item.confirmed and run.bli[name] == item.bli
        }
        if lacking & guessed:
            yield f"The numbers {', '.join(sorted(lacking & guessed))} are unconfirmed; [line_items] sets others."
        if lacking:
            yield "Corrections and reconciliations are on later months' statements: give those files too."
