"""Files settled in one process, and the same files through Kafka, give the same bytes."""

import csv
from decimal import Decimal
from pathlib import Path

import pytest

import trueup
from processors.view.status import read_status
from tests.scenarios.catalogue import SCENARIOS
from tests.support.outside_files import pjm_data
from trueup.generator import InventedMonth
from trueup.generator.sending import send_records

EXAMPLE = Path(__file__).parents[1] / "example-month"


def columns(path, *names):
    with path.open(newline="") as file:
        return sorted(tuple(row[name] for name in names) for row in csv.DictReader(file))


@pytest.mark.parametrize("workers", [1, 2])
def test_the_example_month_matches_to_the_cent_through_kafka(deployment, workers):
    for _ in range(workers):
        deployment.start_worker()
    deployment.run("publish", EXAMPLE / "events.jsonl")
    deployment.run("close", "2025-11", "--out", "closed")
    trueup.settle(EXAMPLE / "events.jsonl", "2025-11", out=deployment.folder / "settled")

    line = ("participant", "line_item", "ref")
    billed = sorted(
        tuple(event[name] for name in (*line, "delta"))
        for topic in ("charges", "allocations")
        for event in deployment.read(topic)
    )
    assert billed == columns(EXAMPLE / "expected-amounts.csv", *line, "amount")
    price = ("kind", "id", "price")
    assert columns(deployment.folder / "closed/prices.csv", *price) == columns(EXAMPLE / "expected-prices.csv", *price)
    for name in ("statement.csv", "prices.csv", "findings.csv"):
        assert (deployment.folder / "closed" / name).read_bytes() == (deployment.folder / "settled" / name).read_bytes()


def test_pjms_2019_files_give_the_published_price_through_kafka(deployment):
    files = [pjm_data() / "rt_hrl_lmps_rto_2019.csv", pjm_data() / "hrl_load_metered_rto_2019.csv"]
    deployment.start_worker()
    deployment.run("publish", *files)
    assert "29.8833 $/MWh" in deployment.run("close", "2019-03").stdout
    deployment.wait_until_caught_up(120)
    months = read_status(deployment.settings).months.values()
    year = sum(month.mwh * month.load_weighted_price for month in months) / sum(month.mwh for month in months)
    assert len(months) == 12
    assert abs(year - Decimal("27.32")) < Decimal("0.02")


def test_two_workers_on_shuffled_one_value_events_give_the_statement_of_settle(deployment):
    month = InventedMonth("2025-03", 0.002, seed=7)
    expected = trueup.settle(month.write_files(deployment.folder / "files"), "2025-03")
    deployment.start_worker(wait=False)
    send_records(deployment.topics, month.records("values", shuffled=True, bad_share=0.01))
    deployment.start_worker()
    run = deployment.close("2025-03").result
    assert (run.digest, run.lines.statement) == (expected.digest, len(expected.lines))
    assert run.totals.by_line_item.keys() == {line.line_item for line in expected.lines}


def test_the_three_closes_of_a_month_through_kafka(deployment):
    deployment.start_worker()
    for number, close in enumerate(SCENARIOS["three-closes"], 1):
        deployment.run("publish", *close.files)
        deployment.run("close", close.month, "--out", number)
        close.check_folder(deployment.folder / str(number))
    assert [run["run"] for run in deployment.read("runs")] == [1, 2, 3]
