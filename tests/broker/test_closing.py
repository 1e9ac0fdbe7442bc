"""Closes on one running worker. Each test has a month of its own."""

import json
import secrets
import shlex
import threading
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import ConfigResource

from models.market_calendar import Month
from models.outputs import AggregatePrices, Allocation, Charge, Reject, RuleSettings, RunCompleted
from processors.intake.replay import copy_state
from processors.intake.service import intake_progress
from processors.kafka.topics import FACTS, INPUTS, nested
from processors.view.status import read_status
from settlement.close import settle_facts
from settlement.rules import latest_version
from tests.support.deployment import Deployment
from tests.support.servers import wait_until
from tests.support.small_month import REGISTRY, correction, every_hour, hourly, posted
from trueup.local import free_port

PORT = free_port()


@pytest.fixture(scope="module")
def system(servers, tmp_path_factory):
    with Deployment(servers, f"t{secrets.token_hex(4)}.", tmp_path_factory.mktemp("closing")) as system:
        system.start_worker(TRUEUP_HTTP_PORT=str(PORT))
        system.send(REGISTRY)
        yield system


def route(path):
    with urllib.request.urlopen(f"http://127.0.0.1:{PORT}{path}", timeout=30) as reply:
        return reply.read().decode()


def runs(system, month):
    return [event for event in system.read("runs") if event["month"] == month]


def test_closing_again_bills_only_the_differences(system):
    month = "2024-01"
    system.send([*hourly(month), correction(month, "10"), correction(month, "4", meter="OUT")])
    outcomes = [system.close(month).outcome, system.close(month).outcome]
    system.send([correction(month, "12", 2)])
    outcomes += [system.close(month, preview=True).outcome, system.close(month).outcome]
    system.send([correction(month, "12", 3, withdrawn=True)])
    outcomes.append(system.close(month).outcome)

    assert outcomes == ["billed", "unchanged", "previewed", "billed", "billed"]
    charges, allocations = system.read("charges"), system.read("allocations")
    assert posted(charges, month) == [
        (1, "EAST", "OUT", "140.00", "0.00", "140.00"),
        (1, "EAST", "TIE", "350.00", "0.00", "350.00"),
        (1, "WEST", "TIE", "-350.00", "0.00", "-350.00"),
        (2, "EAST", "TIE", "420.00", "350.00", "70.00"),
        (2, "WEST", "TIE", "-420.00", "-350.00", "-70.00"),
        (3, "EAST", "TIE", "0.00", "420.00", "-420.00"),
        (3, "WEST", "TIE", "0.00", "-420.00", "420.00"),
    ]
    assert [(name, delta) for _, name, _, _, _, delta in posted(allocations, month)] == [
        ("EAST", "-70.00"),
        ("LSE", "-35.00"),
        ("WEST", "-35.00"),
    ]
    assert [run["run"] for run in runs(system, month)] == [1, 2, 3]
    for model, event in ((Charge, charges[0]), (Allocation, allocations[0]), (RunCompleted, runs(system, month)[0])):
        assert model.model_validate(event).model_dump(mode="json") == event


def test_an_aborted_transaction_is_not_billed(system):
    month = "2024-02"
    producer = system.producer(**{"transactional.id": f"{system.prefix}meters", "compression.type": "zstd"})
    producer.init_transactions(60)
    producer.begin_transaction()
    system.send([*hourly(month), correction(month, "10")], producer)
    producer.commit_transaction(60)
    producer.begin_transaction()
    system.send([correction(month, "999", 2), every_hour(month, "lmp", pnode="1", total="1", revision=2)], producer)
    producer.abort_transaction(60)

    assert system.close(month).result.load_weighted_price == "35.000000"
    assert [line[3] for line in posted(system.read("charges"), month)] == ["350.00", "-350.00"]


def test_a_close_waits_for_what_lies_behind_an_open_transaction(system):
    month = "2024-03"
    system.send(hourly(month))
    slow = system.producer(**{"transactional.id": f"{system.prefix}slow"})
    slow.init_transactions(60)
    slow.begin_transaction()
    system.send([correction(month, "999", 5)], slow)
    system.send([correction(month, "2")])
    commands = sum(system.topics.ends(["commands"]).values())
    with ThreadPoolExecutor() as pool:
        closing = pool.submit(system.close, month)
        wait_until(lambda: sum(system.topics.ends(["commands"]).values()) > commands, 60, "the command")
        slow.abort_transaction(60)
        assert [change.amount for change in closing.result().changes] == ["70.00", "-70.00"]


