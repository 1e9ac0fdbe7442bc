"""The changed lines of two runs, a page at a time."""

import threading
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from models import money
from models.errors import InputError
from models.money import ZERO
from models.units import CENT_PLACES, MWH_PLACES, PRICE_PLACES
from settlement.reconciliation.lines import REMAINDER
from settlement.statement import Line, LineKey
from settlement.terms.lines import is_shared
from trueup.analysis.differences.causes import Causes
from trueup.analysis.differences.effects import Effects, Split
from trueup.analysis.differences.records import ChangeKind, ChangePage, FactPage, ItemChange, LineChange, Summary
from trueup.analysis.differences.revised_facts import Address, Revised, RevisedFacts, merged
from trueup.analysis.differences.rule_versions import same_version_pair
from trueup.runs.nearest import nearest
from trueup.runs.settled_run import SettledRun, view_text

# A fact's address, and its hour or interval within the day.
_Cell = tuple[Address, int]


class _Selection(NamedTuple):
    total: int
    cells: list[_Cell]


class _UnderOneVersion:
    """What revised facts did, between two runs that have the same rules."""

    def __init__(self, old: SettledRun, new: SettledRun) -> None:
        self._old, self._new, self._facts = old, new, RevisedFacts(old, new)
        self._effects, self._causes = Effects(old, new, self._facts), Causes(old, new, self._facts)

    def splits(self, keys: Sequence[LineKey]) -> list[Split]:
        """In cents."""
        changed = [key for key in keys if _delta(self._old, self._new, key)]
        splits = {
            key: split.in_cents(_delta(self._old, self._new, key), is_shared=is_shared(key))
            for key, split in zip(changed, self._effects.of_lines(changed), strict=True)
        }
        return [splits.get(key, Split()) for key in keys]

    def fact_pages(self, keys: Sequence[LineKey], offset: int, limit: int) -> list[FactPage]:
        # The lines of a pool have the same causes, as the same objects.
        by_causes: dict[tuple[int, ...], _Selection] = {}
        selections: dict[LineKey, _Selection] = {}
        for key in sorted(keys, key=_by_contract):
            parts = self._causes.of_line(key) if _delta(self._old, self._new, key) else []
            causes = tuple(map(id, parts))
            if causes not in by_causes:
                by_causes[causes] = _select(merged(parts), offset, limit)
            selections[key] = by_causes[causes]
        # In the order of the days, so that each is read once.
        cells = sorted({cell for selection in by_causes.values() for cell in selection.cells})
        described = {cell: self._facts.describe(*cell) for cell in cells}
        return [
            FactPage(total=selection.total, offset=offset, facts=[described[cell] for cell in selection.cells])
            for selection in map(selections.__getitem__, keys)
        ]


