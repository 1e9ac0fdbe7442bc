"""`init`, `check` and `settle`, as a person runs them."""

import re
from pathlib import Path
from unittest.mock import ANY

import pytest

from models.errors import CloseBlockedError, InputError
from tests.unit.readers.samples import correction_xml, interval, meter_xml


def without_lines(path, unwanted):
    path = Path(path)
    path.write_text("".join(line for line in path.read_text().splitlines(True) if unwanted not in line))


def test_the_starter_settles_alike_as_csv_and_xlsx(trueup):
    for form, flag in (("csv", ""), ("xlsx", "--xlsx")):
        trueup(f"init {form} --month 2024-03 {flag}")
        trueup(f"settle {form} --month 2024-03 --out {form}/out")
    statement = Path("csv/out/statement.csv").read_text()
    assert statement == Path("xlsx/out/statement.csv").read_text()
    assert "2024-03,EAST,meter_correction,TIE1,120.5" in statement
    assert not re.search("^(block|warning)", Path("csv/out/findings.csv").read_text(), re.M)


@pytest.mark.parametrize(
    ("role", "month", "line"),
    [
        # 15.25 MWh at the generation-weighted average: Σ (50 + p)(29.5 + 2p) / Σ (50 + p) = 1,692,825 / 40,374.
        ("generator", "2025-11", "GENCO,meter_correction,1001,-15.250000,41.928593,-639.41"),
        # 24 hours of 1.25 MWh, with losses, at 0.045.
        ("supplier", "2025-11", "RETAIL,recon_schedule_9_3,C1,30.000000,0.045000,1.35"),
        ("supplier", "2022-03", "RETAIL,recon_day_ahead_scheduling_reserve,C1,29.400000,0.020000,0.59"),
        # 120.5 MWh at the published 43.125.
        ("edc", "2025-11", "EAST,meter_correction,TIE1,120.500000,43.125000,5196.56"),
    ],
)
def test_a_members_starter_settles_by_the_commands_that_init_prints(trueup, role, month, line):
    check, settle = re.findall("  trueup (.*)", trueup(f"init mine --as {role} --month {month}"))
    assert f"{month}: ready to settle for" in trueup(check)
    trueup(f"{settle} --out out")
    assert line in Path("out/statement.csv").read_text()
    assert not re.search("^(block|warning)", Path("out/findings.csv").read_text(), re.M)


def test_check_asks_a_member_only_for_what_its_own_lines_rest_on(trueup):
    trueup("init mine --as generator")
    assert "no load bus is registered" in trueup("check mine")
    without_lines("mine/rt_hrl_lmps.csv", "11/20/2025 5:00:00 AM,11/20")
    without_lines("mine/sched_9_10_rates.csv", "Per Invoice")
    month = trueup("check mine --member GENCO").partition("2025-11: not ready to settle\n")[2]
    missing = [line for line in month.splitlines() if line.startswith("  missing")]
    assert len(missing) == 2
    assert "psi_rate for psi_1" in month
    assert "1 hour: 2025-11-20T00:00-05:00" in month


def test_a_download_an_upload_and_one_line_give_a_generator_owner_its_priced_correction(trueup, save):
    times = [f"2025-11-20T{hour:02}:00:00Z" for hour in (5, 6, 7)]
    prices = f"datetime_beginning_utc,pnode_id,total_lmp_rt\n{times[0]},301,20\n{times[1]},301,60\n"
    readings = meter_xml(interval(*times[:2], 100) + interval(*times[1:], 300), meter="7")
    correction = correction_xml(10, meter="7").partition("<meterAccount>")[2]
    save(prices, "rt_hrl_lmps.csv")
    save(readings.replace("</pm:SubmittedMeterValues>", f"<meterAccount>{correction}"), "upload.xml")
    save("id,kind,party,counterparty,pnode\n7,generator,ME,EDC,301\n", "meter.csv")
    files = "rt_hrl_lmps.csv upload.xml meter.csv"
    trueup(f"settle {files} --month 2025-11 --member ME --submitted-at 2025-12-09 --allow-gaps --out out")
    # (100 × 20 + 300 × 60) / 400 = $50.
    assert Path("out/statement.csv").read_text().splitlines()[1:] == [
        "2025-11,ME,meter_correction,7,-10.000000,50.000000,-500.00"
    ]


def test_init_overwrites_nothing(trueup):
    Path("meters.csv").write_text("mine")
    assert "meters.csv is already there" in trueup("init .", InputError)
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_check_says_what_is_covered_and_what_is_missing(trueup):
    trueup("init month")
    assert "2025-11: the registry, load, its LMPs and the schedules are complete" in trueup("check month")
    without_lines("month/lmps.csv", "102,2025-11-02T01")
    without_lines("month/meters.csv", "TIE2")
    files, month = trueup("check month").split("2025-11: not ready to settle")
    gap = "missing  lmp of 102 for 2 hours: 2025-11-02T01:00-04:00 to 2025-11-02T01:00-05:00"
    assert "lmps.csv: a sheet of lmp\n  covers   lmp: 2,882 values of 101, 102, 201, 301" in files
    assert gap in files
    assert month.split("\n")[1:-1] == [f"  {gap}", "  missing  a registry entry for meter TIE2"]


def test_check_goes_on_past_a_refused_file(trueup, save):
    save("meter,month,mwh\nT1,2025-11,five\n", "a.csv")
    save("id,name\nP1,One\n", "b.csv")
    output = trueup("check a.csv b.csv", InputError)
    assert "a.csv, line 2: mwh: 'five' is not a finite number" in output
    assert "b.csv: a sheet of participant" in output


def test_a_blocked_month_writes_its_findings_and_gaps_can_be_allowed(trueup):
    trueup("init month --downloads")
    without_lines("month/rt_hrl_lmps.csv", "11/20/2025 5:00:00 AM,11/20")
    trueup("settle month --month 2025-11 --out out", CloseBlockedError)
    assert "block,missing_lmp,BC" in Path("out/findings.csv").read_text()
    assert not Path("out/statement.csv").exists()
    assert "Load-weighted average LMP" in trueup("settle month --month 2025-11 --allow-gaps")


def test_holidays_come_from_the_settings(trueup, save):
    trueup("init month --downloads")
    save("id,kind,party,counterparty\nT1,internal_tie,BC,PE\n", "month/meters.csv")
    save("meter,month,mwh\nT1,2025-11,10\n", "month/corrections.csv")
    line = "settle month --month 2025-11 --submitted-at 2025-12-31"
    assert "Statement: 2 lines" in trueup(line)
    save('holidays = ["2025-12-31"]', "trueup.toml")
    assert "Statement: 0 lines" in trueup(line)


def test_the_tutorial_gives_what_it_shows(trueup, save):
    page = (Path(__file__).parents[3] / "docs" / "tutorial.md").read_text("utf-8").partition("## Bill it")[0]
    output, shown = "", 0
    for kind, name, body in re.findall(r"```(sh|csv|text)(?: title=(\S+))?\n(.*?)```", page, re.S):
        if kind == "csv":
            save(body, name)
        elif kind == "sh":
            commands = [line.removeprefix("trueup ") for line in body.splitlines()]
            output = "".join(Path(c[4:]).read_text() if c.startswith("cat ") else trueup(c, ANY) for c in commands)
        else:
            assert all(line in output for line in body.splitlines()), output
            shown += 1
    assert shown >= 5
