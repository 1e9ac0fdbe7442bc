import pytest

from tests.unit.explain import small_month as small
from tests.unit.explain.small_month import EVENTS, as_json, settled, trueup, written

# Two days and a half of load, and LMPs that run a day ahead of it.
OPEN_MONTH = [
    *small.registry("2025-11-01", "2025-11-30"),
    *small.hourly("2025-11-01T00:00:00-04:00", 61),
    small.lmp("A", 500, "2025-11-04T00:00:00-05:00", 24),
    small.correction(10),
]


def test_an_estimate_runs_through_the_last_day_with_load_and_names_only_gaps_before_it(tmp_path):
    estimate = as_json("estimate", "2025-11", written(tmp_path, OPEN_MONTH))

    assert (estimate["through"], estimate["load_weighted_price"]) == ("2025-11-03", "35.250000")
    assert [line["amount"] for line in estimate["lines"]] == ["352.50", "-88.13", "-52.87", "-211.50"]
    gaps = [finding["message"] for finding in estimate["findings"] if finding["code"].startswith("missing")]
    assert gaps and all("12 hours: 2025-11-03T12:00" in gap for gap in gaps)


def test_an_estimate_is_marked_and_its_folder_opens_again(tmp_path):
    events = [*OPEN_MONTH, small.lmp("A", 900, "2025-11-02T05:00:00-05:00", revision=2)]
    out = tmp_path / "so-far"

    text = trueup("estimate", "2025-11", written(tmp_path, events), "--through", "2025-11-01", "--out", out).stdout

    assert text.startswith("ESTIMATE, NOT A BILL") and "through 2025-11-01 (1 of 30 days)" in text
    explained = as_json("explain", "2025-11", "E", "--item", "meter_correction", "--from", out)
    assert (explained["origin"], explained["lines"][0]["amount"]) == ("estimate", "352.50")
    page = trueup("report", "statement", "--participant", "E", "--format", "html", "--from", out).stdout
    assert "Estimate to date, not a bill" in page


def test_a_month_with_no_load_cannot_be_estimated(tmp_path):
    assert "no bus_energy" in trueup("estimate", "2025-12", written(tmp_path, OPEN_MONTH), status=2).error


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("what-if"), EVENTS)


def what_if(*source, mwh=-30, day="2025-12-31"):
    return as_json("what-if", "2025-11", *source, "--meter", "T", "--mwh", mwh, "--filed-on", day)


def test_a_what_if_gives_the_difference_to_the_correction_that_it_replaces(folder):
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}

    result = what_if("--from", folder)

    assert (result["correction"]["amount"], result["replaces"]["mwh"], result["revision"]) == ("-1057.50", "10", 2)
    # -40 MWh × $35.25 = -$1,410, of which E gets back 25%.
    assert result["participants"] == {"E": "-1057.49", "L2": "846.00", "L1": "211.49"}
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before


def test_a_what_if_works_on_an_open_month_with_no_correction(tmp_path):
    result = what_if(written(tmp_path, OPEN_MONTH[:-1]), mwh=4)

    assert (result["replaces"], result["revision"], result["correction"]["amount"]) == (None, 1, "141.00")
    assert "estimate" in result["against"]


@pytest.mark.parametrize(
    ("day", "says"),
    [
        ("2025-12-31", "it is in time"),
        ("2026-01-01", "billed only with a claim"),
        ("2028-01-01", "more than two years"),
    ],
)
def test_a_what_if_says_where_the_deadline_stands(folder, day, says):
    assert says in trueup("what-if", "2025-11", "--from", folder, "--meter", "T", "--mwh", 1, "--filed-on", day).stdout


@pytest.mark.parametrize(
    ("meter", "mwh", "says"), [("t", "1", "The nearest: T"), ("T", "1e7", "below 10,000,000"), ("T", "NaN", "finite")]
)
def test_a_what_if_refuses_what_could_not_be_published(folder, meter, mwh, says):
    assert says in trueup("what-if", "2025-11", "--from", folder, "--meter", meter, "--mwh", mwh, status=2).error


SHEET = "meter,month,mwh,submitted_at\nT,2025-11,20,2027-01-01T00:00:00Z\nT2,2025-11,4,2025-12-02T00:00:00Z\n"
SECOND_TIE = {"type": "meter", "id": "T2", "kind": "external_tie", "party": "E"}


@pytest.mark.parametrize("flag", [["--corrections"], []])
def test_a_sheets_corrections_are_tried_together(tmp_path, flag):
    sheet = tmp_path / "drafts.csv"
    sheet.write_text(SHEET + "T,2025-10,999,2025-11-02T00:00:00Z\n")

    result = as_json("what-if", "2025-11", written(tmp_path, [*EVENTS, SECOND_TIE]), *flag, sheet)

    assert [(each["meter"], each["revision"]) for each in result["corrections"]] == [("T", 2), ("T2", 1)]
    # 14 more MWh at $35.25 are $493.50, of which L2 gets back 60%.
    assert result["participants"]["L2"] == "-296.10"


def test_a_what_if_needs_something_to_try(folder, tmp_path):
    sheet = tmp_path / "drafts.csv"
    sheet.write_text(SHEET.replace("2025-11,", "2025-10,"))

    assert "say what to try" in trueup("what-if", "2025-11", "--from", folder, status=2).error
    assert "--meter with --mwh" in trueup("what-if", "2025-11", "--from", folder, "--meter", "T", status=2).error
    assert "no meter_correction for 2025-11" in trueup("what-if", "2025-11", sheet, "--from", folder, status=2).error
