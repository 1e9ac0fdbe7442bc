"""A whole month: events in, amounts and prices out."""

from dataclasses import dataclass

from tests.support.reference import averages, corrections
from tests.support.reference.doubts import doubts
from tests.support.reference.facts import LATEST, Facts
from tests.support.reference.load import Territory
from tests.support.reference.reconciliation import bus_shares, reconciliation_lines
from tests.support.reference.schedule_9 import schedule_9

_OWNERS = {
    "meter_reading": "meter",
    "meter_reading_5min": "meter",
    "bus_energy": "pnode",
    "load_schedule": "contract",
    "load_reconciliation": "contract",
}
_POINTERS = {
    "edc": {"id": "participant"},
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
    doubts: set  # (code, subject) of the warnings in doubts.CODES
    choices: set  # the rows of docs/choices.md that the month depends on, as `Facts.meet` names them


def _check_registry(facts):
    for kind, owner in _OWNERS.items():
        for name, series in facts.series[kind].items():
            if any(name not in facts.on(owner, hour) for hour in series):
                facts.blocks.add(f"{kind} of unregistered {name}")
    for hour in facts.hours[12::24]:
        for kind, pointers in _POINTERS.items():
            for name, entry in facts.on(kind, hour).items():
                targets = [(to, entry[field]) for field, to in pointers.items() if field in entry]
                if any(str(target) not in facts.on(to, hour) for to, target in targets):
                    facts.blocks.add(f"{kind} {name} points at nothing")
        load_buses = {name: node["edc"] for name, node in facts.on("pnode", hour).items() if node["kind"] == "load"}
        if any(edc not in facts.on("edc", hour) for edc in load_buses.values()):
            facts.blocks.add("a load bus is in no EDC")
        for name, contract in facts.on("contract", hour).items():
            buses = bus_shares(facts, contract, hour) if contract.get("pricing") == "nodal" else ()
            if any(load_buses.get(bus) != contract["edc"] for bus in buses):
                facts.meet("Where may a nodal contract sit")
                facts.blocks.add(f"contract {name} is not at its EDC's load buses")


def territories_of(facts):
    return [Territory(facts, edc, hour) for hour in facts.hours for edc in facts.on("edc", hour)]


def work_out(events, month, version=LATEST, *, allow_gaps=False, holidays=()):
    facts = Facts(events, month, version, holidays)
    _check_registry(facts)
    territories = territories_of(facts)
    terms = averages.hourly_terms(facts, territories)
    prices = averages.averages(facts, terms)
    if not any(each.bus_load for each in territories):
        facts.blocks.add("no load")
    lines, psi_rate = schedule_9(facts)
    lines.update(corrections.correction_lines(facts, territories, terms, prices))
    lines.update(reconciliation_lines(facts, territories, psi_rate))
    causes = sorted(facts.blocks | (set() if allow_gaps else facts.gaps))
    amounts = {} if causes else {key: amount for key, amount in lines.items() if amount}
    return Expected(causes, amounts, prices, doubts(facts, territories), facts.choices)