def test_two_closes_at_once_give_one_run(system):
    month = "2024-04"
    system.send([*hourly(month), correction(month, "10")])
    with ThreadPoolExecutor() as pool:
        outcomes = [answer.outcome for answer in pool.map(system.close, [month] * 3)]
    assert sorted(outcomes) == ["billed", "unchanged", "unchanged"]
    assert len(runs(system, month)) == 1


def test_a_close_has_an_exact_cut_while_a_producer_keeps_writing(system):
    month = "2024-05"
    system.send([*hourly(month), correction(month, "10")])
    first = system.topics.ends(["corrections"])["corrections", 0]
    done = threading.Event()

    def keep_correcting():
        producer, revision = system.producer(), 2
        while not done.is_set():
            system.send([correction(month, str(revision), revision)], producer)
            revision += 1

    with ThreadPoolExecutor() as pool:
        writing = pool.submit(keep_correcting)
        try:
            wait_until(lambda: system.topics.ends(["corrections"])["corrections", 0] > first, 60, "a correction")
            answers = [system.close(month) for _ in range(3)]
        finally:
            done.set()
        writing.result()
    for answer in (answer for answer in answers if answer.outcome == "billed"):
        # The record before the cut has revision n and n MWh, at $35.
        last_revision = answer.result.offsets["corrections"][0] - first + 1
        assert answer.changes[0].amount == f"{35 * last_revision}.00"
    assert "digests are equal" in system.run("rerun", month, "--run", 1).stdout


def test_a_scheduler_closes_by_command_and_an_overtaken_command_takes_nothing_back(system):
    month = "2024-06"
    system.send([*hourly(month), correction(month, "10")])
    old = system.close(month).result.offsets
    system.send([correction(month, "20", 2)])
    commands = [
        {"type": "close", "month": month, "id": "plain"},
        {"type": "close", "month": month, "id": "overtaken", "offsets": old},
        {"type": "close", "month": month, "id": "expired", "expires_at": "2020-01-01T00:00:00Z"},
        {"type": "close", "month": "June"},
    ]
    system.send_raw("commands", *map(json.dumps, commands))
    system.close(month, preview=True)
    answers = system.read("closes")[-5:-1]
    assert [answer["outcome"] for answer in answers] == ["billed", "unchanged", "failed", "failed"]
    assert "expired" in answers[2]["error"]
    assert "'June' is not a month" in system.read("rejects")[-1]["reason"]


def test_a_blocked_close_bills_nothing_and_names_its_causes(system):
    month = "2024-07"
    events = hourly(month)
    events[0]["total"][3:5] = [None, None]
    system.send([*events, correction(month, "10")])
    blocked = system.run("close", month, "--out", "blocked", status=3)
    assert "load bus 1 has no LMP for 2 hours: 2024-07-01T03:00-04:00 to 2024-07-01T04:00-04:00" in blocked.stdout
    assert "block,missing_lmp,1," in (system.folder / "blocked/findings.csv").read_text()
    assert not (system.folder / "blocked/statement.csv").exists()
    assert [event["type"] for event in runs(system, month)] == ["run_blocked"]
    assert posted(system.read("charges"), month) == []

    assert system.close(month, allow_gaps=True).result.settings.allow_gaps
    assert "digests are equal" in system.run("rerun", month, "--run", 1).stdout


def test_status_shows_running_averages_and_then_unbilled_changes(system):
    month = "2024-08"

    def state():
        system.wait_until_caught_up()
        known = read_status(system.settings).months[Month.parse(month)]
        return known.state, [day.day for day in known.changed_days]

    system.send(hourly(month))
    assert state() == ("open", [])
    system.close(month)
    system.send(hourly(month))
    assert state() == ("closed", [])
    system.send([{"type": "lmp", "pnode": 2, "start": "2024-08-09T12:00:00Z", "total": 764, "revision": 2}])
    assert state() == ("unbilled changes", [9])

    shown = json.loads(system.run("status", month, "--json").stdout)
    # Bus 2 has 743 hours at $20 and one at $764.
    assert [(average["pnode"], average["price"]) for average in shown["averages"]] == [
        ("1", "40.000000"),
        ("2", "21.000000"),
    ]
    assert shown["months"][0]["load_weighted_price"] == "35.250000"
    assert "Unbilled changes" in system.run("status", month).stdout
    assert system.close(month).outcome == "unchanged"
    assert state() == ("closed", [])


def test_aggregate_prices_are_published_once_and_again_where_they_change(system):
    month = "2024-09"

    def published():
        events = map(AggregatePrices.model_validate, system.read("aggregate_prices"))
        return [
            event
            for event in events
            if str(event.day).startswith(month) and (event.kind, event.id) == ("residual", "EAST")
        ]

    system.send(hourly(month))
    system.close(month)
    system.send([{"type": "lmp", "pnode": 1, "start": "2024-09-03T00:00:00-04:00", "total": 41, "revision": 2}])
    system.close(month)
    events = published()
    assert [event.day.day for event in events] == [*range(1, 31), 3]
    assert events[-1].total[:2] == ["41.000000", "40.000000"]
    assert events[-1].congestion_adjustment == ["0.000000"] * 24


