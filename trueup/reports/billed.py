"""Summaries of what a run bills."""

from collections.abc import Iterator

from models import money
from settlement.meter_corrections import allocations
from settlement.meter_corrections.corrections import Pool, interchange_adjustment, sides
from settlement.schedule_9.recovery import USAGE
from trueup.reports.tables import Report
from trueup.runs.settled_run import SettledRun

_Rows = Iterator[tuple[str, ...]]


def _notes(run: SettledRun, *codes: str) -> list[str]:
    return [f"{f.subject}: {f.message}" for f in run.settlement.findings if f.code.startswith(codes)]


def meter_corrections(run: SettledRun) -> Report:
    """Each admitted correction, its price, and what each side pays."""

    def rows() -> _Rows:
        for priced in run.settlement.corrections:
            meter, event = priced.correction.meter, priced.correction.standing.event
            basis = " less ".join(f"{average.kind} {average.id}" for _, average in priced.terms)
            paid = [
                cell
                for who, sign, _ in sides(meter)
                for cell in (
                    f"pool:{who.value}" if isinstance(who, Pool) else who,
                    money.text(priced.amount if sign > 0 else priced.amount.copy_negate(), 2),
                )
            ]
            figures = money.text(priced.correction.mwh, 6), basis, money.text(priced.price, 6), *paid
            submitted = str(event.revision), event.submitted_at.isoformat(), _flag(event.claim is not None)
            yield str(run.month), meter.id, str(meter.kind), _flag(meter.kv500), *figures, *submitted

    header = "month meter kind kv500 mwh price_basis price first_side first_amount other_side other_amount"
    notes = _notes(run, "late_correction", "large_correction", "missing_price", "refused_meter_reading")
    return Report([*header.split(), "revision", "submitted_at", "claim"], rows(), notes)


def _flag(value: bool) -> str:
    return str(value).lower()


@money.exact
def correction_allocation(run: SettledRun) -> Report:
    """Each pool and pass-through, and every participant's share of it."""
    rows, month = [], str(run.month)
    for ref, sharing in run.settlement.allocations.sharings.items():
        if not sharing.amount:
            continue
        pool = month, ref, money.text(sharing.amount, 2), money.text(sharing.total_weight, 6)
        for name, weight in sharing.weights.items():
            share = money.text(weight, 6), money.text(weight / sharing.total_weight, 12)
            rows.append((*pool, name, *share, _flag(name in sharing.rounded_up), money.text(sharing.shares[name], 2)))
        if ref.startswith(allocations.PASS_THROUGH):
            edc = ref.removeprefix(allocations.PASS_THROUGH)
            rows.append((month, allocations.REVERSAL, "", "", edc, "", "", "", money.text(-sharing.amount, 2)))
    header = "month ref pool_amount pool_mwh participant mwh share has_leftover_cent amount"
    return Report(header.split(), rows, _notes(run, "no_concurrence"))


def interchange(run: SettledRun) -> Report:
    """The month's adjustment to interchange, in MWh by control area, imports positive."""
    totals = interchange_adjustment(priced.correction for priced in run.settlement.corrections)
    notes = ["the row with no control_area is of meters that have none in the registry"] if "" in totals else []
    rows = [(str(run.month), area, money.text(mwh, 6)) for area, mwh in totals.items()]
    return Report(("month", "control_area", "mwh"), rows, notes)


def load_reconciliation(run: SettledRun) -> Report:
    """Each territory's reconciliation lines, with the EDC's remainder."""
    entries = run.settlement.registry.in_month(run.month).contracts

    def rows() -> _Rows:
        for edc, territory in run.settlement.reconciliation.items():
            lines = [(line, entries[line.ref].pricing) for line in territory.contracts]
            for line, pricing in [*lines, *((line, "") for line in territory.remainders)]:
                if line.amount:
                    figures = money.text(line.mwh, 6), money.text(line.rate, 6), money.text(line.amount, 2)
                    item = line.line_item, run.bli[line.line_item]
                    yield str(run.month), edc, line.participant, line.ref, pricing, *item, *figures

    notes = _notes(run, "no_rate", "missing_rate", "missing_components", "refused_load_reconciliation")
    return Report(
        ["month", "edc", "participant", "ref", "pricing", "line_item", "bli", "mwh", "rate", "amount"], rows(), notes
    )


def schedule_9(run: SettledRun) -> Report:
    """Schedule 9-PJMSettlement: each component with its rate, and each participant's usage and amount."""
    schedule = run.settlement.schedule_9

    def rows() -> _Rows:
        for name, component in schedule.components.items():
            sharing = component.sharing
            head = (str(run.month), money.text(schedule.billed, 2), name, run.bli[name], USAGE[name][0])
            whole = money.plain(component.share_of_cost), money.text(sharing.amount, 2)
            rate = money.text(sharing.total_weight, 6), money.text(component.rate, 12)
            for participant, usage in sharing.weights.items():
                yield (
                    *head,
                    *whole,
                    *rate,
                    participant,
                    money.text(usage, 6),
                    money.text(sharing.shares[participant], 2),
                )

    header = "month cost line_item bli basis share_of_cost component_amount total_usage rate participant usage amount"
    notes = _notes(run, "unregistered_psi") if schedule.cost else [f"{run.month} has no psi_cost"]
    if schedule.reconciliation_rate is not None:
        notes.append(f"reconciled load pays {money.text(schedule.reconciliation_rate, 12)} $/MWh (recon_psi)")
    return Report(header.split(), rows(), notes)
