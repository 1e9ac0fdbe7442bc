"""Summaries of what a run bills. In the member's view they have the members' rows only."""

from collections.abc import Iterator

from models import money
from models.meter_kinds import Pool
from settlement.meter_corrections import allocations
from settlement.meter_corrections.corrections import interchange_adjustment, sides
from settlement.schedule_9.recovery import USAGE
from trueup.reports import cells
from trueup.reports.tables import Report, Row
from trueup.runs.settled_run import SettledRun


def _notes(run: SettledRun, *codes: str) -> list[str]:
    """The findings whose code starts with one of `codes`."""
    findings = run.settlement.findings
    return [f"{finding.subject}: {finding.message}" for finding in findings if finding.code.startswith(codes)]


def _missing_figures(run: SettledRun, *, of_schedule_9: bool) -> list[str]:
    missing = [finding for finding in run.settlement.findings if finding.code == "missing_figure"]
    return [finding.message for finding in missing if finding.subject.startswith("psi_") == of_schedule_9]


def meter_corrections(run: SettledRun) -> Report:
    """Each admitted correction, its price, and what each side pays."""

    def rows() -> Iterator[Row]:
        for priced in run.settlement.corrections:
            meter, event = priced.correction.meter, priced.correction.standing.event
            row = {
                "month": str(run.month),
                "meter": meter.id,
                "kind": str(meter.kind),
                "kv500": cells.flag(meter.kv500),
                "mwh": cells.quantity(priced.correction.mwh),
                "price_basis": " less ".join(f"{average.kind} {average.id}" for _, average in priced.terms),
                "price": cells.price(priced.price),
                "revision": str(event.revision),
                "submitted_at": event.submitted_at.isoformat(),
                "claim": cells.flag(event.claim is not None),
                "bill_month": str(run.settlement.bill_months.by_meter[meter.id]),
            }
            for name, (who, sign, _) in zip(("first", "other"), sides(meter), strict=True):
                row[f"{name}_side"] = f"pool:{who.value}" if isinstance(who, Pool) else who
                row[f"{name}_amount"] = cells.dollars(priced.amount if sign > 0 else priced.amount.copy_negate())
            yield row

    header = (
        "month meter kind kv500 mwh price_basis price first_side first_amount other_side other_amount "
        "revision submitted_at claim bill_month"
    )
    doubts = ("late_correction", "impossible_date", "large_correction", "missing_price", "refused_meter_reading")
    return Report.of_named(header.split(), rows(), _notes(run, *doubts, "estimated_price", "average_out_of_range"))


@money.exact
def correction_allocation(run: SettledRun) -> Report:
    """Each pool and pass-through, and every participant's share of it."""
    rows = []
    for line in run.settlement.allocations.lines:
        row = {
            "month": str(run.month),
            "ref": line.ref,
            "participant": line.participant,
            "amount": cells.dollars(line.amount),
            "bill_month": run.bill_month(line),
        }
        if line.ref == allocations.REVERSAL:
            rows += [row] if line.amount else []
        elif (sharing := run.settlement.allocations.sharings[line.ref]).amount:
            load = sharing.weights[line.participant]
            row["pool_amount"], row["pool_mwh"] = cells.dollars(sharing.amount), cells.quantity(sharing.total_weight)
            row["mwh"], row["share"] = cells.quantity(load), cells.factor(load / sharing.total_weight)
            row["has_leftover_cent"] = cells.flag(line.participant in sharing.rounded_up)
            rows.append(row)
    header = "month ref pool_amount pool_mwh participant mwh share has_leftover_cent amount bill_month"
    notes = _notes(run, "no_concurrence", "negative_weight") + _missing_figures(run, of_schedule_9=False)
    return Report.of_named(header.split(), rows, notes)


def interchange(run: SettledRun) -> Report:
    """The month's adjustment to interchange, in MWh by control area, imports positive."""
    totals = interchange_adjustment(priced.correction for priced in run.settlement.corrections)
    notes = ["the row with no control_area is of meters that have none in the registry"] if "" in totals else []
    if run.members:
        notes.append(f"only the meters of {', '.join(run.members)} count, as this is the member's view")
    rows = [(str(run.month), area, cells.quantity(mwh)) for area, mwh in totals.items()]
    return Report(("month", "control_area", "mwh"), rows, notes)


def load_reconciliation(run: SettledRun) -> Report:
    """Each territory's reconciliation lines, with the EDC's remainder."""
    contracts = run.settlement.registry.in_month(run.month).contracts

    def rows() -> Iterator[Row]:
        for edc, territory in run.settlement.reconciliation.items():
            lines = [(line, str(contracts[line.ref].pricing)) for line in territory.contracts]
            lines += [(line, "") for line in territory.remainders]
            for line, pricing in lines:
                if line.amount and run.shows(line.participant):
                    yield {
                        "month": str(run.month),
                        "edc": edc,
                        "participant": line.participant,
                        "ref": line.ref,
                        "pricing": pricing,
                        "line_item": line.line_item,
                        "bli": run.bli[line.line_item],
                        "mwh": cells.quantity(line.mwh),
                        "rate": cells.price(line.rate),
                        "amount": cells.dollars(line.amount),
                        "bill_month": run.bill_month(line),
                    }

    header = "month edc participant ref pricing line_item bli mwh rate amount bill_month"
    about_rates = ("no_rate", "missing_rate", "item_not_in_force", "unregistered_billing_rate", "no_adjusted_rate")
    notes = _notes(run, *about_rates, "missing_components", "missing_contract_price", "refused_load_reconciliation")
    return Report.of_named(header.split(), rows(), notes)


def schedule_9(run: SettledRun) -> Report:
    """Schedule 9-PJMSettlement: each component with its rate, and each participant's usage and amount."""
    schedule = run.settlement.schedule_9

    def rows() -> Iterator[Row]:
        for line in schedule.lines:
            component = schedule.components[line.line_item]
            row = {
                "month": str(run.month),
                "line_item": line.line_item,
                "bli": run.bli[line.line_item],
                "basis": USAGE[line.line_item][0],
                "share_of_cost": money.plain(component.share_of_cost),
                "rate": cells.rate(component.rate),
                "participant": line.participant,
                "usage": cells.quantity(line.mwh),
                "amount": cells.dollars(line.amount),
                "bill_month": run.bill_month(line),
            }
            if not run.members:
                row["cost"] = cells.dollars(schedule.billed)
                row["component_amount"] = cells.dollars(component.sharing.amount)
                row["total_usage"] = cells.quantity(component.sharing.total_weight)
            yield row

    if run.members:
        notes = ["the rates are PJM's published ones: a member knows neither the cost nor the total usage"]
        notes += _missing_figures(run, of_schedule_9=True)
    else:
        notes = _notes(run, "unregistered_psi") if schedule.cost else [f"{run.month} has no psi_cost"]
    if schedule.reconciliation_rate is not None:
        notes.append(f"reconciled load pays {cells.rate(schedule.reconciliation_rate)} $/MWh (recon_psi)")
    header = (
        "month cost line_item bli basis share_of_cost component_amount total_usage rate participant usage amount "
        "bill_month"
    )
    return Report.of_named(header.split(), rows(), notes)
