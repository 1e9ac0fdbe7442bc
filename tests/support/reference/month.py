"""A whole month: events in, amounts and prices out."""

from dataclasses import dataclass

from tests.support.reference import corrections
from tests.support.reference.facts import Facts
from tests.support.reference.load import Territory
from tests.support.reference.reconciliation import reconciliation_lines
from tests.support.reference.schedule_9 import schedule_9

_OWNERS = {
    "meter_reading": "meter",
    "bus_energy": "pnode",
    "load_schedule": "contract",
    "load_reconciliation": "contract",
}
_POINTERS = {
    "edc": {"id": "participant"},
    "pnode": {"edc": "edc"},
    "meter": {
        "party": "participant",
        "counterparty": "participant",
        "pnode": "pnode",
        "interface": "pnode",
    },
    "contract": {"edc": "edc", "lse": "participant"},
}


@dataclass(frozen=True)
class Expected:
    blocked_by: list
    amounts: dict  # (participant, line item, ref) -> dollars
    prices: dict  # (kind, id) -> unrounded $/MWh


def _check_registry(facts):
    for kind, owner in _OWNERS.items():
        for name, series in facts.hourly[kind].items():
            if any(name not in facts.on(owner, hour) for hour in series):
                facts.blocks.add(f"{kind} of unregistered {name}")
    for hour in facts.hours[12::24]:
        for kind, pointers in _POINTERS.items():
            for name, entry in facts.on(kind, hour).items():
                targets = [(to, entry[field]) for field, to in pointers.items() if field in entry]
                targets += [("pnode", node) for node in entry.get("nodes", ())]
                if any(str(target) not in facts.on(to, hour) for to, target in targets):
                    facts.blocks.add(f"{kind} {name} points at nothing")


def work_out(events, month, *, allow_gaps=False):
    facts = Facts(events, month)
    _check_registry(facts)
    territories = [Territory(facts, edc, h) for h in facts.hours for edc in facts.on("edc", h)]
    terms = corrections.hourly_terms(facts, territories)
    prices = corrections.averages(terms)
    if not any(each.bus_load for each in territories):
        facts.blocks.add("no load")
    lines, psi_rate = schedule_9(facts)
    lines.update(corrections.correction_lines(facts, territories, terms, prices))
    lines.update(reconciliation_lines(facts, territories, psi_rate))
    causes = sorted(facts.blocks | (set() if allow_gaps else facts.gaps))
    amounts = {} if causes else {key: amount for key, amount in lines.items() if amount}
    return Expected(causes, amounts, prices)
