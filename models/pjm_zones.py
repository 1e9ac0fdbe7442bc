"""PJM's transmission zones and load areas as `hrl_load_metered` names them, with their ids in the `pnode` feed."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

REGION = "RTO"


class Zone(NamedTuple):
    code: str
    pnode_name: str
    pnode_id: str
    mid_atlantic: bool
    # Its load areas, where it has several.
    areas: tuple[str, ...] = ()
    joined: date = date.min


_WHOLE_REGION = Zone(REGION, "PJM-RTO", "1", False)
_ZONES = (
    Zone("AE", "AECO", "51291", True, ("AECO", "VMEU")),
    Zone("BC", "BGE", "51292", True),
    Zone("DPL", "DPL", "51293", True, ("DPLCO", "EASTON")),
    Zone("JC", "JCPL", "51295", True),
    Zone("ME", "METED", "51296", True),
    Zone("PE", "PECO", "51297", True),
    Zone("PEP", "PEPCO", "51298", True, ("PEPCO", "SMECO")),
    Zone("PL", "PPL", "51299", True, ("PLCO", "UGI")),
    Zone("PN", "PENELEC", "51300", True),
    Zone("PS", "PSEG", "51301", True),
    Zone("RECO", "RECO", "7633629", True, joined=date(2002, 3, 1)),
    Zone("AP", "APS", "8394954", False, joined=date(2002, 4, 1)),
    Zone("CE", "COMED", "33092371", False, joined=date(2004, 5, 1)),
    Zone("AEP", "AEP", "8445784", False, ("AEPAPT", "AEPIMP", "AEPKPT", "AEPOPT"), date(2004, 10, 1)),
    Zone("DAY", "DAY", "34508503", False, joined=date(2004, 10, 1)),
    Zone("DUQ", "DUQ", "37737283", False, joined=date(2005, 1, 1)),
    Zone("DOM", "DOM", "34964545", False, joined=date(2005, 5, 1)),
    Zone("ATSI", "ATSI", "116013753", False, ("OE", "PAPWR"), date(2011, 6, 1)),
    Zone("DEOK", "DEOK", "124076095", False, joined=date(2012, 1, 1)),
    Zone("EKPC", "EKPC", "970242670", False, joined=date(2013, 6, 1)),
    Zone("OVEC", "OVEC", "1709725933", False, joined=date(2018, 12, 1)),
)
# By the zone's code, its node's name or one of its load areas.
ZONES = {name: zone for zone in (_WHOLE_REGION, *_ZONES) for name in (zone.code, zone.pnode_name, *zone.areas)}
# Zones were split into areas at various times. The areas above are those of downloads from this day on.
_AREAS_KNOWN_FROM = date(2022, 12, 1)


def areas_lacking(load_buses: Iterable[str], day: date) -> list[str]:
    """What the load buses lack of the whole region. Nothing, unless some of them are PJM's zones or load areas."""
    given = set(load_buses) & ZONES.keys() - {REGION}
    lacking: list[str] = []
    for zone in _ZONES if given else ():
        of_zone = {name for name in given if ZONES[name] is zone}
        if not of_zone and zone.joined <= day:
            lacking.append(zone.code)
        elif of_zone and of_zone <= set(zone.areas) and day >= _AREAS_KNOWN_FROM:
            lacking += [area for area in zone.areas if area not in of_zone]
    return lacking
