"""From events as dicts to a settled month, by the product's own decoder and rules."""

import json
from fractions import Fraction

from models.decoding import decode_lines
from models.fact_store import MemoryFacts
from models.market_calendar import Month
from models.outputs import RuleSettings
from settlement.close import operating_day, registry_of, settle_facts


def record(event):
    return json.dumps(event, separators=(",", ":")).encode()


def jsonl(events):
    return b"".join(record(event) + b"\n" for event in events)


def read_events(path):
    """Decimals come as strings, so that they stay exact."""
    return [json.loads(line, parse_float=str) for line in path.read_text("utf-8").splitlines() if line.strip()]


def blocks_of(events, first_line=1):
    decoded, _ = decode_lines(jsonl(events), 0, first_line)
    assert not decoded.rejects, [(events[place], reason) for place, reason in decoded.rejects[:3]]
    return decoded.blocks


def facts_of(events):
    facts = MemoryFacts(lambda source: "events.jsonl")
    facts.add(blocks_of(list(events)))
    return facts


def settle(events, month, **settings):
    """`month` is text such as 2025-11. The keywords are those of RuleSettings."""
    return settle_facts(facts_of(events), Month.parse(month), RuleSettings(**settings))


def operating_days(events, days):
    facts = facts_of(events)
    registry = registry_of(facts)
    return [operating_day(facts, registry, day) for day in days]


def amounts(settlement):
    """(participant, line item, ref) -> dollars."""
    return {line.key: Fraction(line.amount) for line in settlement.statement.lines}


def outcome(settlement):
    """All that a user sees of a close, for comparing two."""
    return settlement.statement.csv, settlement.prices, settlement.findings, [d.prices for d in settlement.totals.days]
