"""An hour's load in an EDC's territory: scaled to its revenue meters, then de-rated for losses (Manual 28, 3.5)."""

from decimal import Decimal
from functools import lru_cache, partial
from typing import NamedTuple

from models.blocks import Feed
from models.market_calendar import INTERVALS_PER_HOUR
from models.money import ZERO
from models.registry_events import Contract
from settlement.facts.registry_view import RegistryView
from settlement.memory import remembered
from settlement.terms.day import Day
from settlement.terms.hourly import Hourly, Twelve, Value, is_whole, total

KWH_PER_MWH = 1000
_ONE = Decimal(1)


def meter_mwh(hourly: list[Value], five_minute: list[Twelve]) -> list[Value]:
    """Each meter's MWh: Σ mw / 12 where it has all twelve readings, and else its hourly reading."""
    return [
        sum(mw, ZERO) / INTERVALS_PER_HOUR if mw else reading for reading, mw in zip(hourly, five_minute, strict=True)
    ]


def flows_in(signs: list[int], readings: list[Value]) -> list[Value]:
    """What each tie and generator brings into the territory."""
    return [None if mwh is None else sign * mwh for sign, mwh in zip(signs, readings, strict=True)]


def metered_load(flows: list[Value], ehv_losses: Value) -> Value:
    """Net tie imports, plus generation, plus the EDC's share of 500 kV losses. It needs every meter's reading."""
    return total(flows) + (ehv_losses or ZERO) if is_whole(flows) else None


def scaling(metered: Value, estimated: Decimal, generators_report: bool) -> Value:
    """Metered over estimated load, or None where the estimates stand."""
    return metered / estimated if metered is not None and estimated and generators_report else None


def is_counted(loss_factor: Value, day_has_factors: bool) -> bool:
    """An hour that lacks its loss factor, on a day that has others, is left out."""
    return loss_factor is not None or not day_has_factors


def after_losses(loss_factor: Value, counted: bool) -> Decimal:
    return 1 - (loss_factor or ZERO) if counted else ZERO


def load_factor(scale: Value, de_rating: Decimal) -> Decimal:
    """What turns a bus's `bus_energy` into its load."""
    return (_ONE if scale is None else scale) * de_rating


def bus_loads(bus_energy: list[Value], factor: Decimal, counted: bool) -> list[Value]:
    return [mwh * factor if counted and mwh is not None else None for mwh in bus_energy]


def scheduled_mwh(schedule: Value, de_rating: Decimal) -> Decimal:
    """A contract's load."""
    return (schedule or ZERO) * de_rating


def reconciled_mwh(kwh: Value, de_rating: Decimal) -> Decimal:
    """Δ: a contract's metered less scheduled load."""
    return (kwh or ZERO) / KWH_PER_MWH * de_rating


def reconciled_mwh_with_losses(kwh: Value, counted: bool) -> Decimal:
    return reconciled_mwh(kwh, _ONE) if counted else ZERO


class Members(NamedTuple):
    """What the registry puts in a territory."""

    buses: tuple[str, ...]
    # Each meter with +1 where a reading flows in, and −1 where it flows out.
    meters: list[tuple[str, int]]
    # The meters of each generator bus that must report. Version 1 asks that of none.
    generators: dict[str, list[str]]
    contracts: list[Contract]


@lru_cache(maxsize=256)
def members_of(registry: RegistryView, edc: str) -> Members:
    return Members(
        buses=tuple(name for name, bus in registry.load_buses.items() if bus.edc == edc),
        meters=[
            (meter.id, sign)
            for meter in registry.meters.values()
            for role, sign in meter.of_kind.load_of(meter.kv500)
            if getattr(meter, role) == edc
        ],
        generators={bus: registry.generator_meters.get(bus, []) for bus in registry.generators_in.get(edc, [])},
        contracts=[contract for contract in registry.contracts.values() if contract.edc == edc],
    )


