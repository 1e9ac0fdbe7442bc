"""The close's decisions, and the record of what was billed, with no broker."""

from datetime import date

import pytest

from models.errors import InputError
from models.market_calendar import Month
from models.outputs import CloseAnswer, CloseCommand, RuleSettings, RunCompleted
from processors.close import decisions
from processors.close.billing_record import BillingRecord, MonthRecord
from processors.close.decisions import CloseFailedError
from settlement.rules import latest_version

MONTH = Month(2025, 11)
LMP, CORRECTIONS = ("lmp", 0), ("corrections", 0)
IDS = {"lmp": "a", "corrections": "b"}


def run(number=1, **fields):
    defaults = {
        "month": "2025-11",
        "run": number,
        "offsets": {"lmp": {0: 10}, "corrections": {0: 4}},
        "topic_ids": IDS,
        "rules_version": 1,
        "settings": {},
        "command": f"commands:{number}",
        "finding_counts": {},
        "warnings": [],
        "lines": {"charges": 0, "allocations": 0, "statement": 0},
        "totals": {"amount": "0.00", "delta": "0.00", "by_line_item": {}},
        "digest": "d",
        "load_weighted_price": "",
        "spans": {},
    }
    return RunCompleted.model_validate(defaults | fields)


def answer(outcome, offset, **fields):
    return CloseAnswer(command=f"commands:{offset}", month="2025-11", outcome=outcome, **fields)


def command(**fields):
    return CloseCommand(month="2025-11", **fields)


def record_of(*events):
    record = BillingRecord()
    for offset, event in enumerate(events):
        value = event if isinstance(event, bytes) else event.model_dump_json().encode()
        take = record.take_answer if isinstance(event, CloseAnswer) else record.take_run_event
        take(f"offset {offset}", value)
    return record


def test_a_first_close_takes_the_latest_rules_and_a_billed_month_stays_on_its_version():
    billed = MonthRecord([run()])
    assert decisions.rules_version(None, MonthRecord()) == latest_version()
    assert decisions.rules_version(None, billed) == 1
    assert decisions.rules_version("latest", billed) == latest_version()
    with pytest.raises(InputError):
        decisions.rules_version(None, MonthRecord([run(rules_version=latest_version() + 1)]))


@pytest.mark.parametrize(
    ("runs", "version", "has_changes", "outcome"),
    [(0, 1, False, "billed"), (1, 1, False, "unchanged"), (1, 1, True, "billed"), (1, 2, False, "billed")],
)
def test_a_run_is_issued_for_a_first_close_a_change_or_other_rules(runs, version, has_changes, outcome):
    record = MonthRecord([run()] * runs)
    assert decisions.outcome_of(command(), record, version, is_blocked=False, has_changes=has_changes) == outcome


def test_a_command_takes_the_workers_settings_only_where_it_gives_none():
    holidays, members = [date(2025, 12, 31)], ["B", "A"]
    assert decisions.settings_of(command(), holidays, members) == RuleSettings(holidays=holidays, members=("A", "B"))
    assert decisions.settings_of(command(holidays=(), members=()), holidays, members) == RuleSettings()


@pytest.mark.parametrize("members", [(), ("B",), ("A", "B")])
def test_a_month_is_never_closed_in_another_view(members):
    record = MonthRecord([run(settings={"members": ["A"]})])
    decisions.require_same_view(("A",), record)
    with pytest.raises(CloseFailedError, match="Give --member A"):
        decisions.require_same_view(members, record)


def test_a_cut_is_never_behind_the_last_close_nor_past_the_log():
    ends, overtaken = {LMP: 30, CORRECTIONS: 3}, command(offsets={"lmp": {0: 5}, "corrections": {0: 1}})
    record = MonthRecord([run()])
    assert decisions.cut_of(command(), ends, IDS, record) == ends
    assert decisions.cut_of(overtaken, ends, IDS, record) == {LMP: 10, CORRECTIONS: 3}
    assert decisions.cut_of(overtaken, ends, IDS | {"lmp": "new"}, record) == {LMP: 5, CORRECTIONS: 3}
    record.settled = answer("unchanged", 2, last_run=1, result=run(2, offsets={"lmp": {0: 20}}))
    assert decisions.cut_of(overtaken, ends, IDS, record)[LMP] == 20
    with pytest.raises(CloseFailedError, match="reaches 31"):
        decisions.cut_of(command(offsets={"lmp": {0: 31}}), ends, IDS, record)


def test_facts_are_lost_only_if_neither_the_old_cut_nor_the_new_one_has_them():
    last = run(control_totals={"lmp": "x", "corrections": "y", "rates": "z"})
    at_its_cut = {"lmp": "x", "corrections": "other", "readings": "new"}
    assert decisions.topics_with_lost_facts(last, at_its_cut, {"lmp": "more", "corrections": "y"}) == ["rates"]


def test_a_missing_run_is_a_doubt_and_a_copy_or_junk_is_only_named():
    record = record_of(run(1), b'{"type": "close"}', run(1), run(2))
    assert ([each.run for each in record.runs], len(record.foreign), record.doubts) == ([1, 2], 2, [])
    assert "where run 2 is due" in record_of(run(1), run(3)).doubts[0]


def test_an_answer_shows_that_a_month_was_billed_although_its_run_has_gone():
    assert "run 1 of 2025-11 was billed" in record_of(answer("billed", 1, result=run(1))).doubts[0]


def test_a_disowned_run_stays_disowned_for_whoever_reads_the_topics_later():
    events = [run(1), run(1, digest="of another system"), b'{"type": "run_completed"}', run(2)]
    tokens = [doubt.split()[-1] for doubt in record_of(*events).doubts]
    record = record_of(*events, answer("failed", 3, disowned=tokens))
    assert (len(tokens), record.doubts, [each.digest for each in record.month(MONTH).runs]) == (2, [], ["d", "d"])


def test_a_command_is_done_once_it_has_a_run_or_an_answer_and_a_copied_answer_changes_nothing():
    billed, unchanged = answer("billed", 1, result=run(1)), answer("unchanged", 2, last_run=1, result=run(2))
    assert record_of(run(1)).is_answered("commands", 1)
    record = record_of(run(1), billed, unchanged, billed)
    assert [record.is_answered(*position) for position in (("commands", 2), ("commands", 3), ("new", 0))] == [
        True,
        False,
        False,
    ]
    assert record.month(MONTH).last_close == unchanged.result
