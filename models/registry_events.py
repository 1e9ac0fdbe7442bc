"""Who and what takes part: participants, EDCs, pnodes, meters, contracts and reconciliation items."""

from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from models import limits, money, units
from models.fields import Day, Fact, Id, Name, ServiceName, Share
from models.meter_kinds import METER_KINDS, KindOfMeter, MeterKind

RateArea = Literal["rto", "zone", "reserve_zone", "region", "rto_and_region"]
Shares = Annotated[dict[Id, Share], Field(max_length=limits.REGISTRY_LIST_LENGTH)]
# PJM publishes an aggregate's factors rounded, so they add up to 1 only roughly.
_AGGREGATE_TOLERANCE = Decimal("0.001")


@money.exact
def _check_shares(shares: dict[str, Decimal], tolerance: Decimal) -> None:
    if any(share < 0 for share in shares.values()):
        raise ValueError("nodes: a share is negative")
    total = sum(shares.values(), money.ZERO)
    if abs(total - 1) > tolerance:
        raise ValueError(f"nodes: the shares add up to {money.plain(total)}, not 1")


class RegistryEntry(Fact):
    """One fact for each `id` and `from`. Both days are included, and a later `from` ends the entry before it."""

    id: Id
    first_day: Day | None = Field(default=None, alias="from")
    last_day: Day | None = Field(default=None, alias="until")
    fallback: StrictBool = Field(default=False, description="Counts only while the id has no entry without this flag.")

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ValueError(f"until: {self.last_day} is before from, {self.first_day}")
        return self


class Participant(RegistryEntry):
    """A PJM member that can be billed."""

    type: Literal["participant"] = "participant"
    name: Name | None = None
    fiscal_year_start: Annotated[int, Field(strict=True, ge=1, le=12)] = 1


class Edc(RegistryEntry):
    """An electric distribution company. Its id is a participant's."""

    NEEDS = ("zone",)

    type: Literal["edc"] = "edc"
    zone: Id | None = None
    mid_atlantic: StrictBool = False
    fully_metered: StrictBool = True
    reserve_zone: Id = "RTO"
    region: Id | None = None
    allocate_to_lses: StrictBool = False
    concurring_lses: Annotated[tuple[Id, ...], Field(max_length=limits.REGISTRY_LIST_LENGTH)] = ()

    @field_validator("concurring_lses")
    @classmethod
    def _as_a_set(cls, lses: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(lses)))


class Pnode(RegistryEntry):
    """A pricing node."""

    NEEDS = ("kind",)

    type: Literal["pnode"] = "pnode"
    kind: Literal["load", "generator", "interface", "aggregate"] | None = None
    name: Name | None = None
    edc: Id | None = None
    priced_at: Id | None = None
    region_total: StrictBool = Field(
        default=False, description="This load bus is the whole region's load: it counts only on days with no other."
    )
    nodes: Shares | None = Field(default=None, description="An aggregate's buses and their factors.")

    @model_validator(mode="before")
    @classmethod
    def _only_an_aggregate_has_nodes(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and "nodes" in fields and fields.get("kind") != "aggregate":
            return {name: value for name, value in fields.items() if name != "nodes"}
        return fields

    @model_validator(mode="after")
    def _has_what_its_kind_needs(self) -> Self:
        if self.kind == "load":
            self._require("edc", because=" for a load bus")
        if self.nodes is not None:
            _check_shares(self.nodes, _AGGREGATE_TOLERANCE)
        return self


class Meter(RegistryEntry):
    """A revenue meter on a tie, a generator or a dynamic transfer."""

    NEEDS = ("kind",)

    type: Literal["meter"] = "meter"
    kind: MeterKind | None = None
    kv500: StrictBool = False
    party: Id | None = None
    counterparty: Id | None = None
    pnode: Id | None = None
    interface: Id | None = None
    control_area: Id | None = None

    @property
    def of_kind(self) -> KindOfMeter:
        """Its row of `METER_KINDS`. Only a withdrawal has none."""
        assert self.kind
        return METER_KINDS[self.kind]

    def needs(self) -> list[str]:
        """The fields that this kind of meter is settled by."""
        return [*self.of_kind.party_roles(self.kv500), *self.of_kind.node_roles]

    @model_validator(mode="after")
    def _has_what_its_kind_needs(self) -> Self:
        if self.kind:
            self._require(*self.needs(), because=f" for a meter of kind {self.kind}")
        return self


class Contract(RegistryEntry):
    """An LSE's load in an EDC's territory, and the point at which it is priced."""

    NEEDS = ("edc", "lse")

    type: Literal["contract"] = "contract"
    edc: Id | None = None
    lse: Id | None = None
    pricing: Literal["nodal", "residual", "zone"] = "residual"
    nodes: Shares | None = None
    pricing_point: Id | None = Field(
        default=None, description="In a member's view, the pnode whose published LMP prices the contract."
    )

    @model_validator(mode="after")
    def _has_what_its_pricing_needs(self) -> Self:
        if self.pricing == "nodal":
            self._require("nodes", because=" for nodal pricing")
        if self.pricing == "nodal" and self.nodes is not None:
            # Thirds cannot add up to 1 in twelve decimals: each share may be off by its last place.
            _check_shares(self.nodes, money.from_scaled(len(self.nodes), units.FACTOR_PLACES))
        return self


class ReconciliationItem(RegistryEntry):
    """A rate-based reconciliation item. Its id is the `service` of its billing rates, and its lines `recon_<id>`."""

    type: Literal["reconciliation_item"] = "reconciliation_item"
    id: ServiceName
    name: Name | None = None
    area: RateArea = Field(default="rto", description="Whose rate applies to a contract, going by its EDC.")
    sign: Literal[1, -1] = Field(default=1, description="-1 for a credit.")
    with_losses: StrictBool = Field(default=False, description="The MWh are not de-rated for losses.")
    bli: Id | None = Field(default=None, description="PJM's billing line item number.")
