"""Contracts under each pricing, with their schedules and reconciliations."""

from decimal import Decimal

from tests.support.months.draft import EDCS, LSES, hours_of
from tests.support.reference import dates


def add_to(draft):
    due = dates.midnight(dates.first_of(draft.month, 3))
    for number, pricing in enumerate(["nodal", "residual", "zone", "nodal", "residual", "residual"]):
        name, days = f"C{number}", draft.some_days()
        edc = "E1" if number < 2 else draft.random.choice(EDCS)
        draft.register("contract", name, days, **_contract_fields(draft, edc, pricing))
        if len(days) > 1 and draft.chance(25):
            later = _contract_fields(draft, draft.random.choice(EDCS), draft.random.choice(["nodal", "residual"]))
            draft.register("contract", name, days[1:], **later)
        revised = draft.adjustment if draft.version >= 2 else None
        draft.series("load_schedule", {"mwh": "mwh"}, hours_of(days), revised=revised, contract=name)
        if draft.chance(75):
            draft.series(
                "load_reconciliation",
                {"kwh": "kwh"},
                hours_of(days),
                sparse=40,
                revised=lambda: {"submitted_at": draft.around(due)},
                contract=name,
                submitted_at=draft.around(due - dates.DAY),
            )


def _contract_fields(draft, edc, pricing):
    fields = {"edc": edc, "lse": draft.random.choice([*LSES, *LSES, edc, "E2"]), "pricing": pricing}
    if pricing == "nodal":
        share = Decimal(draft.random.choice(["1", "0.5", draft.between("0.1", "0.9", 12)]))
        first_node = f"{edc}ab" if draft.since_version_2(30) else f"{edc}a"
        fields["nodes"] = {first_node: str(share)}
        if share < 1:
            fields["nodes"][f"{edc}b"] = str(1 - share)
    return fields
