import io
from datetime import date, timedelta

import openpyxl
import pytest

from tests.browser.consoles import running_console
from tests.unit.explain import small_month as small
from tests.unit.explain.small_month import EVENTS, rows_of, settled, trueup, written
from trueup import readers


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("reports"), [*EVENTS, *small.RECONCILED, *small.SCHEDULE_9])


def cells(result, columns):
    return [" ".join(row[name] for name in columns.split()) for row in rows_of(result)]


@pytest.mark.parametrize(
    ("name", "columns", "count", "first"),
    [
        ("residual-prices", "edc mwh total energy congestion", 24, ["E 85.000000 34.411765 30.000000 4.411765"]),
        ("zone-prices", "zone start total", 24, ["Z 2025-11-05T00:00:00-05:00 35.250000"]),
        ("adjusted-rates", "total_adjustment congestion_adjustment", 24, ["0.064979 0.064979", "0.000000 0.000000"]),
        ("distribution-factors", "pnode factor", 96, ["A 0.235294117647", "B 0.000000000000", "C 0.411764705882"]),
        ("load-charges", "participant ref amount", 3, ["L1 N 14400.00", "L2 R 49552.94", "E remainder 20647.06"]),
        ("meter-corrections", "price first_side first_amount other_side", 1, ["35.250000 E 352.50 pool:all_lses"]),
        ("allocations", "participant share has_leftover_cent amount", 3, ["E 0.250000000000 true -88.13"]),
        ("interchange", "control_area mwh", 1, ["MISO 10.000000"]),
        ("load-reconciliation", "ref pricing bli amount", 7, ["N nodal 1400 -30.00", "N nodal 1410 -10.00"]),
        (
            "schedule-9",
            "line_item component_amount rate participant amount",
            14,
            ["psi_1 680.00 1.700000000000 L1 170.00"],
        ),
        ("statement", "bli line_item amount", 11, ["1250 meter_correction_allocation -52.87", "1313 psi_1 170.00"]),
    ],
)
def test_a_report_gives_the_figures_of_pjms_example(folder, name, columns, count, first):
    flags = ["--participant", "L1"] * (name == "statement")
    result = trueup("report", name, "--from", folder, *flags)

    found = cells(result, columns)
    assert (found[: len(first)], len(found)) == (first, count)


def test_files_give_the_same_report_as_their_folder(folder):
    from_files = trueup("report", "allocations", folder.with_suffix(".jsonl"), "--month", "2025-11")

    assert from_files.stdout == trueup("report", "allocations", "--from", folder).stdout


def test_an_hour_with_no_prices_is_empty_and_is_named(tmp_path):
    gone = [small.lmp(bus, 0, revision=2, withdrawn=True) for bus in small.BUSES]

    result = trueup("report", "residual-prices", written(tmp_path, [*EVENTS, *gone]), "--day", small.DAY)

    assert cells(result, "mwh total")[:2] == [" ", "85.000000 34.411765"]
    assert "load bus A has no LMP for 1 hour: 2025-11-05T00:00-05:00" in result.stderr


def test_an_hour_with_only_five_minute_prices_is_reported_at_their_mean(tmp_path):
    # Bus A has 20 of the zone's 100 MWh. A mean of $40 in place of $35 adds $1.
    five_minutes = {"type": "lmp_5min", "pnode": "A", "start": small.START, "total": [150] + [30] * 11}
    path = written(tmp_path, [*EVENTS, small.lmp("A", 35, revision=2, withdrawn=True), five_minutes])
    result = trueup("report", "zone-prices", path, "--month", "2025-11")
    assert cells(result, "total")[:2] == ["36.250000", "35.250000"]


def test_a_day_that_lacks_its_loss_factors_is_not_reported_at_factor_zero(tmp_path):
    factors = {"type": "loss_factor", "edc": "E", "start": small.START, "factor": ["0.5"] * 24}
    path = written(tmp_path, [*small.registry(last="2025-11-06"), *small.hourly(hours=48), factors])

    prices, charges = (trueup("report", name, path, "--month", "2025-11") for name in ("zone-prices", "load-charges"))

    assert cells(prices, "mwh") == ["50.000000"] * 24 + [""] * 24
    assert cells(charges, "ref mwh")[0] == "N 180.000000"


def two_weeks():
    """On 29 October at 08:00 only bus C has residual load."""
    reference = "2025-10-29T08:00:00-04:00"
    changed = [small.energy(bus, 0, reference, revision=2) for bus in "AD"]
    return [*small.registry("2025-10-29"), *small.hourly("2025-10-29T00:00:00-04:00", 193), *changed]


def test_day_ahead_factors_and_prices_come_from_eight_oclock_a_week_before(tmp_path):
    folders = [settled(tmp_path, two_weeks(), month, month=month) for month in ("2025-10", "2025-11")]
    both = ("--from", folders[0], "--from", folders[1])

    factors = trueup("report", "day-ahead-factors", *both, "--day", small.DAY)
    prices = trueup("report", "preliminary-prices", *both)

    assert [factor[:5] for factor in cells(factors, "pnode factor")] == ["A 0.0", "B 0.0", "C 1.0", "D 0.0"]
    assert cells(prices, "reference_start total congestion") == ["2025-10-29T08:00:00-04:00 25.000000 -5.000000"] * 24
    assert "2025-11-04 needs load and LMPs for 2025-10-28T08:00:00-04:00" in prices.stderr
    assert "2025-11-06 has no LMPs" in prices.stderr


