"""Meter corrections, and the amounts that are shared out: pools, pass-throughs and Schedule 9."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from functools import partial

from models import money
from models.money import CENT, ZERO
from settlement.line_items import LINE_ITEMS
from settlement.meter_corrections import allocations
from settlement.meter_corrections import corrections as meter_corrections
from settlement.meter_corrections.allocations import PASS_THROUGH
from settlement.meter_corrections.corrections import Pool, PricedCorrection, sides
from settlement.schedule_9.recovery import USAGE
from settlement.sharing import Sharing
from trueup.analysis.explain.averages import average_step
from trueup.analysis.explain.loads import edc_load, lse_load
from trueup.analysis.explain.nodes import Fact
from trueup.analysis.explain.settled_run import SettledRun
from trueup.analysis.explain.steps import Step, dollars, number, rounding

_POOLS = {Pool.MID_ATLANTIC.value: "The Mid-Atlantic pool", Pool.ALL_LSES.value: "The all-LSE pool"}


def correction_step(run: SettledRun, priced: PricedCorrection, sign: int) -> Step:
    meter, mwh = priced.correction.meter, priced.correction.mwh
    prices = " − ".join(number(average.price, 12) for _, average in priced.terms)
    product = f"{number(mwh)} MWh × {f'({prices})' if len(priced.terms) > 1 else prices} $/MWh"
    first, other = (_POOLS[who.value].lower() if isinstance(who, Pool) else who for who, _, _ in sides(meter))
    payer, paid = (first, other) if sides(meter)[0].sign > 0 else (other, first)

    def pieces() -> Iterator[Step]:
        for term_sign, average in priced.terms:
            value = sign * term_sign * mwh * (average.price or ZERO)
            formula = f"{number(sign * term_sign * mwh)} MWh × {number(average.price, 12)} $/MWh"
            yield Step(f"at_{average.kind}", "amount", f"At the {average.name}", value, "$", formula)
        yield rounding(sign * priced.amount, sign * mwh * priced.price)

    return Step(
        *(meter.id, "amount", f"Correction of meter {meter.id}", sign * priced.amount, "$"),
        formula=product if sign > 0 else f"−({product})",
        section=LINE_ITEMS[meter_corrections.LINE_ITEM].section,
        places=2,
        notes=[f"A meter of kind {meter.kind}: for a positive correction at a positive price, {payer} pays {paid}."],
        facts=lambda: [run.monthly.fact("meter_correction", meter.id), run.monthly.fact("meter", meter.id)],
        inputs=lambda: [average_step(run, average) for _, average in priced.terms],
        pieces=pieces,
    )


def _share_step(name: str, title: str, sharing: Sharing, unit: str, inputs: Callable[[], list[Step]]) -> Step:
    amount, weight, total = sharing.shares[name], sharing.weights[name], sharing.total_weight
    exact = sharing.amount * weight / total
    cent = CENT.copy_sign(sharing.amount) if name in sharing.rounded_up else ZERO
    formula = f"{dollars(sharing.amount)} $ × {number(weight)} / {number(total)} {unit}".strip()
    pieces = [
        Step("exact", "share", "The exact share", exact, "$"),
        Step("rounding", "rounding", "Rounding down to whole cents", amount - cent - exact, "$"),
    ]
    if cent:
        left_over = "A cent left over, for one of the largest remainders"
        pieces.append(Step("cent", "rounding", left_over, cent, "$", places=2))
    figures = [("share", weight / total, "")]
    return Step(
        name, "share", title, amount, "$", formula, places=2, figures=figures, inputs=inputs, pieces=pieces.copy
    )


def allocation_step(run: SettledRun, participant: str, ref: str) -> Step:
    sharing = run.settlement.allocations.sharings[ref]

    def weight(name: str) -> Step:
        if ref == Pool.MID_ATLANTIC.value:
            return edc_load(run, name)
        if ref != Pool.ALL_LSES.value:
            return replace(lse_load(run, name, ref.removeprefix(PASS_THROUGH)), key=name)
        territories = run.settlement.totals.territories
        return Step(
            *(name, "load", f"Load of {name} in all territories", sharing.weights[name], "MWh"),
            pieces=lambda: (lse_load(run, name, edc) for edc, own in territories.items() if name in own.lse_loads),
        )

    def inputs() -> list[Step]:
        total = Step("total_load", "sum", "The load of all who share", sharing.total_weight, "MWh")
        total.pieces, total.notes = lambda: map(weight, sharing.weights), ["A negative load counts as zero."]
        return [pool_step(run, ref, 1), replace(weight(participant), key="load"), total]

    step = _share_step(participant, f"Share of {participant} in {ref}", sharing, "MWh", inputs)
    step.section = LINE_ITEMS[allocations.LINE_ITEM].section
    return step


def pool_step(run: SettledRun, ref: str, sign: int) -> Step:
    """What a pool has collected, or what an EDC owes as an EDC. With `sign` −1, its reversal."""
    edc = ref.removeprefix(PASS_THROUGH)
    collected = run.settlement.allocations.collected.get(ref, [])

    def pieces() -> Iterator[Step]:
        by_meter = {priced.correction.meter.id: priced for priced in run.settlement.corrections}
        for meter, amount in collected:
            if meter is not None:
                priced = by_meter[meter]
                yield correction_step(run, priced, sign if amount == priced.amount else -sign)
                continue
            share = replace(allocation_step(run, edc, Pool.MID_ATLANTIC.value), key=Pool.MID_ATLANTIC.value)
            yield (
                Step(share.key, "share", share.title, sign * amount, "$", places=2, inputs=[share].copy)
                if sign < 0
                else share
            )

    return Step(
        *(
            "pool",
            "pool",
            _POOLS.get(ref, f"What {edc} owes as an EDC"),
            sign * sum((a for _, a in collected), ZERO),
            "$",
        ),
        formula="Σ rounded amounts" if sign > 0 else f"−(what {edc} owes as an EDC), which its LSEs share",
        places=2,
        facts=None if ref in _POOLS else lambda: [run.monthly.fact("edc", edc)],
        pieces=pieces,
    )


def _monthly(run: SettledRun, kind: str, subject: str) -> list[Fact]:
    return [run.monthly.fact(kind, subject)]


def _usage(run: SettledRun, component: str, name: str) -> Step:
    weight = run.settlement.schedule_9.components[component].sharing.weights[name]
    facts = partial(_monthly, run, "psi_usage", name)
    return Step(name, "fact", f"Usage of {name}", weight, "", USAGE[component][0], facts=facts)


def _total_usage(run: SettledRun, component: str) -> Step:
    sharing = run.settlement.schedule_9.components[component].sharing
    return Step(
        *("total_usage", "sum", "The usage of all participants", sharing.total_weight, ""),
        pieces=lambda: (_usage(run, component, name) for name in sharing.weights),
    )


def _cost(run: SettledRun) -> Step:
    facts = partial(_monthly, run, "psi_cost", str(run.month))
    return Step("cost", "fact", "PJM Settlement's cost", run.settlement.schedule_9.billed, "$", places=2, facts=facts)


def schedule_9_step(run: SettledRun, participant: str, component: str) -> Step:
    schedule = run.settlement.schedule_9

    def inputs() -> list[Step]:
        steps = [replace(_usage(run, component, participant), key="usage"), _total_usage(run, component)]
        if schedule.split:
            part = _share_step(
                component, f"The part of the cost for {component}", schedule.split, "", lambda: [_cost(run)]
            )
            steps.insert(0, replace(part, key="component"))
        return steps

    step = _share_step(participant, component, schedule.components[component].sharing, "", inputs)
    step.figures = [*step.figures, ("rate", schedule.components[component].rate, "$ a unit")]
    return step


def schedule_9_rate(run: SettledRun, component: str) -> Step:
    own = run.settlement.schedule_9.components[component]
    cost, share = dollars(run.settlement.schedule_9.billed), money.plain(own.share_of_cost)
    formula = f"cost × share / total usage = {cost} × {share} / {number(own.sharing.total_weight)}"
    return Step(
        *(component, "price", f"Rate of {component}", own.rate or Decimal(0), "$/MWh", formula),
        places=12,
        inputs=lambda: [_cost(run), _total_usage(run, component)],
    )
