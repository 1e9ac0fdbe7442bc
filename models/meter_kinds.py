"""The kinds of revenue meter, and all that differs between them.

Sides and prices are those of Operating Agreement 3.6.1 to 3.6.4. The part in metered load is Manual 28, 3.5.
"""

from dataclasses import dataclass
from enum import Enum
from typing import Literal, NamedTuple

MeterKind = Literal[
    "internal_tie",
    "external_tie",
    "generator",
    "pseudo_tie_import",
    "dynamic_import",
    "dynamic_export",
    "unit_export",
]
AverageKind = Literal["load", "generation", "transfer_bus", "transfer_interface"]
# The fields of a meter that name a participant, and those that name a pnode.
PartyRole = Literal["party", "counterparty"]
NodeRole = Literal["pnode", "interface"]

# The field that names the pnode whose LMPs an average weights. The `load` average is the whole region's.
AVERAGE_NODE: dict[AverageKind, NodeRole] = {
    "generation": "pnode",
    "transfer_bus": "pnode",
    "transfer_interface": "interface",
}
PAYS, IS_CREDITED = 1, -1


class Pool(Enum):
    MID_ATLANTIC = "mid_atlantic"
    ALL_LSES = "all_lses"


class SideRule(NamedTuple):
    who: PartyRole | Pool
    # For a positive correction at a positive price.
    sign: int
    # It is on this side as an EDC, and so may pass the amount on to its LSEs.
    as_edc: bool = False


@dataclass(frozen=True)
class KindOfMeter:
    # For explanations: the meter with its article, and what a positive reading is.
    title: str
    positive_reading: str
    sides: tuple[SideRule, SideRule]
    # The price is the sum of these averages, each with its sign.
    averages: tuple[tuple[int, AverageKind], ...]
    # Where the sides differ at 500 kV.
    sides_at_500kv: tuple[SideRule, SideRule] | None = None
    # Whose metered load a reading adds to (+1) or takes from (−1). The 500 kV system is nobody's.
    load: tuple[tuple[PartyRole, int], ...] = ()
    load_at_500kv: tuple[tuple[PartyRole, int], ...] = ()
    # In inadvertent interchange: +1 for an import, −1 for an export, 0 for a meter inside the region.
    interchange_sign: int = 0

    def sides_of(self, kv500: bool) -> tuple[SideRule, SideRule]:
        return self.sides_at_500kv if kv500 and self.sides_at_500kv else self.sides

    def load_of(self, kv500: bool) -> tuple[tuple[PartyRole, int], ...]:
        return self.load_at_500kv if kv500 else self.load

    def party_roles(self, kv500: bool) -> list[PartyRole]:
        return [side.who for side in self.sides_of(kv500) if not isinstance(side.who, Pool)]

    @property
    def edc_roles(self) -> list[PartyRole]:
        """The fields in which a meter below 500 kV names an EDC."""
        return [side.who for side in self.sides if side.as_edc and not isinstance(side.who, Pool)]

    @property
    def node_roles(self) -> list[NodeRole]:
        return [role for average, role in AVERAGE_NODE.items() if self.uses(average)]

    def uses(self, average: AverageKind) -> bool:
        return any(kind == average for _, kind in self.averages)


METER_KINDS: dict[MeterKind, KindOfMeter] = {
    "internal_tie": KindOfMeter(
        title="a tie between two EDCs",
        positive_reading="flow into the party's territory",
        sides=(SideRule("party", PAYS, as_edc=True), SideRule("counterparty", IS_CREDITED, as_edc=True)),
        sides_at_500kv=(SideRule("party", PAYS, as_edc=True), SideRule(Pool.MID_ATLANTIC, IS_CREDITED, as_edc=True)),
        averages=((1, "load"),),
        load=(("party", 1), ("counterparty", -1)),
        load_at_500kv=(("party", 1),),
    ),
    "external_tie": KindOfMeter(
        title="a tie to another control area",
        positive_reading="flow into PJM",
        sides=(SideRule("party", PAYS, as_edc=True), SideRule(Pool.ALL_LSES, IS_CREDITED)),
        sides_at_500kv=(SideRule(Pool.MID_ATLANTIC, PAYS, as_edc=True), SideRule(Pool.ALL_LSES, IS_CREDITED)),
        averages=((1, "load"),),
        load=(("party", 1),),
        interchange_sign=1,
    ),
    "generator": KindOfMeter(
        title="a generator's meter",
        positive_reading="output",
        sides=(SideRule("party", IS_CREDITED), SideRule("counterparty", PAYS, as_edc=True)),
        sides_at_500kv=(SideRule("party", IS_CREDITED), SideRule(Pool.MID_ATLANTIC, PAYS, as_edc=True)),
        averages=((1, "generation"),),
        load=(("counterparty", 1),),
    ),
    "pseudo_tie_import": KindOfMeter(
        title="a pseudo-tied import",
        positive_reading="an import",
        sides=(SideRule("party", IS_CREDITED), SideRule(Pool.ALL_LSES, PAYS)),
        averages=((1, "transfer_bus"),),
        interchange_sign=1,
    ),
    "dynamic_import": KindOfMeter(
        title="a dynamically scheduled import",
        positive_reading="an import",
        sides=(SideRule("party", IS_CREDITED), SideRule(Pool.ALL_LSES, PAYS)),
        averages=((1, "transfer_interface"),),
        interchange_sign=1,
    ),
    "dynamic_export": KindOfMeter(
        title="a dynamically scheduled export",
        positive_reading="an export",
        sides=(SideRule("party", PAYS), SideRule(Pool.ALL_LSES, IS_CREDITED)),
        averages=((1, "transfer_interface"),),
        interchange_sign=-1,
    ),
    "unit_export": KindOfMeter(
        title="a unit-specific export",
        positive_reading="an export",
        sides=(SideRule("party", PAYS), SideRule(Pool.ALL_LSES, IS_CREDITED)),
        averages=((1, "transfer_interface"), (-1, "transfer_bus")),
        interchange_sign=-1,
    ),
}