class Differences:
    """Safe to share between threads. Days of hourly facts are compared when a line first needs them, and once."""

    @money.exact
    def __init__(self, old: SettledRun, new: SettledRun) -> None:
        if old.month != new.month:
            raise InputError(f"{old.label} and {new.label} are different months: give two settlements of one month")
        if bool(old.members) != bool(new.members):
            raise InputError(
                f"the old run is in {view_text(old.members)} and the new in {view_text(new.members)}, which are worked "
                "out from different facts. Hold one against the other's statement.csv with `trueup compare`."
            )
        old.require_statement()
        new.require_statement()
        self.old, self.new = old, new
        self.line_items = {**new.line_items, **old.line_items}
        deltas = {key: delta for key in old.lines.keys() | new.lines.keys() if (delta := _delta(old, new, key))}
        self.deltas = dict(sorted(deltas.items(), key=lambda item: (-abs(item[1]), item[0])))
        self._lock = threading.RLock()

    @cached_property
    def _by_facts(self) -> _UnderOneVersion | None:
        runs = same_version_pair(self.old, self.new)
        return _UnderOneVersion(*runs) if runs else None

    @money.exact
    def summary(self) -> Summary:
        by_item: dict[str, list[Decimal]] = {item: [] for item in self.line_items}
        for (_, item, _), delta in self.deltas.items():
            by_item[item].append(delta)
        return Summary(
            month=str(self.new.month),
            old=self.old.label,
            new=self.new.label,
            lines=len(self.deltas),
            net=_total(list(self.deltas.values())),
            old_load_weighted_price=self.old.settlement.load_weighted_price,
            new_load_weighted_price=self.new.settlement.load_weighted_price,
            old_rules=self.old.settlement.rules.version,
            new_rules=self.new.settlement.rules.version,
            by_line_item=[
                ItemChange(
                    line_item=item,
                    lines=len(deltas),
                    increases=_total([delta for delta in deltas if delta > 0]),
                    decreases=_total([delta for delta in deltas if delta < 0]),
                    net=_total(deltas),
                )
                for item, deltas in by_item.items()
                if deltas
            ],
            notes=list(self._notes()),
        )

    def _notes(self) -> Iterator[str]:
        old, new = self.old.settlement, self.new.settlement
        if old.rules.version != new.rules.version:
            yield f"The rules were version {old.rules.version}, and are version {new.rules.version}."
            with self._lock:
                is_blocked = bool(self.deltas) and self._by_facts is None
            if is_blocked:
                yield "Each version blocks the other run's facts, so every change is put down to the rules."
        before, after = old.settings.model_dump(mode="json"), new.settings.model_dump(mode="json")
        for name in before | after:
            if before.get(name) != after.get(name):
                yield f"The setting {name} was {before.get(name)}, and is {after.get(name)}."

    @money.exact
    def page(
        self,
        offset: int = 0,
        limit: int | None = 50,
        *,
        participant: str | None = None,
        line_item: str | None = None,
        facts: int | None = None,
    ) -> ChangePage:
        """With `facts`, each line comes with the count of its revised facts and that many of them."""
        if participant is not None:
            _require_known("participant", participant, self.old.by_participant.keys() | self.new.by_participant.keys())
        if line_item is not None:
            _require_known("line item", line_item, set(self.line_items))
        keys = [key for key in self.deltas if participant in (None, key[0]) and line_item in (None, key[1])]
        shown = keys[offset : None if limit is None else offset + limit]
        with self._lock:
            splits = self._by_facts.splits(shown) if shown and self._by_facts else [Split()] * len(shown)
            pages = [None] * len(shown) if facts is None else self._fact_pages(shown, 0, facts)
        changes = [self._change(*parts) for parts in zip(shown, splits, pages, strict=True)]
        return ChangePage(total=len(keys), offset=offset, changes=changes)

    @money.exact
    def facts(self, line: LineKey, offset: int = 0, limit: int = 50) -> FactPage:
        """The revised facts behind a (participant, line item, ref). A line that did not change has none."""
        if line not in self.deltas:
            return FactPage(total=0, offset=offset, facts=[])
        with self._lock:
            return self._fact_pages([line], offset, limit)[0]

    def _fact_pages(self, keys: Sequence[LineKey], offset: int, limit: int) -> list[FactPage]:
        if keys and self._by_facts:
            return self._by_facts.fact_pages(keys, offset, limit)
        return [FactPage(total=0, offset=offset, facts=[])] * len(keys)

    def _change(self, key: LineKey, split: Split, revised: FactPage | None) -> LineChange:
        old, new = _line(self.old, key), _line(self.new, key)
        return LineChange(
            id=self.new.line_id(key),
            participant=key[0],
            line_item=key[1],
            ref=key[2],
            change=_kind_of_change(old, new),
            old=money.text(old.amount, CENT_PLACES),
            new=money.text(new.amount, CENT_PLACES),
            delta=money.text(self.deltas[key], CENT_PLACES),
            quantity=money.text(split.quantity, CENT_PLACES),
            price=money.text(split.price, CENT_PLACES),
            share=money.text(split.share, CENT_PLACES),
            rules=money.text(self.deltas[key] - sum(split), CENT_PLACES),
            old_mwh=money.text(old.mwh, MWH_PLACES),
            new_mwh=money.text(new.mwh, MWH_PLACES),
            old_rate=money.text(old.rate, PRICE_PLACES),
            new_rate=money.text(new.rate, PRICE_PLACES),
            revised=revised,
        )


def _by_contract(key: LineKey) -> tuple[bool, str]:
    """A contract's items share its hourly rules, and an EDC's remainder is made of its contracts' lines."""
    _, _, ref = key
    return ref == REMAINDER, ref


def _select(revised: Revised, offset: int, limit: int) -> _Selection:
    cells = (
        (address, period)
        for address in sorted(revised)
        for period in range(revised[address].bit_length())
        if revised[address] >> period & 1
    )
    return _Selection(sum(map(int.bit_count, revised.values())), list(islice(cells, offset, offset + limit)))


def _require_known(what: str, wanted: str, names: set[str]) -> None:
    if wanted not in names:
        raise InputError(f"there is no {what} {wanted!r}. The nearest: {', '.join(nearest(wanted, names))}.")


def _kind_of_change(old: Line, new: Line) -> ChangeKind:
    if not old.amount:
        return "new"
    return "changed" if new.amount else "gone"


def _line(run: SettledRun, key: LineKey) -> Line:
    return run.lines.get(key) or Line(*key, None, None, ZERO)


def _delta(old: SettledRun, new: SettledRun, key: LineKey) -> Decimal:
    return _line(new, key).amount - _line(old, key).amount


def _total(amounts: list[Decimal]) -> str:
    return money.text(sum(amounts, ZERO), CENT_PLACES)
