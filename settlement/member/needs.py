"""What the members' lines rest on. A gap or a fault in anything else is not theirs to mend, and is not reported."""

from collections.abc import Collection, Iterable, Iterator

from models.meter_kinds import Pool
from models.registry_events import Meter
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView
from settlement.findings import Finding
from settlement.meter_corrections.allocations import PASS_THROUGH, Allocations
from settlement.meter_corrections.corrections import PricedCorrection, is_party_to
from settlement.month_totals import MonthTotals
from settlement.reconciliation.items import rate_items

# A download holds other people's meters and buses, too.
_ONLY_NOTED = ("unregistered_meter_reading", "unregistered_bus_energy")
# These may be about a member's own contract, EDC or rate, under an id that is mistyped.
_ALWAYS = (
    "unregistered_load_schedule",
    "unregistered_load_reconciliation",
    "unregistered_loss_factor",
    "unregistered_billing_rate",
)


class Needs:
    def __init__(
        self,
        members: Collection[str],
        registry: Registry,
        totals: MonthTotals,
        corrections: Iterable[PricedCorrection],
        allocations: Allocations,
    ) -> None:
        self._members, self._month = set(members), totals.month
        days = [territory for summary in totals.days for territory in summary.territories]
        pools = {ref for ref, sharing in allocations.sharings.items() if sharing.amount}
        self._reconciled = {day.edc for day in days if day.is_reconciled}
        self._priced_from_buses = {day.edc for day in days if day.is_priced_from_buses}
        self._adjusted = {contract for day in days for contract in day.adjusted_contracts}
        # The territories in which a member's load weighs in a pool.
        self._weighed = {day.edc for day in days if pools & {Pool.ALL_LSES.value, PASS_THROUGH + day.edc}}
        if Pool.MID_ATLANTIC.value in pools:
            self._weighed |= {day.edc for day in days if day.edc in self._members}

        # The ids that matter at all, and for some codes the fewer that matter there.
        self._subjects = {*members, str(totals.month), *map(str, totals.month.days)}
        self._by_code: dict[str, set[str]] = {
            code: set()
            for code in ("missing_bus_energy", "missing_lmp", "missing_schedule", "missing_loss_factor", "not_scaled")
        }
        self._by_code["missing_ehv_losses"] = self._by_code["not_scaled"]
        self._named: set[str] = set()
        for view in {view.digest: view for view in map(registry.on, totals.month.days)}.values():
            self._add_contracts(view)
            self._add_meters(view, (meter for meter in view.meters.values() if is_party_to(meter, members)))
            self._named.update(view.participants)
        if any(average.is_estimate for priced in corrections for _, average in priced.terms):
            areas = {bus for summary in totals.days for bus in summary.region.buses or ()}
            self._add_buses(registry.in_month(totals.month), areas, with_prices=True)

    def _add_contracts(self, view: RegistryView) -> None:
        contracts = [contract for contract in view.contracts.values() if self._members & {contract.lse, contract.edc}]
        territories = {str(contract.edc) for contract in contracts} | (self._members & view.edcs.keys())
        from_buses = territories & self._priced_from_buses
        # Nodal load shapes the residual aggregate, whoever serves it.
        contracts += (c for c in view.contracts.values() if c.edc in from_buses and c.pricing == "nodal")
        for contract in contracts:
            nodes = [*view.bus_shares(contract), view.published_point(contract)]
            self._subjects.update([contract.id, *nodes, *map(view.lmp_node, nodes)])
            shapes_aggregate = contract.edc in from_buses and contract.pricing == "nodal"
            if contract.edc in self._weighed or contract.id in self._adjusted or shapes_aggregate:
                self._by_code["missing_schedule"].add(contract.id)
        self._subjects |= territories
        self._by_code["missing_loss_factor"] |= {
            *(territories & (self._weighed | self._reconciled)),
            *(str(contract.edc) for contract in contracts if contract.id in self._adjusted),
        }
        for item in rate_items(view, self._month.first_day).values() if territories & self._reconciled else ():
            self._subjects.add(item.service)
            for edc in territories & self._reconciled & view.edcs.keys():
                self._subjects.update(item.rate_subjects(view.edcs[edc]))
        self._add_territories(view, from_buses | (territories & self._members & self._weighed), from_buses)

    def _add_territories(self, view: RegistryView, edcs: set[str], with_prices: set[str]) -> None:
        """The EDCs whose bus loads are used, with all that scales them."""
        self._by_code["not_scaled"] |= edcs
        for edc in edcs:
            buses = {name for name, bus in view.load_buses.items() if bus.edc == edc}
            self._add_buses(view, buses, with_prices=edc in with_prices)
            self._subjects.update(view.generators_in.get(edc, ()))
        for meter in view.meters.values():
            if any(getattr(meter, role) in edcs for role, _ in meter.of_kind.load_of(meter.kv500)):
                self._subjects.add(meter.id)

    def _add_buses(self, view: RegistryView, buses: set[str], *, with_prices: bool) -> None:
        self._subjects |= buses
        self._by_code["missing_bus_energy"] |= buses
        if with_prices:
            self._subjects.update(map(view.lmp_node, buses))
            self._by_code["missing_lmp"] |= buses

    def _add_meters(self, view: RegistryView, meters: Iterable[Meter]) -> None:
        for meter in meters:
            self._subjects.add(meter.id)
            for node in (getattr(meter, role) for role in meter.of_kind.node_roles):
                self._subjects.update([node, view.lmp_node(node), *view.generator_meters.get(node, ())])

    def has(self, subject: str) -> bool:
        return subject in self._subjects

    def is_reconciled(self) -> bool:
        return not self._subjects.isdisjoint(self._reconciled)

    def among(self, findings: Iterable[Finding]) -> Iterator[Finding]:
        for finding in findings:
            if finding.code in _ONLY_NOTED:
                yield finding._replace(severity="note")
            elif finding.code in _ALWAYS or finding.subject in self._by_code.get(finding.code, self._subjects):
                yield finding

    def doubts(self, with_usage: Collection[str]) -> Iterator[Finding]:
        for member in self._members - self._named - set(with_usage):
            message = f"no registry entry and no psi_usage names {member} in {self._month}: check the id"
            yield Finding("warning", "unknown_member", member, message)
        for edc in (self._priced_from_buses & self._subjects) - self._members:
            message = (
                f"the residual price of {edc} is worked out from the bus loads that are given, which is right only if "
                "they are all of its buses: give the contracts a pricing_point, and its published LMPs"
            )
            yield Finding("warning", "priced_from_given_buses", edc, message)
