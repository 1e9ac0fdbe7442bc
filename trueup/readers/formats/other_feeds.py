"""Files that look like input but must not be settled, each refused by its name."""

import re
from pathlib import PurePath

from trueup.readers.tables.headers import Header

_USE_LMPS = "settlement uses the verified real-time hourly LMPs of rt_hrl_lmps"
_USE_LOAD = "settlement uses the metered load of hrl_load_metered"
DAY_AHEAD = f"the day-ahead feed (da_hrl_lmps); {_USE_LMPS}"
FIVE_MINUTE = f"a five-minute feed (rt_fivemin_hrl_lmps or rt_unverified_fivemin_lmps); {_USE_LMPS}"
_READ_FEEDS = ("rt_hrl_lmps", "rt_da_monthly_lmps", "hrl_load_metered", "pnode")
_TELLTALES = {
    "occ_check": FIVE_MINUTE,
    "ref_caseid_used_multi_interval": FIVE_MINUTE,
    "total_pjm_rt_load_mwh": f"the regulation billing feed (reg_zone_prelim_bill), with billing load; {_USE_LOAD}",
    "prelim_load_avg_hourly": f"the preliminary load feed (hrl_load_prelim); {_USE_LOAD}",
    "estimated_load_hourly": f"the estimated load feed (hrl_load_estimated); {_USE_LOAD}",
    "instantaneous_load": f"the instantaneous load feed (inst_load); {_USE_LOAD}",
    "forecast_load_mw": f"a load forecast; {_USE_LOAD}",
}
_RESULTS = ({"line_item", "amount"}, {"severity", "code"}, {"kind", "id", "price"})


def refused_feed(feed: str) -> str | None:
    """Why a Data Miner feed of this name is not read, if it is not."""
    if feed in _READ_FEEDS:
        return None
    if "fivemin" in feed:
        return f"this is the five-minute feed {feed}; {_USE_LMPS}"
    if feed.startswith("da_"):
        return f"this is the day-ahead feed {feed}; {_USE_LMPS}"
    return f"this is the feed {feed}; the feeds that are read are rt_hrl_lmps, hrl_load_metered and pnode"


def refused_table(header: Header) -> str | None:
    written = {re.sub(r"\W+", "_", text.lower()) for text in header.written}
    if "total_lmp_rt" not in header and ("total_lmp_da" in header or "congestion_price_da" in written):
        return f"this is {DAY_AHEAD}"
    # Renaming a day-ahead column does not make it a real-time price.
    if "total_lmp_rt" in header and header.as_written("total_lmp_rt").lower() == "total_lmp_da":
        return f"this is {DAY_AHEAD}"
    for column, what in _TELLTALES.items():
        if column in written:
            return f"this is {what}"
    if sum(bool(re.fullmatch(r"(he|hour)?_?[0-9]{1,2}(_00)?", text)) for text in written) >= 23:
        return "has a column for each hour: give one hour a row, with the columns date and hour_ending"
    if any(columns <= header.known for columns in _RESULTS):
        return "this is a statement or another result, not input"
    # These feeds have the columns of rt_hrl_lmps, and their rows may all be on the hour.
    named = re.match(r"rt_(unverified_)?fivemin\w*?lmps|rt_unverified_hrl_lmps", PurePath(header.reading.name).name)
    return refused_feed(named[0]) if named and "total_lmp_rt" in header else None
