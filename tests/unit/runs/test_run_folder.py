"""A folder opens from its stored working to the same settlement, and a changed or damaged one is found out."""

import hashlib
import json
import shutil
from dataclasses import fields
from datetime import date

import pytest
from msgspec import structs

from models.market_calendar import Month
from settlement.close import Settlement, settle_facts
from settlement.facts.registry_view import RegistryView
from tests.unit.explain import small_month as small
from tests.unit.explain.small_month import settled, trueup
from trueup.runs import folder as run_folders
from trueup.runs import working
from trueup.runs.folder import RunFolder
from trueup.runs.indexes import IndexesInMemory
from trueup.runs.settled_run import SettledRun

MONTH = Month(2025, 11)
DAY_FILE = f"facts/{small.DAY}.blocks"
EVENTS = [*small.EVENTS, *small.RECONCILED, *small.SCHEDULE_9]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("original"), EVENTS)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


@pytest.fixture
def settlings(monkeypatch):
    """One item for each time that a folder is settled again."""
    calls = []
    monkeypatch.setattr(run_folders, "settle_facts", lambda *given: calls.append(given) or settle_facts(*given))
    return calls


def statement(folder, status=0):
    return trueup("report", "statement", "--participant", "L2", "--from", folder, status=status)


def edit_record(folder, change):
    record = json.loads((folder / "run.json").read_text())
    change(record)
    (folder / "run.json").write_text(json.dumps(record))


def assert_stored_as_settled(path):
    opened = RunFolder(path)
    stored, record = opened.settlement, opened.record
    fresh = settle_facts(opened, MONTH, record.settings, record.rules_version)
    for field in fields(Settlement):
        if field.name not in ("statement", "registry", "totals"):
            assert getattr(stored, field.name) == getattr(fresh, field.name), field.name
    assert stored.statement.lines == fresh.statement.lines
    assert (stored.rules, stored.registry.documents) == (fresh.rules, fresh.registry.documents)
    for name in ("documents", "territories", "marks", "rates"):
        assert getattr(stored.totals, name) == getattr(fresh.totals, name), name
    for stored_day, fresh_day in zip(stored.totals.days, fresh.totals.days, strict=True):
        assert {name: getattr(stored_day, name) for name in fresh_day.__struct_fields__} == structs.asdict(fresh_day)
        assert stored_day.hourly_load_and_cost() == fresh_day.hourly_load_and_cost()
    views = [(stored.registry.in_month(MONTH), fresh.registry.in_month(MONTH))]
    views += [(stored.registry.on(day), fresh.registry.on(day)) for day in [*MONTH.days, date(2025, 12, 1)]]
    for stored_view, fresh_view in views:
        for field in fields(RegistryView):
            assert getattr(stored_view, field.name) == getattr(fresh_view, field.name), field.name
        for name, edc in fresh_view.edcs.items():
            assert stored_view.edcs[name].model_fields_set == edc.model_fields_set
    for name in ("territory_days", "territory_loads", "documents"):
        assert dict(getattr(opened.indexes, name)) == getattr(IndexesInMemory(fresh), name), name


def test_a_generated_month_is_stored_as_it_was_settled(tmp_path, settlings):
    trueup("generate", tmp_path / "input", "--scale", "0.002")
    trueup("settle", tmp_path / "input", "--month", MONTH, "--out", tmp_path / "run")
    assert_stored_as_settled(tmp_path / "run")
    assert not settlings


def test_a_registry_that_changes_within_the_month_is_stored_day_by_day(original, settlings):
    assert_stored_as_settled(original)
    assert not settlings


def test_a_blocked_month_is_stored_with_its_findings(tmp_path, settlings):
    blocked = settled(tmp_path, [*EVENTS, small.energy("A", 1, revision=2, withdrawn=True)], status=3)
    assert_stored_as_settled(blocked)
    assert "is blocked" in statement(blocked, status=3).error
    assert not settlings


@pytest.mark.parametrize("name", [DAY_FILE, "facts/registry.blocks", "working.bin", "statement.csv", "findings.csv"])
def test_one_changed_bit_is_found_out_even_in_a_file_that_the_command_does_not_need(folder, name):
    content = bytearray((folder / name).read_bytes())
    content[len(content) // 2] ^= 1
    (folder / name).write_bytes(content)
    assert f"{name} is changed or damaged" in statement(folder, status=2).error


def test_missing_facts_are_found_out(folder):
    (folder / DAY_FILE).unlink()
    assert f"{DAY_FILE}: No such file" in statement(folder, status=2).error


def test_other_facts_are_found_out_although_run_json_was_made_to_match(folder, tmp_path):
    other = settled(tmp_path, [*EVENTS, small.energy("A", 500, revision=2)]) / DAY_FILE
    shutil.copy(other, folder / DAY_FILE)

    def match(record):
        record["sha256"][DAY_FILE] = hashlib.sha256(other.read_bytes()).hexdigest()
        record["facts"][other.name] = other.stat().st_size

    edit_record(folder, match)
    assert "no longer give its statement" in statement(folder, status=1).error


def test_another_digest_in_run_json_is_found_out(folder):
    edit_record(folder, lambda record: record.update(digest="0" * 64))
    assert "no longer give its statement" in statement(folder, status=1).error


def test_a_folder_with_no_working_or_statement_is_settled_again(folder, settlings):
    before = statement(folder).stdout
    (folder / "working.bin").unlink()
    (folder / "statement.csv").unlink()
    assert (statement(folder).stdout, len(settlings)) == (before, 1)


def test_another_release_settles_the_folder_again(folder, settlings, monkeypatch):
    before = statement(folder).stdout
    monkeypatch.setattr(working, "code_digest", lambda: "of other code")
    assert (statement(folder).stdout, len(settlings)) == (before, 1)


def test_checksums_show_which_days_have_the_same_facts(original, tmp_path):
    corrected = settled(tmp_path, [*EVENTS, small.correction(20, revision=2)], "run")
    old, new = (SettledRun.of(RunFolder(path)) for path in (original, corrected))
    assert old.same_facts(new, date.fromisoformat(small.DAY))
    assert not old.same_facts(new, MONTH.first_day)
