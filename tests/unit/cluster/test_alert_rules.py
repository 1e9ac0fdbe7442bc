import re
import shutil
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import yaml
from prometheus_client import REGISTRY

import processors.worker.process  # noqa: F401  It defines every metric.
from processors.worker import metrics
from tests.support.servers import unavailable

ROOT = Path(__file__).parents[3]
[GROUP] = yaml.safe_load((ROOT / "monitoring/alerts.yml").read_text("utf-8"))["groups"]
RULES = GROUP["rules"]


def test_every_alert_fires_when_it_should_and_not_before():
    if not shutil.which("promtool"):
        unavailable("promtool is not on PATH. Debian has it in the package prometheus or promtool")
    cases = ROOT / "monitoring/alerts.test.yml"
    done = subprocess.run(["promtool", "test", "rules", cases], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert set(re.findall(r"alertname: (\w+)", cases.read_text("utf-8"))) == {rule["alert"] for rule in RULES}


def test_every_alert_points_to_its_own_cure_in_the_runbook():
    headings = re.findall(r"^### (Trueup\w+)$", (ROOT / "docs/runbook.md").read_text("utf-8"), re.M)
    assert {rule["alert"]: rule["annotations"]["runbook"] for rule in RULES} == {
        heading: f"docs/runbook.md#{heading.lower()}" for heading in headings
    }


def test_the_rules_use_only_metrics_that_a_worker_has():
    served = {family.name + "_total" * (family.type == "counter") for family in REGISTRY.collect()}
    assert {name for rule in RULES for name in re.findall(r"trueup_\w+", rule["expr"])} <= served


def test_a_month_ends_at_midnight_in_eastern_time():
    metrics.COMPLETENESS.labels("2025-11").set(0.5)
    end = REGISTRY.get_sample_value("trueup_month_end_timestamp_seconds", {"month": "2025-11"})
    assert end == datetime(2025, 12, 1, 5, tzinfo=UTC).timestamp()
