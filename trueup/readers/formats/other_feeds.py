"""Files that look like input but must not be settled. Each is named only on evidence that no other file has."""

import re

from trueup.readers.tables.headers import Header

_USE_LMPS = "settlement uses the verified real-time LMPs of rt_da_monthly_lmps, rt_hrl_lmps or their five-minute feeds"
_USE_LOAD = "settlement uses the metered load of hrl_load_metered"
_NOT_USED = "settlement does not use it"
DAY_AHEAD = f"the day-ahead feed (da_hrl_lmps); {_USE_LMPS}"
_UNVERIFIED_HOURLY = f"the unverified hourly feed (rt_unverified_hrl_lmps); {_USE_LMPS}"
_UNVERIFIED_FIVE_MINUTE = f"the unverified five-minute feed (rt_unverified_fivemin_lmps); {_USE_LMPS}"
_ADVISORY = f"the advisory five-minute feed (five_min_itsced_lmps); {_USE_LMPS}"
_READ_FEEDS = [
    "rt_da_monthly_lmps",
    "rt_hrl_lmps",
    "rt_fivemin_mnt_lmps",
    "rt_fivemin_hrl_lmps",
    "hrl_load_metered",
    "pnode",
    "agg_definitions",
    "sched_9_10_rates",
]
# Columns that show prices not to be verified ones, whatever else the table has.
_NOT_VERIFIED = {
    "occ_check": _UNVERIFIED_FIVE_MINUTE,
    "ref_caseid_used_multi_interval": _UNVERIFIED_FIVE_MINUTE,
    "five_min_rtlmp": _UNVERIFIED_FIVE_MINUTE,
    "itsced_lmp": _ADVISORY,
    "case_approval_time": _ADVISORY,
}
# Columns that name a table which has the columns of no format that is read.
_TELLTALES = {
    "total_lmp_da": DAY_AHEAD,
    "congestion_price_da": DAY_AHEAD,
    "total_pjm_rt_load_mwh": f"the regulation billing feed (reg_zone_prelim_bill), with billing load; {_USE_LOAD}",
    "prelim_load_avg_hourly": f"the preliminary load feed (hrl_load_prelim); {_USE_LOAD}",
    "estimated_load_hourly": f"the estimated load feed (hrl_load_estimated); {_USE_LOAD}",
    "instantaneous_load": f"the instantaneous load feed (inst_load); {_USE_LOAD}",
    "pjm_mid_atlantic_region": f"gridstatus's table of instantaneous load (inst_load); {_USE_LOAD}",
    "forecast_load_mw": f"a load forecast; {_USE_LOAD}",
    "load_forecast": f"a load forecast; {_USE_LOAD}",
    "solar_generation_mw": f"the solar generation feed (solar_gen); {_NOT_USED}",
    "wind_generation_mw": f"the wind generation feed (wind_gen); {_NOT_USED}",
    "fuel_percentage_of_total": f"the feed of generation by fuel type (gen_by_fuel); {_NOT_USED}",
    "inadv_flow": f"the interchange summary feed (act_sch_interchange); {_NOT_USED}",
}
_RESULTS = ({"line_item", "amount"}, {"kind", "id", "price"})
_RESULT = "this is a statement or another result, not input"


def refused_feed(feed: str) -> str | None:
    """Why a Data Miner feed of this name is not read, if it is not."""
    if feed in _READ_FEEDS or feed == "rt_fivemin_lmps":
        return None
    if "unverified" in feed:
        return f"this is the unverified {'hourly' if '_hrl_' in feed else 'five-minute'} feed {feed}; {_USE_LMPS}"
    if feed.startswith("da_"):
        return f"this is the day-ahead feed {feed}; {_USE_LMPS}"
    return f"this is the feed {feed}; the feeds that are read are {', '.join(_READ_FEEDS)}"


def _as_written(header: Header) -> set[str]:
    return {re.sub(r"\W+", "_", text.lower()) for text in header.written}


def refused_table(header: Header) -> str | None:
    """Why a table is not read although it may have all the columns that a format needs."""
    if columns := _NOT_VERIFIED.keys() & _as_written(header):
        return f"this is {_NOT_VERIFIED[min(columns)]}"
    if any(result <= header.known for result in _RESULTS):
        return _RESULT
    has_no_ids = "pnode_id" not in header and "location_id" not in header
    if "total_lmp_rt" in header:
        # Renaming a day-ahead column does not make it a real-time price.
        if re.fullmatch(r"(total.)?lmp.(da|day.ahead)", header.as_written("total_lmp_rt"), re.I):
            return f"this is {DAY_AHEAD}"
        if header.reading.feed:
            return refused_feed(header.reading.feed)
        if has_no_ids and _has_the_unverified_columns(header):
            return f"this is {_UNVERIFIED_HOURLY}"
    elif has_no_ids and {"location", "location_type", "lmp"} <= header.known and "market" not in header:
        return f"this is gridstatus's table of {_UNVERIFIED_HOURLY}"
    return None


def refuse_unverified_five_minutes(header: Header) -> None:
    if not header.reading.feed and _has_the_unverified_columns(header):
        raise header.reading.error(None, f"this is {_UNVERIFIED_FIVE_MINUTE}")


def _has_the_unverified_columns(header: Header) -> bool:
    """The unverified feeds give a node's name and type and two components, but no energy price and no version."""
    given = {"pnode_name", "type", "congestion_price_rt", "marginal_loss_price_rt"}
    return given <= header.known and header.known.isdisjoint({"system_energy_price_rt", "version_nbr", "voltage"})


def other_feed(header: Header) -> str | None:
    """What a table is that has the columns of no format that is read, where one of its columns says."""
    if {"severity", "code"} <= header.known:
        return _RESULT
    names = _as_written(header) | header.known
    if "total_lmp_rt" in header:
        return None
    return next((f"this is {what}" for column, what in _TELLTALES.items() if column in names), None)
