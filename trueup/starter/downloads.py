"""Two files in the layout of Data Miner 2's downloads, with invented values, for trying the tutorial."""

from datetime import datetime
from decimal import Decimal

from models.market_calendar import EASTERN, Month, start_of
from models.pjm_zones import ZONES
from trueup.starter.sheets import Rows, Sheets, peak

# Each load area's market region, its night load in MW, and its congestion price.
_AREAS = {"BC": ("MIDATL", 3000, 4), "PE": ("MIDATL", 4000, -1), "DOM": ("SOUTH", 12_000, 2)}
_TIMES = ("datetime_beginning_utc", "datetime_beginning_ept")


def _spelled(time: datetime) -> str:
    return f"{time.month}/{time.day}/{time.year} {(time.hour - 1) % 12 + 1}:00:00 {'AM' if time.hour < 12 else 'PM'}"


def sample_downloads(month: Month) -> Sheets:
    prices = ("system_energy_price_rt", "total_lmp_rt", "congestion_price_rt", "marginal_loss_price_rt")
    node = ("pnode_id", "pnode_name", "voltage", "equipment", "type", "zone")
    lmps: Rows = [(*_TIMES, *node, *prices, "row_is_current", "version_nbr")]
    load: Rows = [(*_TIMES, "nerc_region", "mkt_region", "zone", "load_area", "mw", "is_verified")]
    for hour in month.hours:
        times = (_spelled(start_of(hour)), _spelled(start_of(hour).astimezone(EASTERN)))
        energy, loss, total_mw = 30 + 2 * peak(hour), Decimal("0.25"), 0
        for area, (region, night_mw, congestion) in _AREAS.items():
            zone, mw = ZONES[area], night_mw + night_mw * peak(hour) // 40
            described = (zone.pnode_id, zone.pnode_name, "", "", "ZONE", "")
            lmps.append((*times, *described, energy, energy + congestion + loss, congestion, loss, "True", 1))
            load.append((*times, "SERC" if area == "DOM" else "RFC", region, area, area, mw, "True"))
            total_mw += mw
        load.append((*times, "RTO", "RTO", "RTO", "RTO", total_mw, "True"))
    return {"rt_hrl_lmps": lmps, "hrl_load_metered": load}