def test_a_report_that_fails_leaves_the_earlier_file_alone(folder, tmp_path):
    out = tmp_path / "factors.csv"
    out.write_text("earlier")

    result = trueup("report", "day-ahead-factors", "--from", folder, "--day", small.DAY, "--out", out, status=2)

    assert "week before" in result.error
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_arr_factors_come_from_last_years_peak_read_a_month_at_a_time(tmp_path, monkeypatch):
    peak, asked, read = "2025-10-30T17:00:00-04:00", [], readers.read_facts
    path = written(tmp_path, [*two_weeks(), small.energy("A", 135, peak, revision=2)])

    def watched(paths, options, days, on_progress):
        asked.append(len(days))
        return read(paths, options, days, on_progress)

    monkeypatch.setattr(readers, "read_facts", watched)
    result = trueup("report", "arr-ftr-factors", path, "--year", 2026)

    assert cells(result, "peak_start peak_mwh hours_seen factor")[0] == f"{peak} 215.000000 193 0.675000000000"
    assert "193 of the 8,760 hours" in result.stderr
    assert (sum(asked), max(asked)) == (365, 31)
    assert "which has no load" in trueup("report", "arr-ftr-factors", path, "--year", 2025, status=2).error


def test_reverse_flows_give_the_trend_and_the_buses_to_model_as_generators(tmp_path):
    events = small.registry("2025-09-01", "2025-12-31")
    # A flows back for 2 of 20 hours in each month, and more each time. B does so once.
    for n in range(4):
        start = f"{date(2025, 9, 10) + timedelta(days=30 * n)}T12:00:00Z"
        events += [*small.hourly(start, 20), small.energy("A", -1 - n, start, 2, revision=2)]
    path = written(tmp_path, [*events, small.energy("B", -50, start, revision=2)])

    def report(*flags):
        return trueup("report", "reverse-flows", path, "--quarter", "2025-Q4", *flags)

    columns = "pnode hours mwh largest_mwh trend model_as_generator 2025-10_mwh 2025-Q3_hours"
    assert cells(report(), columns) == [
        "A 6 18.000000 4.000000 rising true 4.000000 2",
        "B 1 50.000000 50.000000 new false 0.000000 0",
    ]
    assert cells(report("--threshold", 2), "pnode hours model_as_generator") == ["B 1 false", "A 4 false"]
    assert cells(report("--share", "0.11", "--earlier", 2), "model_as_generator 2025-Q2_mwh") == ["false "] * 2


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (("residual-prices", "--edc", "e"), "The nearest: E"),
        (("residual-prices", "--month", "2025-10"), "holds 2025-11"),
        (("statement", "--participant", "L3"), "The nearest: L"),
        (("reverse-flows", "--share", "5"), "above 1"),
        (("reverse-flows", "--quarter", "Q4"), "such as 2025-Q4"),
        (("interchange", "--out", "a.xlsx"), "this report is CSV"),
    ],
)
def test_a_bad_request_says_what_would_do(folder, arguments, says):
    assert says in trueup("report", *arguments, "--from", folder, status=2).error


def test_names_stay_text_in_every_form_of_statement_and_credits_stay_numbers(tmp_path):
    formula, markup = "=1+1", "<script>alert(1)</script>"
    events = [{key: formula if value == "L1" else value for key, value in event.items()} for event in EVENTS]
    folder = settled(tmp_path, [*events, {"type": "participant", "id": formula, "name": markup, "revision": 2}])

    def statement(form):
        return trueup("report", "statement", "--from", folder, "--participant", formula, "--format", form)

    assert cells(statement("csv"), "participant amount") == ["'=1+1 -52.88"]
    assert "'=1+1,360.000000" in trueup("report", "allocations", "--from", folder).stdout
    page = statement("html").stdout
    assert "<script" not in page and "&lt;script&gt;" in page and "-52.88" in page
    book = openpyxl.load_workbook(io.BytesIO(statement("xlsx").stdout_bytes))
    assert (book["Summary"]["B1"].value, book["Summary"]["B1"].data_type) == (formula, "s")
    assert (str(book["Lines"]["G2"].value), book["Lines"]["G2"].data_type) == ("-52.88", "n")


def test_each_line_says_which_bill_would_carry_it(folder):
    rows = rows_of(trueup("report", "statement", "--participant", "L2", "--from", folder))
    bills = {row["line_item"]: row["bill_month"] for row in rows}
    # The correction was submitted on December 1. Reconciliations are billed two months on, and Schedule 9 at once.
    assert (bills["meter_correction_allocation"], bills["recon_energy"], bills["psi_1"]) == (
        "2025-12",
        "2026-01",
        "2025-11",
    )
    expected = {
        "meter-corrections": "2025-12",
        "allocations": "2025-12",
        "load-reconciliation": "2026-01",
        "schedule-9": "2025-11",
    }
    for name, bill in expected.items():
        assert set(cells(trueup("report", name, "--from", folder), "bill_month")) == {bill}


def test_an_item_that_the_registry_defines_has_its_own_title_and_number(tmp_path):
    item = {"type": "reconciliation_item", "id": "black_start", "name": "Black start", "bli": "1499"}
    rate = {"type": "billing_rate", "service": "black_start", "area": "RTO", "month": "2025-11", "rate": 3}
    run = settled(tmp_path, [*EVENTS, *small.RECONCILED, item, rate])

    statement = trueup("report", "statement", "--participant", "L2", "--from", run)
    assert "1499 Black start reconciliation 3.00" in cells(statement, "bli title amount")
    assert "1499" not in statement.stderr
    assert "recon_black_start 1499" in cells(trueup("report", "load-reconciliation", "--from", run), "line_item bli")
    with running_console([run]) as console:
        assert "Black start reconciliation" in [
            row["title"] for row in console.get("months/2025-11/runs/run")["line_items"]
        ]
        assert console.get("months/2025-11/runs/run/participants", line_item="recon_black_start")["total"] == 2
