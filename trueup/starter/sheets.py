"""A whole market in sheets: two EDCs, a supplier, a generator, three meters and three corrections."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal

from models.market_calendar import EASTERN, ONE_DAY, Month, hour_text, hours_of, start_of

Cell = str | int | Decimal
Rows = list[Sequence[Cell]]
# By file name. The first row is the header.
Sheets = dict[str, Rows]

# Schedule 9-PJMSettlement has its present components from this month.
SCHEDULE_9_FROM = Month(2023, 2)


def peak(hour: int) -> int:
    """0 at five in the morning, rising to 12 at five in the afternoon."""
    return abs((start_of(hour).astimezone(EASTERN).hour + 7) % 24 - 12)


def starter_sheets(month: Month) -> Sheets:
    return _registry() | _hourly(month) | _monthly(month)


def _registry() -> Sheets:
    return {
        "participants": [
            ("id", "name", "fiscal_year_start", "from", "until", "revision"),
            ("EAST", "East Electric", 1, "", "", 1),
            ("WEST", "West Electric", 1, "", "", 1),
            ("RETAIL", "Retail Supply", 1, "", "", 1),
            ("GENCO", "River Generation", 7, "", "", 1),
        ],
        "edcs": [
            ("id", "zone", "mid_atlantic", "fully_metered", "allocate_to_lses", "concurring_lses", "revision"),
            ("EAST", "EAST", "true", "true", "false", "", 1),
            ("WEST", "WEST", "false", "false", "false", "", 1),
        ],
        "pnodes": [
            ("id", "kind", "name", "edc", "priced_at", "from", "until", "revision"),
            ("101", "load", "East town", "EAST", "", "", "", 1),
            ("102", "load", "East works", "EAST", "", "", "", 1),
            ("201", "load", "West town", "WEST", "", "", "", 1),
            ("301", "generator", "River unit 1", "", "", "", "", 1),
        ],
        "meters": [
            ("id", "kind", "party", "counterparty", "pnode", "interface", "kv500", "control_area", "revision"),
            ("TIE1", "internal_tie", "EAST", "WEST", "", "", "false", "", 1),
            ("TIE2", "external_tie", "WEST", "", "", "", "false", "NORTH", 1),
            ("GEN1", "generator", "GENCO", "EAST", "301", "", "false", "", 1),
        ],
        "contracts": [
            ("id", "edc", "lse", "pricing", "nodes", "from", "until", "revision"),
            ("C1", "EAST", "RETAIL", "residual", "", "", "", 1),
            ("C2", "EAST", "RETAIL", "nodal", "101=0.25; 102=0.75", "", "", 1),
        ],
    }


def _hourly(month: Month) -> Sheets:
    def sheet(header: tuple[str, ...], series: dict[str, Callable[[int], Sequence[Cell]]]) -> Rows:
        rows = ((name, hour_text(hour), *at(peak(hour)), 1) for name, at in series.items() for hour in month.hours)
        return [(*header, "revision"), *rows]

    def price(congestion: str) -> Callable[[int], Sequence[Cell]]:
        loss = Decimal("0.25")
        return lambda p: (30 + 2 * p + Decimal(congestion) + loss, 30 + 2 * p, Decimal(congestion), loss)

    return {
        "lmps": sheet(
            ("pnode", "start", "total", "energy", "congestion", "loss"),
            {"101": price("1.5"), "102": price("3"), "201": price("-2"), "301": price("-0.75")},
        ),
        "bus_energy": sheet(
            ("pnode", "start", "mwh"),
            {"101": lambda p: [60 + 2 * p], "102": lambda p: [40], "201": lambda p: [80 + p]},
        ),
        "meter_readings": sheet(
            ("meter", "start", "mwh"),
            {"TIE1": lambda p: [51 + p], "TIE2": lambda p: [131 + 2 * p], "GEN1": lambda p: [50 + p]},
        ),
        "load_schedules": sheet(("contract", "start", "mwh"), {"C1": lambda p: [20 + p], "C2": lambda p: [16]}),
        "loss_factors": sheet(("edc", "start", "factor"), {"EAST": lambda p: [Decimal("0.02")], "WEST": lambda p: [0]}),
    }


def _noon(day: date) -> str:
    return f"{day}T17:00:00Z"


def _monthly(month: Month) -> Sheets:
    corrected, reconciled = (_noon((month + later).first_day + 8 * ONE_DAY) for later in (1, 2))
    sheets: Sheets = {
        "meter_corrections": [
            ("meter", "month", "mwh", "submitted_at", "discovered_on", "error_ended_on", "revision"),
            ("TIE1", str(month), Decimal("120.5"), corrected, "", "", 1),
            ("TIE2", str(month), Decimal("-40"), corrected, "", "", 1),
            ("GEN1", str(month), Decimal("15.25"), corrected, "", "", 1),
        ],
        "load_reconciliations": [
            ("contract", "start", "kwh", "submitted_at", "revision"),
            *(("C1", hour_text(hour), 1250, reconciled, 1) for hour in hours_of(month.days[9])),
        ],
        "billing_rates": [
            ("service", "area", "day", "rate", "revision"),
            *(("regulation", "RTO", str(day), Decimal("0.21"), 1) for day in month.days),
        ],
        "days_accounted": [("day", "at", "revision"), *((str(day), _noon(day + 3 * ONE_DAY), 1) for day in month.days)],
    }
    if month >= SCHEDULE_9_FROM:
        usage = ("invoices", "transmission_mwh", "ftr_mwh", "ftr_obligation_bid_hours", "ftr_option_bid_hours")
        sheets["psi_costs"] = [("month", "amount", "revision"), (str(month), Decimal("5000.00"), 1)]
        sheets["psi_usage"] = [
            ("participant", "month", *usage, "market_mwh", "bid_segments", "capacity_mw_days", "revision"),
            ("EAST", str(month), 5, 50_000, 2000, 300, 0, 50_000, 0, 3000, 1),
            ("WEST", str(month), 5, 62_000, 0, 0, 0, 62_000, 0, 3300, 1),
            ("RETAIL", str(month), 5, 30_000, 1000, 100, 20, 30_000, 60, 1500, 1),
            ("GENCO", str(month), 5, 0, 0, 0, 0, 40_000, 240, 1800, 1),
        ]
    return sheets
