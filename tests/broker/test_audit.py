"""The audit and the rerun, on release 0.1's stored topics, with something done to them. No worker runs."""

import json

import pytest

from models.errors import TrueupError
from models.market_calendar import Month
from processors.audit.runs import audit_runs
from processors.close.ledger import read_ledger, read_line, stray_token
from tests.formats.samples import SAMPLES, input_and_output, produce
from tests.support.deployment import Deployment
from trueup.runs.live import replay

MONTH = Month(2025, 11)


@pytest.fixture
def stored(servers, prefix, tmp_path):
    return Deployment(servers, prefix, tmp_path, partitions=1), input_and_output(SAMPLES[0])


def row_of(rows, topic, offset):
    return next(row for row in rows if (row["topic"], row["offset"]) == (topic, offset))


def differences(deployment):
    audit = audit_runs(deployment.topics, None, lambda done, total: None)
    return " | ".join([*(text for close in audit.closes for text in close.differences), *audit.other_differences])


def test_a_sound_run_passes(stored):
    deployment, rows = stored
    produce(deployment, rows)
    audit = json.loads(deployment.run("audit", "--json").stdout)
    assert audit["ok"]
    assert [(close["month"], close["run"], close["differences"]) for close in audit["closes"]] == [("2025-11", 1, [])]
    # The two ties' $440, and the supplier's $1,004.50 of reconciliations.
    assert (audit["closes"][0]["charges"], audit["closes"][0]["credits"]) == ("1444.50", "-1444.50")


def test_a_run_that_missed_a_record_is_neither_reproduced_nor_passed(stored):
    deployment, rows = stored
    # The sample has a reject here, before the run's cut and outside the offsets that the run says it used.
    revised = {"type": "lmp", "pnode": 1, "start": "2025-11-02T04:00:00Z", "total": 65, "congestion": 2, "loss": 0}
    row_of(rows, "lmp", 1)["value"] = json.dumps(revised | {"revision": 2})
    produce(deployment, rows)

    with pytest.raises(TrueupError, match="but its replay gives digest"):
        replay(deployment.topics, read_ledger(deployment.topics)[MONTH].runs[0])
    shown = deployment.run("audit", MONTH, status=4).stdout
    assert "2025-11, run 1: posted totals differ from the input's" in shown


def test_lines_that_were_doubled_altered_or_have_no_run_are_found(stored):
    deployment, rows = stored
    first, second = row_of(rows, "charges", 0), row_of(rows, "charges", 1)
    second["value"] = json.dumps(json.loads(second["value"]) | {"delta": "1.00"})
    stray = first | {"value": json.dumps(json.loads(first["value"]) | {"run": 2})}
    produce(deployment, [*rows, first, stray])

    found = differences(deployment)
    assert "posted 800.00 for 400.00" in found
    assert "sent more than once" in found
    assert "its lines' deltas add up to" in found
    assert "lines of run 2 of 2025-11" in found


def test_a_disowned_copy_of_a_line_is_passed_over_and_its_original_is_not(stored):
    deployment, rows = stored
    line, answer = row_of(rows, "charges", 0), row_of(rows, "closes", 0)
    answer["value"] = json.dumps(json.loads(answer["value"]) | {"disowned": [stray_token(read_line(line["value"]))]})
    produce(deployment, [*rows, line])
    assert differences(deployment) == ""