def test_bad_records_go_to_rejects_and_the_worker_goes_on(system):
    month = "2024-10"
    good = {"type": "lmp", "pnode": 1, "start": "2024-10-01T04:00:00Z", "total": 40}
    bad = {
        b"{oops": "not JSON",
        b"\xff\xfe\x00": "not UTF-8",
        None: "tombstone",
        json.dumps(good | {"start": "2024-10-01T04:00:00"}).encode(): "has no offset",
        json.dumps(good | {"total": float("nan")}).encode(): "not a finite number",
        json.dumps(good | {"pnode": None}).encode(): "pnode: must be a string",
        json.dumps(good | {"type": "price"}).encode(): "is unknown",
        json.dumps(correction(month, "1")).encode(): "belongs on the corrections topic",
        b"[" * 200_000: "nested more than",
        b"\x02" * 990_000: "the limit is 262,144",
    }
    first = system.topics.ends(["lmp"])["lmp", 0]
    system.send_raw("lmp", *bad)
    system.send(hourly(month))
    assert system.close(month).result.load_weighted_price == "35.000000"

    rejects = [Reject.model_validate(event) for event in system.read("rejects") if event["topic"].endswith("lmp")]
    assert [reject.offset for reject in rejects] == list(range(first, first + len(bad)))
    assert all(reason in reject.reason for reason, reject in zip(bad.values(), rejects, strict=True))
    assert (rejects[0].original, rejects[1].original, rejects[1].encoding) == ("{oops", "//4A", "base64")
    assert f'trueup_rejects_total{{topic="{system.prefix}lmp"}} 10.0' in route("/metrics")
    assert "trueup_restarts 0.0" in route("/metrics")


def test_rejects_are_exported_to_be_mended_and_published_again(system):
    month = "2024-11"
    system.send([*hourly(month), correction(month, "10", submitted_at="2024-12-05T12:00:00")])
    assert system.close(month).result.lines.statement == 0
    listed = system.run("rejects", "--topic", "corrections", "--export", "mend.jsonl").stdout
    assert "1 rejected records" in listed
    file = system.folder / "mend.jsonl"
    file.write_text(file.read_text().replace("12:00:00", "12:00:00Z"))
    system.run("publish", file)
    assert [change.delta for change in system.close(month).changes] == ["350.00", "-350.00"]


def test_rerun_shows_what_a_new_close_would_change_and_reproduces_an_old_run(system):
    month = "2024-12"
    system.send([*hourly(month), correction(month, "10")])
    system.run("close", month, "--out", "closed")
    system.send([correction(month, "11", 2), every_hour(month, "lmp", pnode="1", total="80", revision=2)])
    system.run("rerun", month, "--out", "new")
    system.run("rerun", month, "--run", 1, "--out", "old")

    def file(name):
        return (system.folder / name).read_text()

    assert file("old/statement.csv") == file("closed/statement.csv")
    # (30 × 80 + 10 × 20) / 40 = $65, for 11 MWh.
    assert "EAST,meter_correction,TIE,715.00,350.00,365.00" in file("new/changes.csv")
    assert len(runs(system, month)) == 1
    assert "Its runs: 1" in system.run("rerun", month, "--run", 2, status=2).stderr


def test_a_close_bills_only_the_statement_that_was_previewed(system):
    month = "2023-01"
    system.send([*hourly(month), correction(month, "10")])
    previewed = system.run("close", month, "--preview", "--requested-by", "A. Lyst", "--reason", "it's <b>due</b>")
    printed = shlex.split(previewed.stdout.splitlines()[-1])
    system.send([correction(month, "12", 2)])

    refused = system.run(*printed[1:], status=3).stdout
    assert "2 lines have moved; records have come on corrections; the input of 2023-01-01 differs" in refused
    assert "350.00" in refused and "420.00" in refused
    assert posted(system.read("charges"), month) == []

    system.send([correction(month, "10", 3)])
    system.run(*printed[1:])
    run = runs(system, month)[-1]
    assert (run["run"], run["digest"], run["requested_by"], run["reason"]) == (
        1,
        printed[4],
        "A. Lyst",
        "it's <b>due</b>",
    )


