"""What one member has of a random month, and how far its lines may be from those of the whole market."""

from dataclasses import dataclass
from fractions import Fraction

from models.market_calendar import Month
from settlement.member.export import market_figures
from tests.support.months import random_month
from tests.support.months.settled import settle_under
from tests.support.reference import LATEST
from tests.support.settling import amounts, operating_days

PARTICIPANTS = ("E1", "E2", "E3", "L1", "L10", "L2", "GEN", "TRADER")
# PJM posts these for everyone.
_PUBLIC = ("billing_rate", "reconciliation_item", "day_accounted")
_CENT = Fraction(1, 100)


def _entries(events, kind, is_wanted):
    """All entries of each id that has a wanted one."""
    entries = [event for event in events if event["type"] == kind]
    wanted = {entry["id"] for entry in entries if is_wanted(entry)}
    return [entry for entry in entries if entry["id"] in wanted]


def _values(entries, *fields):
    return {entry[field] for entry in entries for field in fields if field in entry}


def own_data(events, member):
    """The member's meters, contracts, territory and usage, with the prices and rates that PJM posts for them."""
    meters = _entries(events, "meter", lambda meter: member in _values([meter], "party", "counterparty"))
    contracts = _entries(events, "contract", lambda contract: member in _values([contract], "lse", "edc"))
    territory = _entries(events, "pnode", lambda pnode: pnode.get("edc") == member)
    # A bus's average, and the scaling of its territory, rest on all the generator meters at that bus.
    buses = _values(meters, "pnode") | _values(territory, "id")
    neighbours = _entries(events, "meter", lambda meter: meter["kind"] == "generator" and meter["pnode"] in buses)
    nodes = {node for contract in contracts for node in contract.get("nodes", ())}
    nodes |= {bus for each in _entries(events, "pnode", lambda p: p["id"] in nodes) for bus in each.get("nodes", ())}
    pnodes = _entries(events, "pnode", lambda pnode: pnode["id"] in buses | nodes | _values(meters, "interface"))
    generator_buses = {pnode["id"] for pnode in pnodes if pnode["kind"] == "generator"}
    parties = {member} | _values(meters, "party", "counterparty") | _values(contracts, "edc")
    # For each event type, the field that says whose it is, and the values of it that the member has.
    wanted = {
        "participant": ("id", {member} | _values(meters, "party")),
        "edc": ("id", parties),
        "pnode": ("id", _values(pnodes, "id")),
        "meter": ("id", _values(meters + neighbours, "id")),
        "contract": ("id", _values(contracts, "id")),
        "lmp": ("pnode", _values(pnodes, "id", "priced_at")),
        "bus_energy": ("pnode", generator_buses | _values(territory, "id")),
        "meter_reading": ("meter", _values(meters + neighbours, "id")),
        "meter_correction": ("meter", _values(meters, "id")),
        "load_schedule": ("contract", _values(contracts, "id")),
        "load_reconciliation": ("contract", _values(contracts, "id")),
        "loss_factor": ("edc", {member} | _values(contracts, "edc")),
        "ehv_losses": ("edc", {member}),
        "psi_usage": ("participant", {member}),
    }

    def is_own(event):
        field, values = wanted.get(event["type"].removesuffix("_5min"), ("type", _PUBLIC))
        return event[field] in values

    return list(filter(is_own, events))


@dataclass(frozen=True)
class Market:
    """A random month, settled for the whole market."""

    month: str
    events: list
    amounts: dict
    figures: list

    def input_of(self, member):
        return own_data(self.events, member) + self.figures

    def differences(self, member, lines):
        """The member's lines that are not those of the whole market, as key -> (its own, the market's)."""
        expected = {key: amount for key, amount in self.amounts.items() if key[0] == member}
        pairs = {key: (lines.get(key, 0), expected.get(key, 0)) for key in lines.keys() | expected.keys()}
        return {key: pair for key, pair in pairs.items() if abs(pair[0] - pair[1]) > _leeway(*key[1:])}


def _leeway(line_item, ref):
    """A cent where a cent is shared, or where a published price has been rounded to 6 decimals."""
    is_shared = line_item == "meter_correction_allocation" and ref != "pass_through_reversal"
    is_rounded = line_item in ("recon_energy", "recon_congestion", "recon_losses")
    return _CENT if is_shared or is_rounded or line_item.startswith("psi_") else 0


def market_of(seed, **options):
    """Now and then a random month is blocked, as nobody has load to share a pool by. Another one takes its place."""
    for attempt in range(3):
        built = random_month(seed + 1000 * attempt, version=LATEST, **options)
        settlement = settle_under(LATEST, built.events, built.month)
        if not settlement.blocked:
            break
    assert not settlement.blocked, settlement.findings
    figures = market_figures(settlement, operating_days(built.events, Month.parse(built.month).days))
    return Market(built.month, built.events, amounts(settlement), list(figures))
