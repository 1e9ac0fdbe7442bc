"""PJM's own files, where they are at hand: each is read correctly, or refused with its cause."""

import csv
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from models import money
from models.errors import InputError
from models.market_calendar import Month, hour_text, hours_of
from models.outputs import RuleSettings
from settlement.arrays.territory_load import territory_loads
from settlement.close import operating_day, registry_of, settle_facts
from tests.support.outside_files import pjm_data
from tests.unit.readers.reading import Read
from trueup.readers import read_facts

TWO_DOWNLOADS = ["rt_hrl_lmps_rto_2019.csv", "hrl_load_metered_rto_2019.csv"]
DOWNLOADS = [
    *TWO_DOWNLOADS,
    "rt_hrl_lmps_dom_2015.csv",
    "rt_hrl_lmps_hubs_2025.csv",
    "rt_hrl_lmps_westernhub_2022.csv",
    "rt_hrl_lmps_westernhub_2023.csv",
    "hrl_load_metered_areas_2022-12.csv",
    "hrl_load_metered_areas_2025-11_first.csv",
    "hrl_load_metered_areas_2025-11_later.csv",
]
REFUSED = {
    "da_hrl_lmps_api_reply.json": "day-ahead feed da_hrl_lmps",
    "rt_unverified_fivemin_lmps_api_reply.json": "five-minute feed rt_unverified_fivemin_lmps",
    "reg_zone_prelim_bill_2019.csv": "reg_zone_prelim_bill",
    "power-meter/monthlyCorrection-result.xml": "reply to an upload",
    # The example gives 14:00 twice, as 15 and as 16 MW.
    "power-meter/hourlyLoadValues-create.xml": "2013-11-05T14:00:00-05:00 already has another value",
}
# Different hourly values, and registry or monthly events.
COUNTED = {
    "rt_hrl_lmps_rto_2022-07.xlsx": (744, 0),
    "pnode.csv": (0, 14_386 - 11_686),
    "power-meter/DailySubmission_EDT_Offset.xml": (24, 0),
    "power-meter/DailySubmission_EST_GMT.xml": (48, 0),
    "power-meter/DailySubmission_LONGDAY_GMT.xml": (25, 0),
    "power-meter/DailySubmission_SHORTDAY_Offset.xml": (23, 0),
    "power-meter/hourlyMeterValues-create.xml": (48, 0),
    "power-meter/monthlyCorrection-create.xml": (0, 2),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_that_cannot_be_settled_is_refused_with_its_cause(name):
    with pytest.raises(InputError, match=REFUSED[name]):
        Read(pjm_data() / name)


@pytest.mark.parametrize("name", COUNTED)
def test_an_upload_workbook_or_node_list_is_read_whole(name):
    result = Read(pjm_data() / name)
    assert (len(result.values), len(result.documents)) == COUNTED[name]


def plainly_read(path):
    """Id and hour -> value, by the standard library alone."""
    rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    pattern = "%m/%d/%Y %I:%M:%S %p" if rows[0]["datetime_beginning_utc"].endswith("M") else "%m/%d/%Y %H:%M"
    texts = {row["datetime_beginning_utc"] for row in rows}
    hours = {text: f"{datetime.strptime(text, pattern).replace(tzinfo=UTC):%Y-%m-%dT%H}" for text in texts}
    if "mw" in rows[0]:
        return {(row["load_area"], hours[row["datetime_beginning_utc"]]): Decimal(row["mw"]) for row in rows}
    rows.sort(key=lambda row: int(row["version_nbr"]))
    return {(row["pnode_id"], hours[row["datetime_beginning_utc"]]): Decimal(row["total_lmp_rt"]) for row in rows}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_every_value_of_a_download_is_the_one_that_a_plain_reading_gives(name):
    path = pjm_data() / name
    values = {key: Decimal(v if isinstance(v, str) else v[0]) for key, v in Read(path).values.items()}
    assert values == plainly_read(path)


@money.exact
def test_2019_gives_the_known_load_weighted_prices():
    facts = read_facts(pjm_data() / name for name in TWO_DOWNLOADS)
    months = [settle_facts(facts, Month(2019, number), RuleSettings()).prices[0] for number in range(1, 13)]

    def price(averages):
        return money.text(sum(a.mwh * a.price for a in averages) / sum(a.mwh for a in averages), 4)

    assert months[2].mwh == Decimal("65316686.323")
    periods = (months[2:3], months[:3], months[:9], months)
    assert [price(period) for period in periods] == ["29.8833", "30.1752", "27.6091", "27.3261"]


def test_adding_the_node_list_to_the_two_downloads_changes_nothing():
    march = Month(2019, 3)
    settlement = settle_facts(
        read_facts([pjm_data() / name for name in (*TWO_DOWNLOADS, "pnode.csv")], days=march.days),
        march,
        RuleSettings(),
    )
    assert [finding.code for finding in settlement.findings] == ["estimated_prices"]
    assert [money.text(average.price, 4) for average in settlement.prices] == ["29.8833"]


def test_restated_values_are_counted_and_both_downloads_named():
    with pytest.raises(InputError, match=r"_first\.csv and .*_later\.csv .* first of (\d+)") as error:
        read_facts(sorted(pjm_data().glob("hrl_load_metered_areas_2025-11_*.csv")))
    first, later = (plainly_read(pjm_data() / f"hrl_load_metered_areas_2025-11_{n}.csv") for n in ("first", "later"))
    assert f"first of {sum(later[key] != value for key, value in first.items())} " in str(error.value)


def test_eastern_times_alone_give_the_same_year(tmp_path):
    path = pjm_data() / "rt_hrl_lmps_westernhub_2022.csv"
    eastern = tmp_path / "eastern.csv"
    eastern.write_text("".join(line.partition(",")[2] for line in path.read_text("utf-8-sig").splitlines(True)))
    assert Read(eastern).rows == Read(path).rows


@pytest.mark.parametrize("with_meters", [False, True])
def test_each_hour_of_a_real_load_submission_has_pjms_load_without_losses(save, with_meters):
    path, day = pjm_data() / "power-meter" / "load_submission_bc_2020-09-16.csv", date(2020, 9, 16)
    rows = {row[0]: row[2:] for row in csv.reader(path.read_text().splitlines())}
    files = [path]
    if with_meters:
        # Scaled to the EDC's meters, the load is their sum and the EHV losses, whatever its bus says.
        meters = {"T": "ACTUAL NET METER INTERCHANGE", "G": "TOTAL INTERNAL GENERATION"}
        readings = [
            f"{meter},{hour_text(hour)},{mwh}\n"
            for meter, label in meters.items()
            for hour, mwh in zip(hours_of(day), rows[label], strict=True)
        ]
        files.append(save("meter,start,mwh\n" + "".join(readings), "readings.csv"))
        files.append(save("id,kind,party,counterparty,pnode\nT,external_tie,BC,,\nG,generator,BC,BC,9\n", "meters.csv"))
    result = Read(*files)
    [load] = territory_loads(operating_day(result.store, registry_of(result.store), day))
    assert not result.notices
    assert load.is_scaled.tolist() == [with_meters] * 24
    for ours, pjms in zip(load.edc_load, rows["LOAD WITHOUT LOSSES"], strict=True):
        assert abs(ours - Decimal(pjms)) <= Decimal("0.001")
    assert money.text(sum(load.edc_load), 3) == "67999.221"


def test_a_real_download_of_all_areas_adds_up_to_the_region(save):
    path, month = pjm_data() / "hrl_load_metered_areas_2022-12.csv", Month(2022, 12)
    without_total = save("".join(line for line in path.read_text().splitlines(True) if ",RTO," not in line))
    for file in (path, without_total):
        findings = settle_facts(read_facts([file], days=month.days), month, RuleSettings(allow_gaps=True)).findings
        assert "partial_load" not in {finding.code for finding in findings}