def test_a_billed_month_stays_on_its_rules_until_it_is_moved(system):
    month = "2023-02"
    system.send([*hourly(month), correction(month, "10")])
    answers = [system.close(month, rules=1), system.close(month)]
    system.wait_until_caught_up()
    assert read_status(system.settings).months[Month.parse(month)].state == "closed"
    answers += [system.close(month, rules="latest"), system.close(month)]

    outcomes = [(answer.outcome, answer.result.rules_version) for answer in answers]
    assert outcomes == [("billed", 1), ("unchanged", 1), ("billed", latest_version()), ("unchanged", latest_version())]
    assert [run["lines"]["charges"] for run in runs(system, month)] == [2, 0]
    assert "no rules version 99" in system.close(month, rules=99).error
    assert "billed in the whole market's view" in system.close(month, members=["EAST"]).error


def test_a_copy_of_the_state_reads_little_of_other_months(system):
    month = Month.parse("2023-03")
    for each in (month + 1, month, month + 2):
        system.send(hourly(str(each)))
        system.wait_until_caught_up()
    totals = []
    cut = nested(system.topics.ends(INPUTS))
    facts = copy_state(system.topics, month.days, cut, lambda done, total: totals.append(total))
    assert settle_facts(facts, month, RuleSettings()).load_weighted_price == "35.000000"
    assert max(totals) < sum(system.topics.ends([FACTS]).values()) / 2


def test_topics_keep_what_they_must(system):
    def config(topic):
        resource = ConfigResource("topic", system.prefix + topic)
        entries = system.topics.admin.describe_configs([resource])[resource].result()
        return entries["cleanup.policy"].value, entries["retention.ms"].value

    assert {config(topic) for topic in ("registry", "lmp", "corrections", "charges", "runs")} == {("delete", "-1")}
    assert {config(topic)[0] for topic in ("internal.facts", "internal.sums", "rejects")} == {"compact"}


def test_the_worker_answers_probes_and_logs_json(system):
    system.send(hourly("2025-01"))
    system.close("2025-01")
    assert (route("/live"), route("/ready")) == ("ok\n", "ok\n")
    wait_until(lambda: 'trueup_completeness_ratio{month="2025-01"} 0.7' in route("/metrics"), 30, "completeness")
    assert f'trueup_lag_records{{topic="{system.prefix}lmp"}} 0.0' in route("/metrics")
    assert "trueup_close_seconds_count" in route("/metrics")
    assert "trueup_proof_seconds_sum" in route("/metrics")
    lines = [json.loads(line) for line in system.workers[0].log_file.read_text().splitlines()]
    assert all(line.keys() == {"at", "level", "logger", "message"} for line in lines)


def test_records_that_retention_removed_stop_a_rerun_and_a_rebuilt_close(deployment):
    month = "2025-02"
    worker = deployment.start_worker()
    deployment.send([*REGISTRY, *hourly(month), correction(month, "10")])
    deployment.close(month)
    for done in deployment.topics.admin.delete_records(
        [TopicPartition(f"{deployment.prefix}corrections", 0, 1)]
    ).values():
        done.result()

    refused = deployment.run("rerun", month, "--run", 1, "--out", "none", status=1)
    assert f"no result: {deployment.prefix}corrections/0 is empty, but 0 to 0 are needed" in refused.stderr
    assert not (deployment.folder / "none/statement.csv").exists()
    assert "Nothing was deleted" in deployment.run("rebuild", "--yes", status=1).stderr
    assert deployment.close(month).outcome == "unchanged"

    worker.stop()
    assert (worker.returncode, deployment.topics.members(deployment.topics.intake_group)) == (0, 0)
    deployment.run("rebuild", "--yes", "--accept-lost-input")
    deployment.start_worker()
    wait_until(lambda: intake_progress(deployment.topics, deployment.topics.epoch()), 60, "intake to start over")
    assert [cause.code for cause in deployment.close(month).result.causes] == ["lost_input"]
    deployment.send([correction(month, "10")])
    assert deployment.close(month, accept_lost_input=True).outcome == "unchanged"
    assert deployment.close(month).outcome == "unchanged"


def test_a_close_with_no_worker_says_so_and_leaves_no_command(deployment):
    assert "no worker is running" in deployment.run("close", "2025-03", status=1).stderr
    assert deployment.read("commands") == []


def test_with_the_runs_topic_gone_a_close_refuses_to_bill_again(deployment):
    month = "2025-04"
    worker = deployment.start_worker()
    deployment.send([*REGISTRY, *hourly(month), correction(month, "10")])
    deployment.close(month)
    worker.stop()
    deployment.topics.delete(["runs"])
    deployment.start_worker()
    answer = deployment.close(month)
    assert (answer.outcome, len(deployment.read("charges"))) == ("failed", 2)
    assert f"belongs to no run in {deployment.prefix}runs" in answer.error
