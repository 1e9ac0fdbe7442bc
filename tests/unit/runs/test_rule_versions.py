"""A rule changes under a new version, and the stored version 1 run still opens as it was billed.

The sample's LSE reconciles 25 MWh at a loss factor of 2% and a regulation rate of $1: $24.50. The new version bills
regulation on MWh with losses, which is $25.00.
"""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import pytest

from models.market_calendar import Month
from settlement import rules
from settlement.close import settle_facts
from settlement.reconciliation import items
from tests.browser.consoles import running_console
from tests.unit.explain import small_month as small
from tests.unit.explain.small_month import as_json, rows_of, settled, trueup, written
from trueup import InputError, settle
from trueup.runs.folder import RunFolder, write_run_folder

SAMPLE = Path(__file__).parents[2] / "formats" / "v1" / "run-folder"
DIGEST = hashlib.sha256((SAMPLE / "statement.csv").read_bytes()).hexdigest()
NEW = rules.latest_version() + 1


@pytest.fixture
def new_version(monkeypatch):
    regulation = next(item for item in items.RATE_ITEMS if item.service == "regulation")
    changed = replace(regulation, with_losses=True, since_version=NEW)
    monkeypatch.setitem(rules.VERSIONS, NEW, replace(rules.VERSIONS[NEW - 1], version=NEW))
    monkeypatch.setattr(items, "RATE_ITEMS", (*items.RATE_ITEMS, changed))


@pytest.fixture
def under_the_new_version(new_version, tmp_path):
    """The sample's facts, settled with no version named."""
    facts = RunFolder(SAMPLE)
    settlement = settle_facts(facts, Month(2025, 11), facts.record.settings)
    write_run_folder(tmp_path / "new", settlement, facts, "settle", line_items={})
    return tmp_path / "new"


def regulation_in_statement(folder):
    rows = rows_of(trueup("report", "statement", "--participant", "LSE", "--from", folder))
    return next(row["amount"] for row in rows if row["line_item"] == "recon_regulation")


def regulation_explained(folder):
    (line,) = as_json("explain", "2025-11", "LSE", "--item", "recon_regulation", "--from", folder)["lines"]
    return line["explanation"]["value"]


def test_the_stored_run_is_reported_and_explained_to_its_own_digest(under_the_new_version):
    assert [regulation_in_statement(folder) for folder in (SAMPLE, under_the_new_version)] == ["24.50", "25.00"]
    assert [regulation_explained(folder) for folder in (SAMPLE, under_the_new_version)] == ["24.50", "25.00"]
    page = trueup("report", "statement", "--participant", "LSE", "--from", SAMPLE, "--format", "html").stdout
    assert DIGEST in page
    assert "Rules version 1" in page


def test_a_difference_between_versions_is_put_down_to_the_rules(under_the_new_version):
    assert as_json("diff", SAMPLE, SAMPLE)["changes"] == []
    changes = as_json("diff", SAMPLE, under_the_new_version)["changes"]
    assert {(change["participant"], change["line_item"], change["delta"], change["rules"]) for change in changes} == {
        ("LSE", "recon_regulation", "0.50", "0.50"),
        ("EAST", "recon_regulation", "-0.50", "-0.50"),
    }


def test_the_console_opens_each_run_under_its_own_version(under_the_new_version):
    with running_console([SAMPLE, under_the_new_version]) as console:
        assert [run["rules_version"] for run in console.get("months/2025-11")["runs"]] == [1, NEW]
        assert console.get("months/2025-11/runs/1/statement", participant="LSE")["digest"] == DIGEST


def test_a_folder_that_is_settled_again_keeps_its_version_when_a_later_one_comes(tmp_path, request):
    rate = {"type": "billing_rate", "service": "regulation", "area": "RTO", "month": "2025-11", "rate": 1}
    losses = {"type": "loss_factor", "edc": "E", "start": small.START, "factor": ["0.02"] * 24}
    folder = settled(tmp_path, [*small.EVENTS, *small.RECONCILED, rate, losses])
    (folder / "working.bin").unlink()
    request.getfixturevalue("new_version")
    rows = rows_of(trueup("report", "load-reconciliation", "--from", folder))
    assert {row["amount"] for row in rows if row["line_item"] == "recon_regulation"} == {"-0.98", "0.98"}


@pytest.mark.parametrize(("flag", "version"), [("1", 1), ("latest", NEW - 1)])
def test_settle_records_the_version_that_it_is_given(tmp_path, flag, version):
    folder = settled(tmp_path, small.EVENTS, "run", "--rules", flag)
    assert json.loads((folder / "run.json").read_text())["rules_version"] == version
    assert settle(tmp_path / "run.jsonl", "2025-11", rules=flag).rules_version == version


@pytest.mark.parametrize(
    ("flags", "says"),
    [(("--rules", "2"), "is under rules version 1"), (("--member", "LSE"), "is in the whole market's view")],
)
def test_a_run_is_never_opened_under_other_rules(flags, says):
    assert says in trueup("report", "allocations", "--from", SAMPLE, *flags, status=2).error


@pytest.mark.parametrize(
    ("given", "says"),
    [
        ({"rules": 99}, "no rules version 99"),
        ({"rules": 1, "members": "L2"}, "no member's view"),
        ({"members": [""]}, "empty"),
    ],
)
def test_python_callers_get_an_input_error(tmp_path, given, says):
    with pytest.raises(InputError, match=says):
        settle(written(tmp_path, small.EVENTS), "2025-11", **given)
