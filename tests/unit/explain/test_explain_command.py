import shlex
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from decimal import Decimal

import pytest

from models.errors import TrueupError
from models.outputs import line_id
from tests.unit.explain import small_month as small
from tests.unit.explain.small_month import EVENTS, as_json, node, settled, trueup, values
from trueup.analysis.explain import explain
from trueup.runs.folder import RunFolder
from trueup.runs.settled_run import SettledRun

TIE = line_id("2025-11", 0, "E", "meter_correction", "T")
HOUR = "load/numerator/2025-11-05/E/2025-11-05T00:00-05:00"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    more = [small.lmp("A", 99, revision=0), small.correction(77, revision=2, submitted_at="2026-03-01T00:00:00Z")]
    return settled(tmp_path_factory.mktemp("explain"), [*EVENTS, *more, *small.RECONCILED, *small.SCHEDULE_9])


def test_a_correction_shows_its_formula_its_section_and_the_averages_two_sums(folder):
    line, average = node(folder, TIE), node(folder, TIE, "--path", "load")

    assert (line["value"], line["formula"]) == ("352.50", "10 MWh × 35.25 $/MWh")
    assert "3.6.1" in line["section"]
    assert values(average, "input") == {"numerator": "84600.000000", "denominator": "2400.000000"}


def test_a_late_revision_is_shown_as_refused_with_the_rule(folder):
    correction = node(folder, TIE)["facts"][0]

    assert correction["standing"]["place"]["line"] == len(EVENTS)
    assert [(other["revision"], other["status"]) for other in correction["others"]] == [(2, "refused")]
    assert "carries no claim" in correction["others"][0]["reason"]


def test_an_hour_opens_to_its_buses_with_their_records_and_superseded_revisions(folder):
    hour = node(folder, TIE, "--path", HOUR)

    assert values(hour, "piece") == {"A": "700.000000", "B": "600.000000", "C": "875.000000", "D": "1350.000000"}
    price = hour["children"][1]["facts"][1]
    assert price["standing"]["place"]["line"] == 1 + EVENTS.index(small.lmp("A", 35, hours=24))
    assert price["standing"]["place"]["file"].endswith("run.jsonl")
    assert [(other["status"], other["place"]["line"]) for other in price["others"]] == [("superseded", len(EVENTS) + 1)]


def test_a_share_shows_the_exact_share_and_the_cent_left_over(folder):
    lines = as_json("explain", "2025-11", "E", "--ref", "all_lses", "--from", folder)["lines"]

    share = lines[0]["explanation"]
    assert values(share, "piece") == {"exact": "-88.125000", "rounding": "0.005000", "cent": "-0.01"}
    assert values(share, "input") == {"pool": "-352.50", "load": "600.000000", "total_load": "2400.000000"}


def test_a_residual_reconciliation_shows_pjms_revised_price_and_adjustment(folder):
    line = line_id("2025-11", 0, "L2", "recon_congestion", "R")

    inputs = values(node(folder, line, "--path", "2025-11-05/2025-11-05T00:00-05:00"), "input")

    assert {key: value[:8] for key, value in inputs.items()} == {
        "delta": "1.000000",
        "price": "4.476744",
        "load": "60.00000",
        "adjustment": "0.064979",
    }


def test_json_for_a_participant_reaches_an_hourly_fact_with_no_more_flags(folder):
    lines = as_json("explain", "2025-11", "E", "--from", folder)["lines"]

    assert len(lines) > 2
    for line in lines:
        assert line["trail"][-1]["facts"][0]["start"].startswith("2025-11-05T"), line["line_item"]


def test_the_commands_that_are_offered_can_be_typed_even_for_ids_with_slashes_and_spaces(tmp_path):
    odd = "[red]T/1 $(x)%2F"
    events = [{key: odd if value == "T" else value for key, value in event.items()} for event in EVENTS]
    text = trueup("explain", "2025-11", "L1", "--from", settled(tmp_path, events, "a run"), "--limit", 2).stdout

    commands = [shlex.split(line)[1:] for line in text.splitlines() if line.startswith("    trueup ")]

    assert f"Correction of meter {odd}" in text
    assert ["fact bus_energy D" in trueup(*command).stdout for command in commands] == [True, True, True]


def test_pages_of_children_join_up_and_the_rest_is_added_up(folder):
    flags = ("--path", HOUR, "--limit", 3)
    pages = [node(folder, TIE, *flags, "--offset", offset) for offset in (0, 3)]

    assert [child["path"][-1] for page in pages for child in page["children"]] == ["factor", "A", "B", "C", "D"]
    assert "2,225.000000  the other 2 steps" in trueup("explain", TIE, "--from", folder, *flags).stdout


def test_a_line_that_has_gone_is_explained_by_its_withdrawal(tmp_path):
    folder = settled(tmp_path, [*EVENTS, small.correction(10, revision=2, withdrawn=True)])

    line = node(folder, line_id("2025-11", 2, "E", "meter_correction", "T"))

    assert (line["value"], line["facts"][0]["standing"]["value"]) == ("0.00", "withdrawn")


def test_an_hour_that_is_left_out_has_no_value(tmp_path):
    folder = settled(tmp_path, [*EVENTS, small.lmp("C", 25, revision=2, withdrawn=True)], "run", "--allow-gaps")

    assert values(node(folder, TIE, "--path", HOUR), "piece")["C"] == ""


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (("2025-10", "E"), "holds 2025-11"),
        (("2025-11", "l2"), "The nearest: L2"),
        (("2025-11", "E", "--run", 3), "no issued run"),
        (("2025-11", "E", "--item", "meter_corection"), "The nearest: meter_correction"),
        (("2025-11",), "L1"),
        ((TIE[:-1],), f"The nearest:\n  {TIE}"),
        ((TIE, "--path", "load/numerater"), "under load. The nearest: numerator"),
        (("2025-11", "E", "--path", "load"), "--path opens one line"),
        (("november",), "is not a line id"),
    ],
)
def test_what_is_unknown_is_answered_with_the_nearest(folder, arguments, says):
    assert says in trueup("explain", *arguments, "--from", folder, status=2).error


def test_a_participant_with_no_lines_is_told_so(folder):
    assert "IDLE has no lines" in trueup("explain", "2025-11", "IDLE", "--from", folder).stdout


def test_a_blocked_month_gives_its_cause(tmp_path):
    folder = settled(tmp_path, [*EVENTS, small.lmp("C", 25, revision=2, withdrawn=True)], status=3)

    assert "load bus C has no LMP" in trueup("explain", "2025-11", "E", "--from", folder, status=3).error


def test_pieces_that_miss_the_engines_amount_are_an_error_and_not_a_rounding(folder):
    run, key = SettledRun.of(RunFolder(folder)), ("E", "meter_correction", "T")
    averages = run.settlement.corrections[0].terms
    averages[0] = (1, replace(averages[0][1], cost=Decimal("84600.000001")))

    with pytest.raises(TrueupError, match=r"add up to 352\.500000004[0-9]*, not 352\.5$"):
        explain(run, key, ["load", "numerator"])


def test_threads_that_share_a_run_get_the_same_nodes(folder):
    run, key = SettledRun.of(RunFolder(folder)), ("E", "meter_correction", "T")

    with ThreadPoolExecutor(4) as pool:
        nodes = list(pool.map(lambda _: explain(run, key, HOUR.split("/")), range(8)))

    assert nodes == [explain(SettledRun.of(RunFolder(folder)), key, HOUR.split("/"))] * 8
