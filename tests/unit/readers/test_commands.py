"""`init`, `check` and `settle`, as a person runs them."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from models.errors import CloseBlockedError, InputError
from models.events import MODELS
from tests.unit.readers.reading import Read
from trueup.commands import check, init, settle

COMMANDS = {"init": init.command, "check": check.command, "settle": settle.command}


@pytest.fixture
def trueup(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, fails=None):
        name, *arguments = shlex.split(line)
        result = CliRunner().invoke(COMMANDS[name], arguments)
        assert type(result.exception) is (fails or type(None)), (result.exception, result.output)
        return result.output + str(result.exception or "")

    return run


def without_lines(path, unwanted):
    path = Path(path)
    path.write_text("".join(line for line in path.read_text().splitlines(True) if unwanted not in line))


def test_the_starter_has_every_event_type_and_settles_alike_as_csv_and_xlsx(trueup):
    for form, flag in (("csv", ""), ("xlsx", "--xlsx")):
        trueup(f"init {form} --month 2024-03 {flag}")
        trueup(f"settle {form} --month 2024-03 --out {form}/out")
    result = Read("csv")
    assert {row[0] for row in result.rows} | {document["type"] for document in result.documents} == set(MODELS)
    statement = Path("csv/out/statement.csv").read_text()
    assert statement == Path("xlsx/out/statement.csv").read_text()
    assert "2024-03,EAST,meter_correction,TIE1,120.5" in statement
    assert not re.search("^(block|warning)", Path("csv/out/findings.csv").read_text(), re.M)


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
            output = "".join(Path(c[4:]).read_text() if c.startswith("cat ") else trueup(c) for c in commands)
        else:
            assert all(line in output for line in body.splitlines()), output
            shown += 1
    assert shown >= 3
