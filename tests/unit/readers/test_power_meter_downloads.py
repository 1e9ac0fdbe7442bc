"""Power Meter's downloads and its load submission."""

from datetime import date

import pytest

from models.market_calendar import Month
from settlement.close import registry_of
from tests.unit.readers.reading import Read
from tests.unit.readers.samples import LOAD_HEADER, as_csv, as_xlsx, interval

HOUR = ("2025-11-20T00:00:00.000-05:00", "2025-11-20T01:00:00.000-05:00")
GENERATOR = (
    "<meterType>GEN</meterType><ehv>NO</ehv><submitter>AGENT</submitter><pNode><id>301</id><name>UNIT</name></pNode>"
    "<effectiveDate>2020-06-01T00:00:00-04:00</effectiveDate><terminateDate>2025-11-21T00:00:00-05:00</terminateDate>"
    "<allocatedOwnerships>{}</allocatedOwnerships><counterParty>EAST</counterParty>"
)
OWNER = "<allocatedOwnership><assignedTo>{}</assignedTo></allocatedOwnership>"


def element(name, *contents):
    return f"<{name}>{''.join(contents)}</{name}>"


def account(*contents, meter="7", name="meterAccount"):
    return element(name, element("meterAccountID", meter), *contents)


def test_meter_accounts_register_their_meters_parties_and_pnodes_until_the_user_does(save):
    tie = "<meterType>TIE</meterType><ehv>YES</ehv><submitter>EAST</submitter><counterParty>WEST</counterParty>"
    accounts = [
        account(GENERATOR.format(OWNER.format("GENCO")), name="meterAccountDetails"),
        account(tie, meter="8", name="meterAccountDetails"),
        account(GENERATOR.format(OWNER.format("A") + OWNER.format("B")), meter="9", name="meterAccountDetails"),
    ]
    download = save(element("MeterAccountDetails", *accounts), "accounts.xml")
    result = Read(download)
    view = registry_of(result.store).on(date(2025, 11, 20))
    assert not view.faults
    assert [(m.id, m.kind, m.party, m.counterparty, m.pnode, m.kv500) for m in view.meters.values()] == [
        ("7", "generator", "GENCO", "EAST", "301", False),
        ("8", "internal_tie", "EAST", "WEST", None, True),
    ]
    assert result.said("jointly owned meter accounts not registered")
    assert list(registry_of(result.store).on(date(2025, 11, 21)).meters) == ["8"]
    mine = save("id,kind,party\n8,external_tie,EAST\n")
    assert registry_of(Read(download, mine).store).on(date(2025, 11, 20)).meters["8"].kind == "external_tie"


def test_a_meters_own_values_are_read_and_not_its_allocation_or_any_total(read):
    values = [
        element("hourlyAllocatedValues", interval(*HOUR, 3)),
        element("dailyMeterValues", interval(HOUR[0], "2025-11-21T00:00:00-05:00", 120)),
        element("hourlyMeterValues", interval(*HOUR, 5)),
    ]
    losses = element("totalLoss", element("area", element("intervalValues", interval(*HOUR, 900))))
    result = read(element("MeterValues", account(*values), losses))
    assert [row[:4] for row in result.rows] == [("meter_reading", "7", "2025-11-20T05", "5")]
    assert read(element("MeterValueAllocation", account(values[0]))).values == {("7", "2025-11-20T05"): "3"}


def corrections(original, revised, correction):
    totals = {"originalTotal": original, "revisedTotal": revised, "correctionTotal": correction}
    return element("MonthlyCorrection", account(*(element(name, text) for name, text in totals.items())))


def test_a_downloaded_correction_needs_its_month_and_totals_that_agree(read, refusal):
    november = {"correction_month": Month(2025, 11)}
    [correction] = read(corrections("100", "87.5", "-12.5"), **november).documents
    assert (correction["meter"], correction["month"], correction["mwh"]) == ("7", "2025-11", "-12.5")
    assert read(corrections("100", "100", "0"), **november).documents[0]["withdrawn"]
    assert "give --correction-month" in refusal(corrections("100", "87.5", "-12.5"))
    assert "not revisedTotal less originalTotal" in refusal(corrections("100", "87.5", "12.5"), **november)


def submission(day="11/2/2025", endings=(1, 2, "2*", 3), with_losses=(101, 202, 303, 404)):
    return [
        ["PE Load Submission", 0],
        [],
        ["Date", day, "Ending Hours"],
        ["", "Total", *endings],
        ["ACTUAL NET METER INTERCHANGE", 600, 60, 120, 180, 240],
        ["TOTAL INTERNAL GENERATION", 400, 40, 80, 120, 160],
        ["EHV LOSSES (PJM-EAST)", 10, 1, 2, 3, 4],
        ["LOAD WITH LOSSES", 1010, *with_losses],
        ["DERATION FACTOR", 0.1, 0.01, 0.02, 0.03, 0.04],
    ]


@pytest.mark.parametrize(
    "saved", [as_csv, lambda rows: as_xlsx(load=rows), lambda rows: as_csv(rows, delimiter=";").replace(".", ",")]
)
def test_a_load_submission_gives_load_ehv_losses_and_factors_with_the_starred_hour_second(read, saved):
    result = read(saved(submission()))
    assert [(row[0], row[1], row[3]) for row in result.rows if row[2] == "2025-11-02T06"] == [
        ("bus_energy", "PE", "303"),
        ("ehv_losses", "PE", "3"),
        ("loss_factor", "PE", "0.03"),
    ]
    view = registry_of(result.store).on(date(2025, 11, 2))
    assert (view.edcs["PE"].mid_atlantic, view.lmp_node("PE")) == (True, "51297")
    assert not result.notices


def test_a_load_submission_wins_over_the_same_area_in_a_download(save):
    download = save(LOAD_HEADER + "11/2/2025 4:00,MIDATL,PE,PE,99,True\n", "hrl_load_metered.csv")
    result = Read(save(as_csv(submission())), download, prefer_later=True)
    assert [row[3] for row in result.rows if row[:3] == ("bus_energy", "PE", "2025-11-02T04")] == ["99", "101"]
    assert not registry_of(result.store).on(date(2025, 11, 2)).faults


def test_a_load_submission_that_does_not_add_up_or_fit_its_day_says_so(read, refusal):
    assert read(as_csv(submission(with_losses=(101, 202, 303, 405)))).said("EHV losses, used as it is: 1, at line 8")
    assert "line 5: 2025-11-03 has no such hour" in refusal(as_csv(submission(day="11/3/2025")))
    assert "line 5: a cell has no hour above it" in refusal(as_csv(submission(endings=(1, "", "2*", 3))))
    assert "line 8: the row ends before" in refusal(as_csv(submission(with_losses=(101, 202))))


def test_a_load_submission_in_xml_adds_up_its_shares_of_losses(read):
    areas = [element("area", element("intervalValues", interval(*HOUR, mw))) for mw in (1.5, 1.5)]
    factor = interval(*HOUR, 0.02).replace("intervalValue", "intervalFactor").replace("mw>", "factor>")
    parts = [
        element("shareLosses", *areas),
        element("loadWithLosses", interval(*HOUR, 103)),
        element("derationFactor", factor),
        element("loadWithoutLossesOverrides", "<zoneID>3</zoneID><companyName>PE</companyName>"),
    ]
    result = read(element("LoadSubmissionDetails", *parts).replace("\n", ""))
    assert [(row[0], row[3]) for row in result.rows] == [
        ("bus_energy", "103"),
        ("ehv_losses", "3"),
        ("loss_factor", "0.02"),
    ]
