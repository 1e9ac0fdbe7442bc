"""One day's hourly working, and every record behind each of its hourly facts."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from models import money
from models.blocks import MISSING, NOT_AGREED, WITHDRAWN, Feed, Ints
from models.market_calendar import Month, hour_text
from settlement import deadlines
from settlement.arrays.reconciliation import TerritoryReconciliation
from settlement.arrays.residual_load import AggregatePrice, ResidualLoad, zone_price
from settlement.arrays.territory_load import TerritoryLoad, territory_loads
from settlement.facts.operating_day import COMPONENTS, OperatingDay
from trueup.analysis.explain.nodes import Fact, Place, Revision, Status

MOST_OTHERS = 5
_UNITS = {Feed.LMP: "$/MWh", Feed.BILLING_RATE: "$/MWh", Feed.LOSS_FACTOR: "", Feed.LOAD_RECONCILIATION: "kWh"}


class DayWorking:
    """Threads that race here work a value out twice, which does no harm."""

    def __init__(self, day: OperatingDay, place: Callable[[int, int], Place]) -> None:
        self.day, self._place = day, place
        self._zones: dict[str, AggregatePrice] = {}
        self._reconciliations: dict[str, TerritoryReconciliation] = {}
        self._subjects: dict[Feed, tuple[dict[str, int], Ints, Ints]] = {}

    @cached_property
    def residuals(self) -> dict[str, ResidualLoad]:
        return {load.territory.edc.id: ResidualLoad(load) for load in territory_loads(self.day)}

    def load(self, edc: str) -> TerritoryLoad:
        return self.residuals[edc].load

    def zone_loads(self, zone: str) -> list[TerritoryLoad]:
        return [residual.load for residual in self.residuals.values() if residual.load.territory.edc.zone == zone]

    def zone(self, name: str) -> AggregatePrice:
        if name not in self._zones:
            self._zones[name] = zone_price(self.zone_loads(name))
        return self._zones[name]

    def reconciliation(self, edc: str) -> TerritoryReconciliation:
        if edc not in self._reconciliations:
            zone = self.zone(str(self.day.registry.edcs[edc].zone))
            self._reconciliations[edc] = TerritoryReconciliation(self.day, self.residuals[edc], zone)
        return self._reconciliations[edc]

    def contract_row(self, edc: str, contract: str) -> int:
        return [entry.id for entry in self.load(edc).territory.contracts].index(contract)

    def lmp(self, pnode: str, hour: int) -> Fact:
        return self.fact(Feed.LMP, self.day.registry.lmp_node(pnode), hour)

    def fact(self, feed: Feed, subject: str, hour: int) -> Fact:
        """For the day's nth hour."""
        standing, others = self._records(feed, subject, hour)
        return Fact(
            type=feed.event_type,
            subject=subject,
            start=hour_text(self.day.hours[hour]),
            unit=_UNITS.get(feed, "MWh"),
            standing=standing,
            others=others[:MOST_OTHERS],
            other_count=len(others),
        )

    def _records(self, feed: Feed, subject: str, hour: int) -> tuple[Revision | None, list[Revision]]:
        facts = self.day.facts(feed)
        subjects, codes, bounds = self._index(feed)
        if subject not in subjects:
            return None, []
        rows = np.flatnonzero(codes == subjects[subject])
        places = bounds[rows] + (self.day.hours[hour] - facts.block.column("hour")[rows])
        places = places[(places >= bounds[rows]) & (places < bounds[rows + 1])]
        stands = int(facts.standing[subjects[subject], hour])
        standing = self._revision(feed, stands, None) if stands < len(facts.row) else None
        others = [
            self._revision(feed, place, standing, counts=False)
            for place in places.tolist()
            if place != stands and facts.numbers[0, place] != MISSING
        ]
        # A stored block can come twice, and is then still one record.
        distinct = {(other.place.text, other.value): other for other in others}
        if standing:
            distinct.pop((standing.place.text, standing.value), None)
        return standing, sorted(distinct.values(), key=lambda other: (-other.revision, other.place.text))

    def _index(self, feed: Feed) -> tuple[dict[str, int], Ints, Ints]:
        """The subjects' numbers, each row's subject, and where each row's hours start among the feed's values."""
        if feed not in self._subjects:
            facts = self.day.facts(feed)
            codes = facts.block.rows.column("id").dictionary_encode().indices.to_numpy()
            bounds = np.append(0, np.cumsum(facts.block.values()[0]))
            self._subjects[feed] = {name: n for n, name in enumerate(facts.ids.to_pylist())}, codes, bounds
        return self._subjects[feed]

    def _revision(self, feed: Feed, place: int, standing: Revision | None, *, counts: bool = True) -> Revision:
        facts = self.day.facts(feed)
        revision, flags, source, offset = (
            int(facts.block.column(name)[facts.row[place]]) for name in ("revision", "flags", "source", "offset")
        )
        value = "withdrawn" if flags & WITHDRAWN else _value_text(feed, facts.numbers[:, place].tolist())
        status: Status = "stands"
        if not counts:
            status = "refused"
            if standing and revision < standing.revision:
                status = "superseded"
            # An LMP may be repeated with fewer components.
            elif standing and revision == standing.revision and (value == standing.value or feed is Feed.LMP):
                status = "repeat"
        reason = self._refusal(feed, flags) if status == "refused" else ""
        return Revision(revision=revision, value=value, status=status, reason=reason, place=self._place(source, offset))

    def _refusal(self, feed: Feed, flags: int) -> str:
        if feed is Feed.LOAD_RECONCILIATION:
            return f"submitted after the end of {deadlines.reconciliation_due(Month.of(self.day.day))}"
        return "not agreed" if flags & NOT_AGREED else "submitted after the day's accounting"


def _value_text(feed: Feed, numbers: list[int]) -> str:
    texts = [None if value == MISSING else money.plain(money.from_scaled(value, feed.places)) for value in numbers]
    parts = ", ".join(f"{name} {text}" for name, text in zip(COMPONENTS[1:], texts[1:], strict=False) if text)
    return f"{texts[0]} ({parts})" if parts else str(texts[0])
