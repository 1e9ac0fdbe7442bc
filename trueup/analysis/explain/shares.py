"""An amount that is shared to the cent."""

from collections.abc import Callable

from models.money import CENT, ZERO
from models.units import CENT_PLACES
from settlement.sharing import Sharing
from settlement.terms.amounts import exact_share
from trueup.analysis.explain.steps import Step, dollars, number, rounding


def share_step(
    name: str,
    title: str,
    sharing: Sharing,
    unit: str,
    inputs: Callable[[], list[Step]],
    *,
    is_rounded_alone: bool = False,
) -> Step:
    """A member's share of a published pool `is_rounded_alone`: it knows no other shares to deal left-over cents to."""
    amount, term = sharing.shares.get(name, ZERO), exact_share(sharing, name)
    cent = CENT.copy_sign(sharing.amount) if name in sharing.rounded_up else ZERO

    def pieces() -> list[Step]:
        exact = Step("exact", "share", "The exact share", term.amount, "$")
        if is_rounded_alone:
            return [exact, rounding(amount, term.amount)]
        steps = [exact, Step("rounding", "rounding", "Rounding down to whole cents", amount - cent - term.amount, "$")]
        if cent:
            title = "A cent left over, for one of the largest remainders"
            steps.append(Step("cent", "rounding", title, cent, "$", places=CENT_PLACES))
        return steps

    def formula() -> str:
        return f"{dollars(term.price)} $ × {number(term.quantity)} / {number(sharing.total_weight)} {unit}".strip()

    return Step(
        name,
        "share",
        title,
        amount,
        "$",
        formula=formula,
        places=CENT_PLACES,
        figures=[("share", term.quantity / sharing.total_weight if sharing.total_weight else None, "")],
        inputs=inputs,
        pieces=pieces,
    )
