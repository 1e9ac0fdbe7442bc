"""Files in the layouts of Data Miner 2's and Power Meter's downloads, with invented values."""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal

from models.market_calendar import EASTERN, Month, hour_text, start_of
from models.pjm_zones import ZONES
from trueup.starter.sheets import Cell, Rows, Sheets, peak

# Each load area's market region, its night load in MW, and its congestion price.
_AREAS = {"BC": ("MIDATL", 3000, 4), "PE": ("MIDATL", 4000, -1), "DOM": ("SOUTH", 12_000, 2)}
_TIMES = ("datetime_beginning_utc", "datetime_beginning_ept")
_NODE = ("pnode_id", "pnode_name", "voltage", "equipment", "type", "zone")
_PRICES = ("system_energy_price", "total_lmp", "congestion_price", "marginal_loss_price")
_REAL_TIME, _DAY_AHEAD = ([f"{price}_{market}" for price in _PRICES] for market in ("rt", "da"))
_LOSS = Decimal("0.25")
_PSI = "9-PSI: PJM Settlement, Inc."
_SCHEDULE_9_RATES = {
    "9-1: Control Area Administration": "0.31",
    "9-3: Market Support - Component 1": "0.045",
    f"{_PSI} - Per Invoice": "150",
    f"{_PSI} - 9-1": "0.0015",
    f"{_PSI} - 9-2 Component 1": "0.0001",
    f"{_PSI} - 9-2 Component 2": "0.00005",
    f"{_PSI} - 9-3 Component 1": "0.0007",
    f"{_PSI} - 9-3 Component 2": "0.001",
    f"{_PSI} - 9-4": "0.011",
}


def _spelled(time: datetime) -> str:
    return f"{time.month}/{time.day}/{time.year} {(time.hour - 1) % 12 + 1}:00:00 {'AM' if time.hour < 12 else 'PM'}"


def _times(hour: int) -> tuple[str, str]:
    return _spelled(start_of(hour)), _spelled(start_of(hour).astimezone(EASTERN))


def _prices(energy: int, congestion: Decimal) -> list[Cell]:
    return [energy, energy + congestion + _LOSS, congestion, _LOSS]


def verified_prices(month: Month, pnode: str, name: str, congestion: Decimal, node_type: str = "GEN") -> Rows:
    """`rt_hrl_lmps` of one node."""
    node = (pnode, name, "", "", node_type, "")
    rows = ((*_times(hour), *node, *_prices(30 + 2 * peak(hour), congestion), "True", 1) for hour in month.hours)
    return [(*_TIMES, *_NODE, *_REAL_TIME, "row_is_current", "version_nbr"), *rows]


def final_prices(month: Month, pnode: str, name: str, congestion: Decimal) -> Rows:
    """`rt_da_monthly_lmps` of one residual aggregate."""
    rows: Rows = [(*_TIMES, *_NODE, *_REAL_TIME, *_DAY_AHEAD)]
    for hour in month.hours:
        real_time, day_ahead = _prices(30 + 2 * peak(hour), congestion), _prices(35 + peak(hour), congestion)
        rows.append((*_times(hour), pnode, name, "", "", "RESIDUAL_METERED_EDC", "", *real_time, *day_ahead))
    return rows


def sample_downloads(month: Month) -> Sheets:
    """The prices and the metered load of a region of three zones."""
    zones = [
        verified_prices(month, ZONES[area].pnode_id, ZONES[area].pnode_name, Decimal(congestion), "ZONE")
        for area, (_, _, congestion) in _AREAS.items()
    ]
    headers, *hours = zip(*zones, strict=True)
    lmps: Rows = [headers[0], *(row for rows in hours for row in rows)]
    load: Rows = [(*_TIMES, "nerc_region", "mkt_region", "zone", "load_area", "mw", "is_verified")]
    for hour in month.hours:
        total_mw = 0
        for area, (region, night_mw, _) in _AREAS.items():
            mw = night_mw + night_mw * peak(hour) // 40
            load.append((*_times(hour), "SERC" if area == "DOM" else "RFC", region, area, area, mw, "True"))
            total_mw += mw
        load.append((*_times(hour), "RTO", "RTO", "RTO", "RTO", total_mw, "True"))
    return {"rt_hrl_lmps": lmps, "hrl_load_metered": load}


def schedule_9_rates(month: Month) -> Rows:
    rates = ((f"{month.first_day}T00:00:00", name, Decimal(rate), "True") for name, rate in _SCHEDULE_9_RATES.items())
    return [("schedule_month", "schedule_name", "schedule_rate", "row_is_current"), *rates]


def meter_values(month: Month, meter: str, owner: str, edc: str, pnode: str, mw: Callable[[int], int]) -> str:
    """Power Meter's `MeterValues` of one generator's account."""
    values = "".join(
        f"      <intervalValue><startDate>{hour_text(hour)}</startDate><endDate>{hour_text(hour + 1)}</endDate>"
        f"<mw>{mw(hour)}</mw></intervalValue>\n"
        for hour in month.hours
    )
    return f"""\
<?xml version="1.0" encoding="UTF-8"?>
<pm:MeterValues xmlns:pm="http://www.pjm.com/soa/schemas/external/pm/v1">
  <meterAccount>
    <meterAccountID>{meter}</meterAccountID>
    <meterAccountName>River unit 1</meterAccountName>
    <meterType>GEN</meterType>
    <ehv>NO</ehv>
    <fiveMinuteSubmission>NO</fiveMinuteSubmission>
    <submitter>{owner}</submitter>
    <pNode><id>{pnode}</id><name>RIVER UNIT 1</name></pNode>
    <counterParty>{edc}</counterParty>
    <hourlyMeterValues>
{values}    </hourlyMeterValues>
  </meterAccount>
</pm:MeterValues>
"""
