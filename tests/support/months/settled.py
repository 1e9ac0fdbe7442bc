"""Months settled by the product under a given rules version."""

from models.market_calendar import Month
from models.outputs import RuleSettings
from settlement.close import settle_facts
from tests.support.settling import facts_of


def settle_under(version, events, month, **settings):
    """`month` is text such as 2025-11. The keywords are those of RuleSettings."""
    return settle_facts(facts_of(events), Month.parse(month), RuleSettings(**settings), version)
