"""The changed lines of two runs, a page at a time."""

import threading
from collections.abc import Sequence
from decimal import Decimal
from itertools import islice

from models import money
from models.errors import InputError
from models.money import ZERO
from settlement.line_items import LINE_ITEMS
from settlement.meter_corrections import allocations
from settlement.statement import Line, LineKey
from trueup.analysis.differences.causes import Causes
from trueup.analysis.differences.effects import Effects
from trueup.analysis.differences.records import ChangePage, FactPage, ItemChange, LineChange, Summary
from trueup.analysis.differences.revised_facts import Address, RevisedFacts, merged
from trueup.analysis.explain import SettledRun
from trueup.runs.nearest import nearest


class Differences:
    """Safe to share between threads. Days of hourly facts are compared when a line first needs them, and once."""

    @money.exact
    def __init__(self, old: SettledRun, new: SettledRun) -> None:
        if old.month != new.month:
            raise InputError(f"{old.label} and {new.label} are different months: give two settlements of one month")
        old.require_statement()
        new.require_statement()
        self.old, self.new = old, new
        deltas = {key: _line(new, key).amount - _line(old, key).amount for key in old.lines.keys() | new.lines.keys()}
        self.deltas = {k: deltas[k] for k in sorted(deltas, key=lambda k: (-abs(deltas[k]), k)) if deltas[k]}
        self._effects, self._facts = Effects(old, new), RevisedFacts(old, new)
        self._causes = Causes(self._effects, self._facts)
        self._lock = threading.RLock()

    @money.exact
    def summary(self) -> Summary:
        by_item: dict[str, list[Decimal]] = {item: [] for item in LINE_ITEMS}
        for (_, item, _), delta in self.deltas.items():
            by_item[item].append(delta)
        before, after = (run.settlement.settings.model_dump(mode="json") for run in (self.old, self.new))
        return Summary(
            month=str(self.new.month),
            old=self.old.label,
            new=self.new.label,
            lines=len(self.deltas),
            net=_total(list(self.deltas.values())),
            old_load_weighted_price=self.old.settlement.load_weighted_price,
            new_load_weighted_price=self.new.settlement.load_weighted_price,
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
            notes=[f"The setting {n} was {before[n]}, and is {after[n]}." for n in before if before[n] != after[n]],
        )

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
        known = self.old.by_participant.keys() | self.new.by_participant.keys()
        for what, wanted, names in (("participant", participant, known), ("line item", line_item, LINE_ITEMS)):
            if wanted is not None and wanted not in names:
                raise InputError(f"there is no {what} {wanted!r}. The nearest: {', '.join(nearest(wanted, names))}.")
        keys = [key for key in self.deltas if participant in (None, key[0]) and line_item in (None, key[1])]
        shown = keys[offset : None if limit is None else offset + limit]
        with self._lock:
            pages = self._fact_pages(shown, 0, facts) if facts is not None else [None] * len(shown)
            changes = [self._change(key, revised) for key, revised in zip(shown, pages, strict=True)]
        return ChangePage(total=len(keys), offset=offset, changes=changes)

    @money.exact
    def facts(self, line: LineKey, offset: int = 0, limit: int = 50) -> FactPage:
        """The revised facts behind a (participant, line item, ref). A line that did not change has none."""
        if line not in self.deltas:
            return FactPage(total=0, offset=offset, facts=[])
        with self._lock:
            return self._fact_pages([line], offset, limit)[0]

    def _change(self, key: LineKey, revised: FactPage | None) -> LineChange:
        old, new = _line(self.old, key), _line(self.new, key)
        is_shared = key[1] == allocations.LINE_ITEM or key[1].startswith("psi_")
        split = self._effects.of_line(key).in_cents(self.deltas[key], is_shared=is_shared)
        return LineChange(
            id=self.new.line_id(key),
            participant=key[0],
            line_item=key[1],
            ref=key[2],
            change="new" if not old.amount else "gone" if not new.amount else "changed",
            old=money.text(old.amount, 2),
            new=money.text(new.amount, 2),
            delta=money.text(self.deltas[key], 2),
            quantity=money.text(split.quantity, 2),
            price=money.text(split.price, 2),
            share=money.text(split.share, 2),
            old_mwh=money.text(old.mwh, 6),
            new_mwh=money.text(new.mwh, 6),
            old_rate=money.text(old.rate, 6),
            new_rate=money.text(new.rate, 6),
            revised=revised,
        )

    def _fact_pages(self, keys: Sequence[LineKey], offset: int, limit: int) -> list[FactPage]:
        # The lines of a pool have the same causes. The parts are kept so that their ids stay their own.
        chosen: dict[tuple[int, ...], tuple[object, int, list[tuple[Address, int]]]] = {}
        pages = []
        for key in keys:
            parts = {id(part): part for part in self._causes.of_line(key) if part}
            found = chosen.get(tuple(parts))
            if found is None:
                revised = merged(parts.values())
                cells = ((a, n) for a in sorted(revised) for n in range(revised[a].bit_length()) if revised[a] >> n & 1)
                found = parts, sum(map(int.bit_count, revised.values())), list(islice(cells, offset, offset + limit))
                if not key[1].startswith("recon_"):
                    chosen[tuple(parts)] = found
            pages.append(found[1:])
        # In the order of the days, so that each is read once.
        described = {cell: self._facts.describe(*cell) for cell in sorted({c for _, cells in pages for c in cells})}
        return [FactPage(total=total, offset=offset, facts=[described[c] for c in cells]) for total, cells in pages]


def _line(run: SettledRun, key: LineKey) -> Line:
    return run.lines.get(key) or Line(*key, None, None, ZERO)


def _total(amounts: list[Decimal]) -> str:
    return money.text(sum(amounts, ZERO), 2)
