"""A Schedule 9 line, and the rate that reconciled load pays."""

from dataclasses import replace
from functools import partial

from models import money
from models.money import ZERO
from models.units import CENT_PLACES
from settlement.member.rule import schedule_9_term
from settlement.schedule_9.recovery import USAGE
from settlement.schedule_9.rule import cost_fact, reconciled_components
from settlement.terms.hourly import fact
from trueup.analysis.explain.monthly_records import monthly_facts
from trueup.analysis.explain.published import figure_step
from trueup.analysis.explain.shares import share_step
from trueup.analysis.explain.steps import FINE_PLACES, Step, dollars, number, rounding
from trueup.runs.settled_run import SettledRun


def schedule_9_step(run: SettledRun, participant: str, component: str) -> Step:
    schedule = run.settlement.schedule_9
    if run.members:
        return _at_published_rate(run, participant, component)

    def inputs() -> list[Step]:
        steps = [replace(_usage(run, component, participant), key="usage"), _total_usage(run, component)]
        if schedule.split:
            title = f"The part of the cost for {component}"
            part = share_step(component, title, schedule.split, "", lambda: [_cost(run)])
            steps.insert(0, replace(part, key="component"))
        return steps

    step = share_step(participant, component, schedule.components[component].sharing, "", inputs)
    step.figures = [*step.figures, ("rate", schedule.components[component].rate, "$ a unit")]
    return step


def _at_published_rate(run: SettledRun, member: str, component: str) -> Step:
    term = schedule_9_term(run, member, component)
    assert term
    amount = run.settlement.schedule_9.components[component].sharing.shares.get(member, ZERO)
    return Step(
        member,
        "amount",
        component,
        amount,
        "$",
        formula=f"{number(term.quantity)} × {number(term.price, FINE_PLACES)} $ a unit",
        places=CENT_PLACES,
        inputs=lambda: [
            replace(_usage(run, component, member), key="usage"),
            replace(_rate(run, component), key="rate"),
        ],
        pieces=lambda: [Step("exact", "amount", "Usage × rate", term.amount, "$"), rounding(amount, term.amount)],
    )


def reconciliation_rate_step(run: SettledRun) -> Step:
    schedule = run.settlement.schedule_9
    components = [name for name in reconciled_components(run) if name in schedule.components]
    return Step(
        "rate",
        "price",
        "Rate",
        schedule.reconciliation_rate,
        "$/MWh",
        formula=" + ".join(components),
        places=FINE_PLACES,
        pieces=lambda: (_rate(run, component) for component in components),
        name="Schedule 9 reconciliation rate",
    )


def _rate(run: SettledRun, name: str) -> Step:
    if run.members:
        return figure_step(run, name, f"Rate of {name}", "psi_rate", name)
    component = run.settlement.schedule_9.components[name]
    cost, share = dollars(run.settlement.schedule_9.billed), money.plain(component.share_of_cost)
    return Step(
        name,
        "price",
        f"Rate of {name}",
        component.rate or ZERO,
        "$/MWh",
        formula=f"cost × share / total usage = {cost} × {share} / {number(component.sharing.total_weight)}",
        places=FINE_PLACES,
        inputs=lambda: [_cost(run), _total_usage(run, name)],
    )


def _usage(run: SettledRun, component: str, participant: str) -> Step:
    facts = [fact("psi_usage", participant)]
    return Step(
        participant,
        "fact",
        f"Usage of {participant}",
        run.settlement.schedule_9.components[component].sharing.weights.get(participant, ZERO),
        "",
        formula=USAGE[component][0],
        facts=partial(monthly_facts, run, facts),
        rests_on=facts,
    )


def _total_usage(run: SettledRun, component: str) -> Step:
    sharing = run.settlement.schedule_9.components[component].sharing
    return Step(
        "total_usage",
        "sum",
        "The usage of all participants",
        sharing.total_weight,
        "",
        pieces=lambda: (_usage(run, component, name) for name in sharing.weights),
        name=("total usage", component),
    )


def _cost(run: SettledRun) -> Step:
    cost, facts = run.settlement.schedule_9.billed, [cost_fact(run)]
    shown = partial(monthly_facts, run, facts)
    return Step("cost", "fact", "PJM Settlement's cost", cost, "$", places=CENT_PLACES, facts=shown, rests_on=facts)
