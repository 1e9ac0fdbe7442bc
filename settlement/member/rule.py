"""The terms that a member's view takes from what PJM publishes, in place of the whole market's data."""

from decimal import Decimal

from models.blocks import Feed
from models.money import ZERO
from models.monthly_events import FigureName
from settlement.facts.operating_day import CONGESTION, LOSS
from settlement.member.figures import label
from settlement.prices.rule import lmp_at
from settlement.terms.amounts import Pooled, Term
from settlement.terms.day import Day
from settlement.terms.hourly import Facts, Hourly, Value, fact
from settlement.terms.month import SettledMonth

# The numbers of an `adjusted_rate`, in their order.
_ADJUSTED_COMPONENTS = (CONGESTION, LOSS)


def figure_fact(name: FigureName, subject: str | None = None) -> Facts:
    return fact("market_figure", label(name, subject))


def published_pool(month: SettledMonth, ref: str) -> Pooled | None:
    """A member cannot tell a pool's MWh from its prices, so the published dollars are all quantity."""
    amount = month.settlement.figures.value("pool_amount", ref) if month.settlement.settings.members else None
    if amount is None:
        return None
    return Pooled(amount, [Term(ref, amount, Decimal(1), [figure_fact("pool_amount", ref)])])


def schedule_9_term(month: SettledMonth, member: str, component: str) -> Term | None:
    """The member's usage at the component's published rate."""
    published = month.settlement.schedule_9.components.get(component)
    if published is None:
        return None
    facts = [fact("psi_usage", member), figure_fact("psi_rate", component)]
    return Term(member, published.sharing.weights.get(member, ZERO), published.rate or ZERO, facts)


def adjusted_rate(published: Value) -> Decimal:
    """An hour with no published rate has 0."""
    return published or ZERO


def revised_price(lmp: Value, rate: Decimal) -> Value:
    return None if lmp is None else lmp + rate


class PublishedPoint:
    """One component of the LMP that PJM publishes for a contract's pricing point, and its adjusted rate."""

    def __init__(self, day: Day, pnode: str, component: int) -> None:
        self._day, self.pnode, self._component = day, pnode, component
        self.price = lmp_at(day, pnode, component)

    @property
    def adjusted_rate(self) -> Hourly[Decimal]:
        part = _ADJUSTED_COMPONENTS.index(self._component)
        return Hourly(adjusted_rate, self._day.value(Feed.ADJUSTED_RATE, self.pnode, part))

    @property
    def revised_price(self) -> Hourly[Value]:
        return Hourly(revised_price, self.price, self.adjusted_rate)