def readings(day: Day, meters: list[str]) -> Hourly[list[Value]]:
    hourly, five_minute = day.values(Feed.METER_READING, meters), day.twelves(Feed.METER_READING_5MIN, meters)
    return Hourly(meter_mwh, hourly, five_minute, facts=[day.entries("meter", meters)])


class DeRating:
    """An EDC's losses on one day."""

    def __init__(self, day: Day, edc: str) -> None:
        loss_factor = day.value(Feed.LOSS_FACTOR, edc)
        self.has_factors = day.has_any_hour(Feed.LOSS_FACTOR, edc)
        self.is_counted = Hourly(is_counted, loss_factor, self.has_factors)
        self.factor = Hourly(after_losses, loss_factor, self.is_counted)


class Territory:
    """The rules above, applied to one EDC's buses and meters on one day."""

    def __init__(self, day: Day, edc: str) -> None:
        self.day, self.edc, self.members = day, day.registry.edcs[edc], members_of(day.registry, edc)
        self.de_rating = de_rating_of(day, edc)
        self.bus_energy = day.values(Feed.BUS_ENERGY, self.members.buses)
        self.estimated = Hourly(total, self.bus_energy)

        meters, signs = [name for name, _ in self.members.meters], [sign for _, sign in self.members.meters]
        self.flows = Hourly(partial(flows_in, signs), readings(day, meters))
        self.ehv_losses = day.value(Feed.EHV_LOSSES, edc)
        self.metered = Hourly(metered_load, self.flows, self.ehv_losses)
        self.silent_generators = self._silent_generators()
        self.scaling: Hourly[Value] = Hourly(lambda: None)
        if self.edc.fully_metered:
            all_report = Hourly(lambda silent: not silent, self.silent_generators)
            self.scaling = Hourly(scaling, self.metered, self.estimated, all_report)

        entries = [day.entries("edc", [edc]), day.entries("pnode", self.members.buses)]
        self.factor = Hourly(load_factor, self.scaling, self.de_rating.factor, facts=entries)
        self.bus_loads = Hourly(bus_loads, self.bus_energy, self.factor, self.de_rating.is_counted)
        self.load = Hourly(total, self.bus_loads)

    def _silent_generators(self) -> Hourly[list[str]]:
        """The generator buses that do not report revenue meters."""
        generators = self.members.generators
        meters = [meter for at_bus in generators.values() for meter in at_bus]

        def silent(mwh: list[Value]) -> list[str]:
            unread = {meter for meter, reading in zip(meters, mwh, strict=True) if reading is None}
            return [bus for bus, at_bus in generators.items() if not at_bus or unread.intersection(at_bus)]

        return Hourly(silent, readings(self.day, meters), facts=[self.day.entries("pnode", generators)])


class ContractLoad:
    """The rules above, applied to one contract on one day."""

    def __init__(self, day: Day, contract: str) -> None:
        self.day, self.contract = day, day.registry.contracts[contract]
        self.de_rating = de_rating_of(day, str(self.contract.edc))
        self.schedule = day.value(Feed.LOAD_SCHEDULE, contract)
        self.kwh = day.value(Feed.LOAD_RECONCILIATION, contract)
        entry = [day.entries("contract", [contract])]
        self.scheduled = Hourly(scheduled_mwh, self.schedule, self.de_rating.factor, facts=entry)
        self.reconciled = Hourly(reconciled_mwh, self.kwh, self.de_rating.factor, facts=entry)
        self.reconciled_with_losses = Hourly(
            reconciled_mwh_with_losses, self.kwh, self.de_rating.is_counted, facts=entry
        )


@remembered
def de_rating_of(day: Day, edc: str) -> DeRating:
    return DeRating(day, edc)


@remembered
def territory_of(day: Day, edc: str) -> Territory:
    return Territory(day, edc)


def contract_load(day: Day, contract: str) -> ContractLoad:
    """Only the last is remembered: a month has too many, and a contract's items are asked for one after another."""
    load: ContractLoad | None = day.memory.get(ContractLoad)
    if load is None or load.contract.id != contract:
        load = day.memory[ContractLoad] = ContractLoad(day, contract)
    return load
