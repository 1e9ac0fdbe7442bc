"""The figures that a member's view takes from what PJM publishes."""

from functools import partial

from models.monthly_events import FigureName
from models.units import CENT_PLACES
from settlement.member.rule import figure_fact
from trueup.analysis.explain.monthly_records import monthly_facts
from trueup.analysis.explain.steps import FINE_PLACES, USUAL_PLACES, Step
from trueup.runs.settled_run import SettledRun

# Each figure's unit, and the decimals to print.
_PRINTED: dict[FigureName, tuple[str, int]] = {
    "load_weighted_lmp": ("$/MWh", FINE_PLACES),
    "pool_amount": ("$", CENT_PLACES),
    "pool_load": ("MWh", USUAL_PLACES),
    "psi_rate": ("$ a unit", FINE_PLACES),
}


def figure_step(run: SettledRun, key: str, title: str, name: FigureName, subject: str | None = None) -> Step:
    facts, (unit, places) = [figure_fact(name, subject)], _PRINTED[name]
    return Step(
        key,
        "fact",
        f"{title}, as PJM publishes it",
        run.settlement.figures.value(name, subject),
        unit,
        places=places,
        facts=partial(monthly_facts, run, facts),
        rests_on=facts,
    )
