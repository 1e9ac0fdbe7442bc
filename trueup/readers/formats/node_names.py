"""The names by which files know PJM's zones and hubs, where they have no pnode id."""

import re

from models.pjm_zones import REGION, ZONES

_HUBS = {
    "EASTERN HUB": "51217",
    "WEST INT HUB": "51287",
    "WESTERN HUB": "51288",
    "NEW JERSEY HUB": "4669664",
    "CHICAGO GEN HUB": "33092311",
    "CHICAGO HUB": "33092313",
    "N ILLINOIS HUB": "33092315",
    "AEP GEN HUB": "34497125",
    "AEP DAYTON HUB": "34497127",
    "OHIO HUB": "34497151",
    "DOMINION HUB": "35010337",
    "ATSI GEN HUB": "116013751",
}
# Each zone's code, and its company's name as EIA writes it.
_COMPANIES = {
    REGION: "PJM( RTO| TOTAL)?",
    "AE": "ATLANTIC (CITY )?ELECTRIC",
    "AEP": "AMERICAN ELECTRIC POWER",
    "AP": "ALLEGHENY POWER( SYSTEM)?",
    "ATSI": "AMERICAN TRANSMISSION SYSTEMS?",
    "BC": "BALTIMORE GAS (AND )?ELECTRIC",
    "CE": "COMMONWEALTH EDISON",
    "DAY": "DAYTON( POWER (AND )?LIGHT)?",
    "DEOK": "DUKE ENERGY OHIO( AND)? KENTUCKY",
    "DOM": "DOMINION( ENERGY)?",
    "DPL": "DELMARVA POWER (AND )?LIGHT",
    "DUQ": "DUQUESNE LIGHT",
    "EKPC": "EAST KENTUCKY POWER COOP(ERATIVE)?",
    "JC": "JERSEY CENTRAL POWER (AND )?LIGHT",
    "ME": "METROPOLITAN EDISON",
    "OVEC": "OHIO VALLEY ELECTRIC",
    "PE": "PECO ENERGY",
    "PEP": "POTOMAC ELECTRIC POWER",
    "PL": "PPL ELECTRIC UTILITIES",
    "PN": "PENNSYLVANIA ELECTRIC",
    "PS": "PUBLIC SERVICE ELECTRIC (AND )?GAS",
    "RECO": "ROCKLAND ELECTRIC",
}
_ENDINGS = re.compile(r"( (ZONE|COMPANY|CO|INC|CORPORATION|CORP))+$")


def _words(name: str) -> str:
    return _ENDINGS.sub("", " ".join(re.findall(r"[^\W_]+", name[:200].upper())))


def area_named(name: str) -> str | None:
    """The zone or load area of this name, as a key of ZONES."""
    words = _words(name)
    if words in ZONES:
        return words
    return next((code for code, company in _COMPANIES.items() if re.fullmatch(company, words)), None)


def pnode_named(name: str) -> str | None:
    """The pnode id of the zone or hub of this name."""
    area = area_named(name)
    return ZONES[area].pnode_id if area else _HUBS.get(_words(name))
