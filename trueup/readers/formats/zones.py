"""PJM's transmission zones as `hrl_load_metered` names them, with their ids in Data Miner's `pnode` feed."""

from typing import NamedTuple

REGION = "RTO"


class Zone(NamedTuple):
    code: str
    pnode_name: str
    pnode_id: str
    mid_atlantic: bool
    # Its load areas, where they are not named as the zone is.
    areas: tuple[str, ...] = ()


_ZONES = (
    Zone(REGION, "PJM-RTO", "1", False),
    Zone("AE", "AECO", "51291", True, ("VMEU",)),
    Zone("BC", "BGE", "51292", True),
    Zone("DPL", "DPL", "51293", True, ("DPLCO", "EASTON")),
    Zone("JC", "JCPL", "51295", True),
    Zone("ME", "METED", "51296", True),
    Zone("PE", "PECO", "51297", True),
    Zone("PEP", "PEPCO", "51298", True, ("SMECO",)),
    Zone("PL", "PPL", "51299", True, ("PLCO", "UGI")),
    Zone("PN", "PENELEC", "51300", True),
    Zone("PS", "PSEG", "51301", True),
    Zone("RECO", "RECO", "7633629", True),
    Zone("AP", "APS", "8394954", False),
    Zone("AEP", "AEP", "8445784", False, ("AEPAPT", "AEPIMP", "AEPKPT", "AEPOPT")),
    Zone("CE", "COMED", "33092371", False),
    Zone("DAY", "DAY", "34508503", False),
    Zone("DOM", "DOM", "34964545", False),
    Zone("DUQ", "DUQ", "37737283", False),
    Zone("ATSI", "ATSI", "116013753", False, ("OE", "PAPWR")),
    Zone("DEOK", "DEOK", "124076095", False),
    Zone("EKPC", "EKPC", "970242670", False),
    Zone("OVEC", "OVEC", "1709725933", False),
)
# By the zone's code, its node's name or one of its load areas.
ZONES = {name: zone for zone in _ZONES for name in (zone.code, zone.pnode_name, *zone.areas)}
