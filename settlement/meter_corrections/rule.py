"""The terms of meter corrections and of their allocation (Operating Agreement 3.6.1 to 3.6.4; Manual 28, 12.1).

The figures are those that `corrections.py` and `allocations.py` have worked out.
"""

from decimal import Decimal

from models.meter_kinds import Pool
from models.money import ZERO
from settlement.member.rule import figure_fact, published_pool
from settlement.memory import remembered
from settlement.meter_corrections.allocations import PASS_THROUGH
from settlement.meter_corrections.corrections import PricedCorrection, sides
from settlement.terms.amounts import AnyTerm, Pooled, Share, Term
from settlement.terms.hourly import Facts, fact
from settlement.terms.month import SettledMonth

# A correction, with +1 for the side that pays for it and −1 for the side that is credited.
Sided = tuple[PricedCorrection, int]


def correction_term(priced: PricedCorrection, sign: int) -> Term:
    """True less billed MWh, at the month's average price. A claim depends on the party's fiscal year."""
    meter = priced.correction.meter
    facts = [*correction_facts(meter.id), fact("participant", meter.party or "")]
    return Term(meter.id, sign * priced.correction.mwh, priced.price, facts)


def correction_facts(meter: str) -> list[Facts]:
    return [fact("meter_correction", meter), fact("meter", meter)]


def terms_by_average(priced: PricedCorrection, sign: int) -> list[Term]:
    """The same amount, with one term for each of the averages that its price is made of."""
    mwh = correction_term(priced, sign).quantity
    return [Term(average.kind, its_sign * mwh, average.price or ZERO) for its_sign, average in priced.terms]


def allocation_term(month: SettledMonth, participant: str, ref: str) -> Share | None:
    """The pool's amount, times the participant's load over the load of all who share.

    None for a member that lacks the pool's published figures.
    """
    sharing = month.settlement.allocations.sharings.get(ref)
    if sharing is None:
        return (
            None if month.settlement.settings.members else Share(ref, ZERO, pool(month, ref), sharing_facts(month, ref))
        )
    weight = sharing.weights.get(participant)
    return Share(ref, weight / sharing.total_weight if weight else ZERO, pool(month, ref))


def reversal_term(month: SettledMonth, edc: str) -> Share:
    """What an EDC passes through to its LSEs is taken off its own bill."""
    ref = PASS_THROUGH + edc
    if ref in month.settlement.allocations.sharings or published_pool(month, ref):
        return Share(ref, Decimal(-1), pool(month, ref))
    return Share(ref, ZERO, pool(month, ref), sharing_facts(month, ref))


@remembered
def pool(month: SettledMonth, ref: str) -> Pooled:
    """The rounded corrections on the pool's side. For a pass-through, also the EDC's Mid-Atlantic share."""
    if published := published_pool(month, ref):
        return published
    terms: list[AnyTerm] = [correction_term(priced, sign) for priced, sign in corrections_in(month, ref)]
    if ref.startswith(PASS_THROUGH):
        share = allocation_term(month, ref.removeprefix(PASS_THROUGH), Pool.MID_ATLANTIC.value)
        terms += [share] if share else []
    collected = month.settlement.allocations.collected.get(ref, [])
    return Pooled(sum((amount for _, amount in collected), ZERO), terms)


def sharing_facts(month: SettledMonth, ref: str) -> list[Facts]:
    """Those that decide whether a pool is shared at all.

    A member needs the published figures. A pass-through needs the EDC's choice, and the concurrence of every LSE that
    has a contract in the territory.
    """
    facts = []
    if month.settlement.settings.members:
        facts += [figure_fact("pool_amount", ref), figure_fact("pool_load", ref)]
    if ref.startswith(PASS_THROUGH):
        edc = ref.removeprefix(PASS_THROUGH)
        contracts = tuple(contract for its_edc, contract, _ in month.contracts if its_edc == edc)
        facts += [fact("edc", edc), Facts("contract", contracts)]
    return facts


def corrections_of(month: SettledMonth, participant: str, meter: str) -> list[Sided]:
    """The participant's sides of one meter's correction."""
    priced = _by_meter(month).get(meter)
    if priced is None:
        return []
    return [(priced, side.sign) for side in sides(priced.correction.meter) if side.who == participant]


def corrections_in(month: SettledMonth, ref: str) -> list[Sided]:
    """The sides that a pool takes, or those that an EDC has as an EDC."""
    return _by_pool(month).get(ref, [])


@remembered
def _by_meter(month: SettledMonth) -> dict[str, PricedCorrection]:
    return {priced.correction.meter.id: priced for priced in month.settlement.corrections}


@remembered
def _by_pool(month: SettledMonth) -> dict[str, list[Sided]]:
    found: dict[str, list[Sided]] = {}
    for priced in month.settlement.corrections:
        for who, sign, as_edc in sides(priced.correction.meter):
            if isinstance(who, Pool):
                found.setdefault(who.value, []).append((priced, sign))
            elif as_edc:
                found.setdefault(PASS_THROUGH + who, []).append((priced, sign))
    return found
