"""A reconciliation line by day and hour, and an EDC's remainder by contract."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import partial

from models import money
from models.blocks import Feed
from models.money import ZERO
from settlement.arrays.day_summary import ContractDay
from settlement.arrays.reconciliation import HOURLY_ITEMS, PRICED_ITEMS, PRICED_PLACES, SERVICE_PLACES, service_sign
from settlement.reconciliation.lines import PSI_ITEM
from settlement.schedule_9.recovery import formula_for
from settlement.statement import Line
from trueup.analysis.explain.day_working import DayWorking
from trueup.analysis.explain.hourly_prices import price_steps
from trueup.analysis.explain.loads import contract_hour, loss_factor_facts, one_fact, scaled
from trueup.analysis.explain.settled_run import SettledRun
from trueup.analysis.explain.shares import schedule_9_rate
from trueup.analysis.explain.steps import Step, hour_key, number, rounding, signed


def day_amount(run: SettledRun, day: ContractDay, item: str) -> Decimal:
    """A contract's unrounded amount on one day."""
    if item == PSI_ITEM:
        return scaled(day.kwh, 9) * (run.settlement.schedule_9.reconciliation_rate or ZERO)
    places = PRICED_PLACES if item in PRICED_ITEMS else SERVICE_PLACES
    return money.from_scaled(day.amounts[HOURLY_ITEMS.index(item)], places) if day.amounts else ZERO


def contract_step(run: SettledRun, edc: str, line: Line) -> Step:
    contract, item = line.ref, line.line_item
    days = run.contract_days(edc, contract, line.participant)

    def pieces() -> Iterator[Step]:
        total = ZERO
        for day, own in days.items():
            if (amount := day_amount(run, own, item)) or own.kwh:
                total += amount
                figures = [
                    ("reconciled", scaled(own.kwh), "kWh"),
                    ("Δ", None if item == PSI_ITEM else scaled(own.delta, 21), "MWh"),
                ]
                hours = partial(_hours, run, day, edc, contract, item)
                yield Step(str(day), "day", str(day), amount, "$", figures=figures, pieces=hours)
        yield rounding(line.amount, total)

    pricing = run.settlement.registry.on(max(days)).contracts[contract].pricing
    formula = f"Σ over the hours of {_rule(item, pricing)}"
    if line.rate is not None:
        formula += (
            f" = {number(line.mwh, 9)} MWh × {number(line.rate, 12)} $/MWh{'' if item == PSI_ITEM else ' on average'}"
        )
    return Step(
        *(contract, "amount", f"Contract {contract} of {line.participant} in {edc}", line.amount, "$", formula),
        places=2,
        notes=[] if item == PSI_ITEM else ["Δ = reconciled kWh / 1000 × (1 − loss factor)"],
        facts=lambda: [run.monthly.fact("contract", contract, max(days))],
        inputs=(lambda: [_psi_rate(run)]) if item == PSI_ITEM else None,
        pieces=pieces,
    )


def _rule(item: str, pricing: str) -> str:
    if item == PSI_ITEM:
        return "kWh / 1000 × rate"
    if item not in PRICED_ITEMS:
        return "Δ × rate" if service_sign(item.removeprefix("recon_")) > 0 else "−Δ × rate"
    if pricing == "residual" and item != "recon_energy":
        return "Δ × revised residual price + contract load × (revised − original price)"
    return f"Δ × {pricing} price"


def _psi_rate(run: SettledRun) -> Step:
    formula = formula_for(run.month)
    rates = [schedule_9_rate(run, component) for component in (formula.reconciled if formula else ())]
    rate = run.settlement.schedule_9.reconciliation_rate
    return Step("rate", "price", "Rate", rate, "$/MWh", " + ".join(r.key for r in rates), places=12, pieces=rates.copy)


def remainder_step(run: SettledRun, edc: str, line: Line) -> Step:
    contracts = run.settlement.reconciliation[edc].contracts
    return Step(
        *(
            line.ref,
            "amount",
            f"Remainder of {edc}",
            line.amount,
            "$",
            "−Σ the rounded lines of the territory's contracts",
        ),
        places=2,
        pieces=lambda: (
            signed(-1, contract_step(run, edc, own)) for own in contracts if own.line_item == line.line_item
        ),
    )


def _hours(run: SettledRun, day: date, edc: str, contract: str, item: str) -> Iterator[Step]:
    working = run.day(day)
    row, reconciliation = working.contract_row(edc, contract), working.reconciliation(edc)
    pricing = reconciliation.pricing(row, item) if item in PRICED_ITEMS else None
    for n, hour in enumerate(working.day.hours):
        quantity = _reconciled(working, edc, contract, n, derated=item != PSI_ITEM)
        if pricing:
            price, adjustment = price_steps(working, edc, row, PRICED_ITEMS[item], n, pricing)
            terms = [(quantity, price)]
            if adjustment and adjustment.value != 0:
                scheduled = replace(contract_hour(working, edc, contract, n), key="load", title="Contract load")
                terms.append((scheduled, adjustment))
        else:
            terms = [(quantity, _psi_rate(run) if item == PSI_ITEM else _service_rate(working, edc, item, n))]
        is_offered = working.day.latest(Feed.LOAD_RECONCILIATION) is not working.day.facts(Feed.LOAD_RECONCILIATION)
        if (
            quantity.value
            or len(terms) > 1
            or (is_offered and working.fact(Feed.LOAD_RECONCILIATION, contract, n).others)
        ):
            yield _hour(hour_key(hour), terms)


def _hour(key: str, terms: list[tuple[Step, Step]]) -> Step:
    amount = sum(((mwh.value or ZERO) * (price.value or ZERO) for mwh, price in terms), ZERO)
    formula = " + ".join(f"{number(mwh.value, 9)} MWh × {number(price.value, 12)} $/MWh" for mwh, price in terms)
    unpriced = any(mwh.value and price.value is None for mwh, price in terms)
    return Step(
        *(key, "hour", key, amount, "$", formula),
        notes=["MWh that have no price are left out."] if unpriced else [],
        inputs=lambda: [step for term in terms for step in term],
    )


def _reconciled(working: DayWorking, edc: str, contract: str, hour: int, *, derated: bool) -> Step:
    kwh = scaled(working.reconciliation(edc).kwh[working.contract_row(edc, contract), hour])
    kept = scaled(working.load(edc).kept[hour], 12) if derated else Decimal(1)
    formula = f"{number(kwh)} kWh / 1000" + (f" × {number(kept, 12)}" if derated else "")
    return Step(
        *("delta", "load", "Reconciled load", kwh / 1000 * kept, "MWh", formula),
        places=9,
        facts=lambda: [
            working.fact(Feed.LOAD_RECONCILIATION, contract, hour),
            *(loss_factor_facts(working, edc, hour) if derated else []),
        ],
    )


def _service_rate(working: DayWorking, edc: str, item: str, hour: int) -> Step:
    service = item.removeprefix("recon_")
    subjects, rates = working.reconciliation(edc).rates[service]
    sign = service_sign(service)
    return Step(
        *("rate", "price", "Rate" if sign > 0 else "Rate, as a credit"),
        sign * scaled(rates.values[:, hour].sum(), 12) if rates.present[:, hour].any() else None,
        "$/MWh",
        places=12,
        facts=lambda: [fact for name in subjects.names for fact in one_fact(working, Feed.BILLING_RATE, name, hour)],
    )
