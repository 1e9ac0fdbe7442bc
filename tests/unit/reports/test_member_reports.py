"""L2 of the small month settles its own bill from its own data and the whole market's exported figures."""

from decimal import Decimal

import pytest

from tests.browser.consoles import running_console
from tests.unit.explain import small_month as small
from tests.unit.explain.small_month import rows_of, settled, trueup, written
from trueup import settle

CONTRACT = next(event for event in small.registry() if event.get("id") == "R")
OWN_DATA = [CONTRACT, small.schedule("R", 60, hours=24), small.reconciled("R", 1000), small.usage("L2", 300)]


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("market"), [*small.EVENTS, *small.RECONCILED, *small.SCHEDULE_9])


@pytest.fixture(scope="module")
def member(market, tmp_path_factory):
    parent = tmp_path_factory.mktemp("member")
    trueup("report", "market-figures", "--from", market, "--out", parent / "figures.csv")
    return settled(parent, OWN_DATA, "run", parent / "figures.csv", "--member", "L2")


def report(name, folder, *flags):
    return trueup("report", name, "--from", folder, *flags)


@pytest.mark.parametrize("name", ["figures.csv", "figures.jsonl"])
def test_the_exported_figures_give_a_member_its_lines(market, tmp_path, name):
    report("market-figures", market, "--out", tmp_path / name)
    month = settle([written(tmp_path, OWN_DATA), tmp_path / name], "2025-11", members=["L2"])
    whole = rows_of(report("statement", market, "--participant", "L2"))
    assert {line.line_item: line.amount for line in month.lines} == {
        r["line_item"]: Decimal(r["amount"]) for r in whole
    }
    assert month.members == ("L2",)


def test_the_figures_are_those_of_pjms_example(market):
    rows = rows_of(report("market-figures", market, "--revision", 3))
    figures = {(row["name"], row["id"]): row["value"] for row in rows if row["type"] == "market_figure"}
    assert figures["load_weighted_lmp", ""] == "35.25"
    assert (figures["pool_amount", "all_lses"], figures["pool_load", "all_lses"]) == ("-352.5", "2400")
    prices = [(row["pnode"], row["start"], row["total"]) for row in rows if row["type"] == "lmp"]
    assert (len(prices), prices[-1]) == (24, ("E_RESID_AGG", "2025-11-05T23:00:00-05:00", "34.411765"))
    assert {row["revision"] for row in rows} == {"3"}


def test_figures_do_not_come_from_a_members_run(member):
    assert "member's view" in trueup("report", "market-figures", "--from", member, status=2).error


@pytest.mark.parametrize("name", ["statement", "allocations", "load-reconciliation", "schedule-9", "load-charges"])
def test_a_member_sees_its_rows_of_the_whole_markets_report_and_no_others(market, member, name):
    flags = ("--participant", "L2") if name == "statement" else ()
    whole = [row for row in rows_of(report(name, market, *flags)) if row["participant"] == "L2"]
    columns = [column for column in ("participant", "line_item", "ref", "amount") if column in whole[0]]
    found = rows_of(report(name, member))
    assert [[row[column] for column in columns] for row in found] == [[row[c] for c in columns] for row in whole]


def test_what_a_member_cannot_know_of_schedule_9_is_empty(member):
    assert {(row["cost"], row["total_usage"]) for row in rows_of(report("schedule-9", member))} == {("", "")}


def test_a_supplier_sees_the_published_prices_and_has_no_factors(member):
    first = rows_of(report("adjusted-rates", member))[0]
    assert (first["total"], first["congestion_adjustment"], first["total_adjustment"]) == ("34.411765", "0.064979", "")
    assert "no load bus" in trueup("report", "distribution-factors", "--from", member, status=2).error


def test_another_participants_statement_is_refused(member):
    result = trueup("report", "statement", "--participant", "E", "--from", member, status=2)
    assert "the member's view of L2" in result.error


def test_a_report_settles_files_in_the_members_view(member):
    files = member.parent / "run.jsonl", member.parent / "figures.csv"
    from_files = trueup("report", "allocations", *files, "--month", "2025-11", "--member", "L2")
    assert from_files.stdout == report("allocations", member).stdout


def test_the_console_shows_a_members_run(member):
    with running_console([member]) as console:
        (run,) = console.get("months/2025-11")["runs"]
        participants = console.get("months/2025-11/runs/run/participants")["rows"]
        lines = console.get("months/2025-11/runs/run/statement", participant="L2")["rows"]
        explained = [console.get(f"months/2025-11/runs/run/lines/{line['id']}")["node"]["value"] for line in lines]
        feeds = {feed["feed"]: feed for feed in console.get("months/2025-11/completeness")["feeds"]}
        assert console.get("months/2025-11/nodes")["rows"] == []
    assert (run["view"], run["settings"]["members"]) == ("member", ["L2"])
    assert [row["participant"] for row in participants] == ["L2"]
    assert explained == [line["amount"] for line in lines]
    assert (feeds["load_schedule"]["present"], feeds["bus_energy"]["expected"]) == (24, 0)
