"""One real day of an EDC's load submission, with PJM's own result for each hour."""

import csv
from datetime import date
from decimal import Decimal

from settlement.load.distribution_factors import real_time_factors
from tests.support.outside_files import pjm_data
from tests.support.settling import operating_days


def test_load_with_its_share_of_500_kv_losses_is_pjms_in_every_hour():
    with (pjm_data() / "power-meter" / "load_submission_bc_2020-09-16.csv").open(newline="") as file:
        rows = {row[0]: row[2:] for row in csv.reader(file)}
    start = {"start": "2020-09-16T00:00:00-04:00"}
    events = [
        {"type": "participant", "id": "BC"},
        {"type": "edc", "id": "BC", "zone": "BGE", "mid_atlantic": True},
        {"type": "pnode", "id": "bus", "kind": "load", "edc": "BC"},
        {"type": "meter", "id": "TIES", "kind": "external_tie", "party": "BC"},
        {"type": "meter", "id": "UNITS", "kind": "generator", "party": "BC", "counterparty": "BC", "pnode": "bus"},
        {"type": "lmp", "pnode": "bus", **start, "total": [30] * 24},
        {"type": "bus_energy", "pnode": "bus", **start, "mwh": [3000] * 24},
        {"type": "meter_reading", "meter": "TIES", **start, "mwh": rows["ACTUAL NET METER INTERCHANGE"]},
        {"type": "meter_reading", "meter": "UNITS", **start, "mwh": rows["TOTAL INTERNAL GENERATION"]},
        {"type": "ehv_losses", "edc": "BC", **start, "mwh": rows["EHV LOSSES (PJM-EAST)"]},
        {"type": "loss_factor", "edc": "BC", **start, "factor": rows["DERATION FACTOR"]},
    ]

    (day,) = operating_days(events, [date(2020, 9, 16)])

    for hour, published in zip(day.hours, rows["LOAD WITHOUT LOSSES"], strict=True):
        (bus,) = real_time_factors(day, hour)["BC"]
        assert abs(bus.bus_load - Decimal(published)) < Decimal("0.001")
