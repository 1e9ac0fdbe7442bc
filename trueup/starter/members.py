"""What one member has: its own data, and what PJM publishes. The members are those of the whole market's starter."""

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from models.market_calendar import Month, hour_text, hours_of
from settlement.reconciliation.items import RATE_ITEMS
from trueup.starter.downloads import final_prices, meter_values, schedule_9_rates, verified_prices
from trueup.starter.sheets import SCHEDULE_9_FROM, Rows, Sheets, peak, starter_sheets

_ALL_LSES: Rows = [("pool_amount", "all_lses", Decimal("184250.75")), ("pool_load", "all_lses", 61_500_000)]
_MID_ATLANTIC: Rows = [("pool_amount", "mid_atlantic", Decimal("-52310.40")), ("pool_load", "mid_atlantic", 20_400_000)]
# By service: its area, and its rate for the month.
_RATES = {
    "loss_credit": ("RTO", "0.31"),
    "regulation": ("RTO", "0.21"),
    "day_ahead_scheduling_reserve": ("RTO", "0.02"),
    "synchronized_reserve": ("RTO", "0.09"),
    "secondary_reserve": ("RTO", "0.01"),
}


class MemberFiles(NamedTuple):
    member: str
    sheets: Sheets
    # Files that are not tables, by name.
    texts: dict[str, str]


def _generator(month: Month) -> MemberFiles:
    """Power Meter's download registers the meter, so the correction is the one line that the owner writes."""
    market = starter_sheets(month)
    corrections = market["meter_corrections"]
    sheets: Sheets = {
        "rt_hrl_lmps": verified_prices(month, "301", "RIVER UNIT 1", congestion=Decimal("-0.75")),
        "meter_corrections": [corrections[0], *(("1001", *row[1:]) for row in corrections if row[0] == "GEN1")],
        **_schedule_9(month, market, "GENCO"),
    }
    download = meter_values(month, "1001", "GENCO", "EAST", "301", lambda hour: 50 + peak(hour))
    return MemberFiles("GENCO", sheets, {"meter_values.xml": download})


def _supplier(month: Month) -> MemberFiles:
    market = starter_sheets(month)
    reconciled_hours = hours_of(month.days[9])
    sheets: Sheets = {
        "contracts": [
            ("id", "edc", "lse", "pricing", "pricing_point", "from", "until", "revision"),
            ("C1", "EAST", "RETAIL", "residual", "401", "", "", 1),
        ],
        "load_schedules": _rows_of(market["load_schedules"], "C1"),
        "load_reconciliations": market["load_reconciliations"],
        "loss_factors": _rows_of(market["loss_factors"], "EAST"),
        "rt_da_monthly_lmps": final_prices(month, "401", "EAST_RESID_AGG", congestion=Decimal("2.1")),
        "adjusted_rates": [
            ("pnode", "start", "congestion", "loss", "revision"),
            *(("401", hour_text(hour), Decimal("0.012"), Decimal("0.001"), 1) for hour in reconciled_hours),
        ],
        "billing_rates": _billing_rates(month),
        "market_figures": _figures(month, _ALL_LSES),
        **_schedule_9(month, market, "RETAIL"),
    }
    return MemberFiles("RETAIL", sheets, {})


def _edc(month: Month) -> MemberFiles:
    market = starter_sheets(month)
    whole = ("contracts", "load_schedules", "load_reconciliations")
    sheets: Sheets = {
        "edcs": _rows_of(market["edcs"], "EAST"),
        "pnodes": _rows_of(market["pnodes"], "101", "102"),
        "meters": _rows_of(market["meters"], "TIE1", "GEN1"),
        "lmps": _rows_of(market["lmps"], "101", "102", "301"),
        "bus_energy": _rows_of(market["bus_energy"], "101", "102"),
        "meter_readings": _rows_of(market["meter_readings"], "TIE1", "GEN1"),
        "loss_factors": _rows_of(market["loss_factors"], "EAST"),
        "check_readings": [
            ("meter", "start", "mwh", "source", "revision"),
            *(("TIE1", hour_text(hour), 51 + peak(hour), "WEST", 1) for hour in month.hours),
        ],
        "ehv_losses": [
            ("edc", "start", "mwh", "revision"),
            *(("EAST", hour_text(hour), Decimal("0.5"), 1) for hour in month.hours),
        ],
        "meter_corrections": _rows_of(market["meter_corrections"], "TIE1", "GEN1"),
        **{name: market[name] for name in whole},
        "billing_rates": _billing_rates(month),
        "market_figures": _figures(month, [("load_weighted_lmp", "", Decimal("43.125")), *_ALL_LSES, *_MID_ATLANTIC]),
        **_schedule_9(month, market, "EAST"),
    }
    return MemberFiles("EAST", sheets, {})


ROLES: dict[str, Callable[[Month], MemberFiles]] = {"generator": _generator, "supplier": _supplier, "edc": _edc}


def _rows_of(rows: Rows, *ids: str) -> Rows:
    return [rows[0], *(row for row in rows[1:] if row[0] in ids)]


def _schedule_9(month: Month, market: Sheets, member: str) -> Sheets:
    if month < SCHEDULE_9_FROM:
        return {}
    return {"psi_usage": _rows_of(market["psi_usage"], member), "sched_9_10_rates": schedule_9_rates(month)}


def _figures(month: Month, figures: Rows) -> Rows:
    return [("month", "name", "id", "value", "revision"), *((str(month), *figure, 1) for figure in figures)]


def _billing_rates(month: Month) -> Rows:
    in_force = {item.service for item in RATE_ITEMS if all(map(item.is_in_force, month.days))}
    rates = [(name, area, str(month), Decimal(rate), 1) for name, (area, rate) in _RATES.items() if name in in_force]
    return [("service", "area", "month", "rate", "revision"), *rates]
