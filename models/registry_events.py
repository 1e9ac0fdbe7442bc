"""Who and what takes part: participants, EDCs, pnodes, meters and contracts."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from models import limits, money
from models.fields import Day, Fact, Id, Name, Share

MeterKind = Literal[
    "internal_tie",
    "external_tie",
    "generator",
    "pseudo_tie_import",
    "dynamic_import",
    "dynamic_export",
    "unit_export",
]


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

    @model_validator(mode="after")
    def _has_what_its_kind_needs(self) -> Self:
        if self.kind == "load":
            self._require("edc", because=" for a load bus")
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

    def needs(self) -> list[str]:
        """The fields that this kind of meter is settled by."""
        needed = [] if self.kind == "external_tie" and self.kv500 else ["party"]
        if self.kind in ("internal_tie", "generator") and not self.kv500:
            needed.append("counterparty")
        if self.kind in ("generator", "pseudo_tie_import", "unit_export"):
            needed.append("pnode")
        if self.kind in ("dynamic_import", "dynamic_export", "unit_export"):
            needed.append("interface")
        return needed

    @model_validator(mode="after")
    def _has_what_its_kind_needs(self) -> Self:
        self._require(*self.needs(), because=f" for a meter of kind {self.kind}")
        return self


class Contract(RegistryEntry):
    """An LSE's load in an EDC's territory, and the point at which it is priced."""

    NEEDS = ("edc", "lse")

    type: Literal["contract"] = "contract"
    edc: Id | None = None
    lse: Id | None = None
    pricing: Literal["nodal", "residual", "zone"] = "residual"
    nodes: Annotated[dict[Id, Share], Field(max_length=limits.REGISTRY_LIST_LENGTH)] | None = None

    @model_validator(mode="after")
    @money.exact
    def _has_what_its_pricing_needs(self) -> Self:
        if self.pricing == "nodal":
            self._require("nodes", because=" for nodal pricing")
        if self.pricing == "nodal" and self.nodes is not None:
            if any(share < 0 for share in self.nodes.values()):
                raise ValueError("nodes: a share is negative")
            total = sum(self.nodes.values(), money.ZERO)
            # Thirds cannot add up to 1 in twelve decimals: each share may be off by its last place.
            if abs(total - 1) > money.from_scaled(len(self.nodes), 12):
                raise ValueError(f"nodes: the shares add up to {money.plain(total)}, not 1")
        return self
