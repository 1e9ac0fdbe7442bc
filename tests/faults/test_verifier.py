"""The verifier can fail: on outputs that are wrong in one way each, and on workers with a guard switched off."""

import hashlib
import random
import signal

import pytest

import trueup
from tests.faults import worker_faults
from tests.faults.changing_month import MONTH, ChangingMonth
from tests.faults.lane import Lane
from tests.faults.verifier import audit_problems, judge
from tests.support.settling import jsonl

STATEMENTS = [b"participant,line_item,ref,amount\nA,psi_1,,%s\n" % amount for amount in (b"10.00", b"12.50")]
DUE = {"first": STATEMENTS[0], "second": STATEMENTS[1]}


def _outputs():
    line = {"participant": "A", "line_item": "psi_1", "ref": ""}
    run = {"type": "run_completed", "lines": {"charges": 1, "allocations": 0}}
    return {
        "charges": [
            line | {"id": "a", "run": 1, "amount": "10.00", "previous": "0.00", "delta": "10.00"},
            line | {"id": "b", "run": 2, "amount": "12.50", "previous": "10.00", "delta": "2.50"},
        ],
        "allocations": [],
        "closes": [{"id": command, "outcome": "billed", "last_run": n} for n, command in enumerate(DUE)],
        "runs": [run | {"run": n, "digest": hashlib.sha256(text).hexdigest()} for n, text in enumerate(STATEMENTS, 1)],
    }


def test_right_outputs_are_clean():
    assert judge(_outputs(), STATEMENTS, DUE).is_clean


@pytest.mark.parametrize(
    ("spoil", "counts", "problem"),
    [
        (lambda o: o["charges"].pop(), (1, 0, 0), "run 2 states 1 charges, and has 0"),
        (lambda o: o["charges"].append(o["charges"][0]), (0, 1, 0), "came more than once"),
        (lambda o: o["charges"][1].update(delta="2.51"), (1, 1, 0), "balances differ"),
        (lambda o: o["charges"][1].update(previous="0.00"), (0, 0, 0), "do not follow"),
        (lambda o: o["runs"].pop(0), (0, 0, 0), "numbered [2]"),
        (lambda o: o["runs"].append(o["runs"][1]), (0, 0, 0), "numbered [1, 2, 2]"),
        (lambda o: o["runs"][1].update(digest="0"), (0, 0, 1), ""),
    ],
    ids=["lost", "doubled", "a cent off", "previous", "run missing", "run twice", "digest"],
)
def test_each_kind_of_wrong_output_is_reported(spoil, counts, problem):
    outputs = _outputs()
    spoil(outputs)
    verdict = judge(outputs, STATEMENTS, DUE)
    assert not verdict.is_clean
    assert (verdict.lost, verdict.doubled, verdict.digests_changed) == counts
    assert problem in "\n".join(verdict.problems)


@pytest.mark.parametrize(("outcome", "unbilled"), [("unchanged", 1), ("blocked", 0), ("failed", 0)])
def test_a_close_that_reports_success_with_money_due_is_reported(outcome, unbilled):
    outputs = _outputs()
    outputs["closes"].insert(1, {"id": "early", "outcome": outcome, "last_run": 1})
    verdict = judge(outputs, STATEMENTS, DUE | {"early": STATEMENTS[1]})
    assert (verdict.silently_unbilled, verdict.is_clean) == (unbilled, not unbilled)


@pytest.mark.parametrize(
    ("differences", "exit_status", "without_input", "problem"),
    [
        ([[], []], 0, set(), None),
        ([["gone"], []], 4, {1}, None),
        ([["gone"], ["wrong"]], 4, {1}, "of run 2: ['wrong']"),
        ([[], []], 4, {1}, "although its input is gone"),
        ([[]], 0, set(), "did not check runs [2]"),
        ([["gone"], []], 0, {1}, "exit status is 0"),
    ],
)
def test_the_audit_must_name_the_runs_that_lost_input_and_no_others(differences, exit_status, without_input, problem):
    closes = [{"run": run, "differences": found} for run, found in enumerate(differences, 1)]
    problems = list(audit_problems({"closes": closes, "other_differences": []}, exit_status, 2, without_input))
    assert [problem in found for found in problems] == ([True] if problem else [])


def test_the_expected_statement_is_that_of_settle(tmp_path):
    month = ChangingMonth(random.Random(1))
    month.add(month.first_events)
    first, revisions = month.statement(), month.revisions()
    month.add(revisions)
    assert {"meter_reading_5min", "lmp_5min"} <= {event["type"] for event in revisions}
    (tmp_path / "events.jsonl").write_bytes(jsonl(month.first_events + revisions))
    trueup.settle(tmp_path / "events.jsonl", str(MONTH), out=tmp_path / "out")
    assert first != month.statement() == (tmp_path / "out" / "statement.csv").read_bytes()


def test_without_fencing_a_publisher_that_wakes_up_doubles_lines(servers, prefix, tmp_path):
    with Lane(servers, prefix, tmp_path, size=2, guard_off="fencing") as lane:
        lane.steady()
        zombie = lane.spring("before_transaction", "freeze")
        lane.bill()
        assert lane.verdict().is_clean
        zombie.signal(signal.SIGCONT)
        assert lane.wait(lambda: lane.verdict().doubled, "the woken worker's lines")


def test_without_the_transaction_a_kill_doubles_lines(servers, prefix, tmp_path):
    with Lane(servers, prefix, tmp_path, guard_off="transaction") as lane:
        worker_faults.killed(lane, "inside_transaction")
        assert lane.verdict().doubled


def test_without_read_committed_an_aborted_transaction_changes_the_digest(servers, prefix, tmp_path):
    with Lane(servers, prefix, tmp_path, guard_off="read_committed") as lane:
        worker_faults.producer_aborts(lane)
        verdict = lane.verdict()
        assert verdict.digests_changed == 1 and verdict.lost and verdict.silently_unbilled == 1
        assert "the audit says of run 2" in lane.audit_problems()[0]
