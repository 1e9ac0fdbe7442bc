"""A meter correction, and a participant's share of a pool or of a pass-through."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from models.meter_kinds import Pool
from models.money import ZERO
from models.units import CENT_PLACES
from settlement.line_items import LINE_ITEMS
from settlement.member.rule import published_pool
from settlement.meter_corrections import allocations, corrections, rule
from settlement.meter_corrections.allocations import PASS_THROUGH
from settlement.meter_corrections.corrections import PricedCorrection, sides
from settlement.terms.hourly import fact
from trueup.analysis.explain.averages import average_step
from trueup.analysis.explain.loads import edc_load, lse_load
from trueup.analysis.explain.monthly_records import monthly_facts
from trueup.analysis.explain.published import figure_step
from trueup.analysis.explain.shares import share_step
from trueup.analysis.explain.steps import FINE_PLACES, Step, number, rounding, signed
from trueup.runs.settled_run import SettledRun

_MID_ATLANTIC, _ALL_LSES = Pool.MID_ATLANTIC.value, Pool.ALL_LSES.value
_POOL_TITLES = {_MID_ATLANTIC: "The Mid-Atlantic pool", _ALL_LSES: "The all-LSE pool"}


def correction_step(run: SettledRun, priced: PricedCorrection, sign: int) -> Step:
    meter, term = priced.correction.meter, rule.correction_term(priced, sign)
    averages = [average for _, average in priced.terms]

    def formula() -> str:
        prices = " − ".join(number(average.price, FINE_PLACES) for average in averages)
        product = f"{number(priced.correction.mwh)} MWh × {f'({prices})' if len(averages) > 1 else prices} $/MWh"
        return product if sign > 0 else f"−({product})"

    def pieces() -> Iterator[Step]:
        for average, part in zip(averages, rule.terms_by_average(priced, sign), strict=True):
            product = f"{number(part.quantity)} MWh × {number(part.price, FINE_PLACES)} $/MWh"
            yield Step(f"at_{average.kind}", "amount", f"At the {average.name}", part.amount, "$", formula=product)
        yield rounding(sign * priced.amount, term.amount)

    return Step(
        meter.id,
        "amount",
        f"Correction of meter {meter.id}",
        sign * priced.amount,
        "$",
        formula=formula,
        section=LINE_ITEMS[corrections.LINE_ITEM].section,
        places=CENT_PLACES,
        notes=[_who_pays(priced)],
        facts=partial(monthly_facts, run, rule.correction_facts(meter.id)),
        inputs=lambda: [average_step(run, average) for average in averages],
        pieces=pieces,
        rests_on=term.facts,
    )


def _who_pays(priced: PricedCorrection) -> str:
    meter = priced.correction.meter
    names = {
        side.sign: _POOL_TITLES[side.who.value].replace("The", "the") if isinstance(side.who, Pool) else side.who
        for side in sides(meter)
    }
    return f"A meter of kind {meter.kind}: for a positive correction at a positive price, {names[1]} pays {names[-1]}."


def allocation_step(run: SettledRun, participant: str, ref: str) -> Step:
    sharing, title = run.settlement.allocations.sharings.get(ref), f"Share of {participant} in {ref}"
    if sharing is None:
        return _not_shared(run, participant, title, ref)

    is_published = published_pool(run, ref) is not None

    def inputs() -> list[Step]:
        total = Step(
            "total_load",
            "sum",
            "The load of all who share",
            sharing.total_weight,
            "MWh",
            notes=["A negative load counts as zero."],
            pieces=lambda: (_load(run, name, ref) for name in sharing.weights),
            name=("total load", ref),
        )
        if is_published:
            total = figure_step(run, total.key, total.title, "pool_load", ref)
        load = Step("load", "load", f"{participant} has no load that counts here", ZERO, "MWh")
        if participant in sharing.weights:
            load = replace(_load(run, participant, ref), key="load")
        return [pool_step(run, ref, 1), load, total]

    step = share_step(participant, title, sharing, "MWh", inputs, is_rounded_alone=is_published)
    step.section = LINE_ITEMS[allocations.LINE_ITEM].section
    return step


def _load(run: SettledRun, participant: str, ref: str) -> Step:
    """The load by which a participant shares."""
    if ref == _MID_ATLANTIC:
        return edc_load(run, participant)
    if ref != _ALL_LSES:
        return replace(lse_load(run, participant, ref.removeprefix(PASS_THROUGH)), key=participant)

    def territories() -> Iterator[Step]:
        for edc, territory in run.settlement.totals.territories.items():
            if participant in territory.lse_loads:
                yield lse_load(run, participant, edc)

    mwh = run.settlement.allocations.sharings[ref].weights[participant]
    return Step(participant, "load", f"Load of {participant} in all territories", mwh, "MWh", pieces=territories)


def reversal_step(run: SettledRun, edc: str) -> Step:
    ref = PASS_THROUGH + edc
    if not rule.reversal_term(run, edc).fraction:
        return _not_shared(run, "pool", f"What {edc} passes through", ref)
    return pool_step(run, ref, -1)


def _not_shared(run: SettledRun, key: str, title: str, ref: str) -> Step:
    facts = rule.sharing_facts(run, ref)
    note = f"{ref.removeprefix(PASS_THROUGH)} passes nothing through to its LSEs."
    if run.members:
        note = f"The pool {ref} is not shared: its published figures, or the member's load in it, are not there."
    shown = partial(monthly_facts, run, [each for each in facts if each.type != "contract"])
    return Step(key, "share", title, ZERO, "$", notes=[note], facts=shown, rests_on=facts)


def pool_step(run: SettledRun, ref: str, sign: int) -> Step:
    """What a pool has collected, or what an EDC owes as an EDC. With `sign` −1, its reversal."""
    edc, is_pool = ref.removeprefix(PASS_THROUGH), ref in _POOL_TITLES
    title = _POOL_TITLES.get(ref, f"What {edc} owes as an EDC")
    if published_pool(run, ref):
        return signed(sign, figure_step(run, "pool", title, "pool_amount", ref))

    def pieces() -> Iterator[Step]:
        for priced, side in rule.corrections_in(run, ref):
            yield correction_step(run, priced, sign * side)
        mid_atlantic = run.settlement.allocations.sharings.get(_MID_ATLANTIC)
        if not is_pool and mid_atlantic and edc in mid_atlantic.shares:
            share = replace(allocation_step(run, edc, _MID_ATLANTIC), key=_MID_ATLANTIC)
            if sign < 0:
                amount = -mid_atlantic.shares[edc]
                share = Step(share.key, "share", share.title, amount, "$", places=CENT_PLACES, inputs=[share].copy)
            yield share

    return Step(
        "pool",
        "pool",
        title,
        sign * rule.pool(run, ref).total,
        "$",
        formula="Σ rounded amounts" if sign > 0 else f"−(what {edc} owes as an EDC), which its LSEs share",
        places=CENT_PLACES,
        facts=None if is_pool else partial(monthly_facts, run, [fact("edc", edc)]),
        pieces=pieces,
        name=("pool", ref, sign),
    )
