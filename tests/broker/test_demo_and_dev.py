import json
import os
import re
import shlex
import signal
import subprocess
import sys

import psutil

from tests.support.servers import require_local_stack, wait_until
from trueup.local import ChildProcess, free_port

TRUEUP = [sys.executable, "-P", "-m", "trueup"]


def run(folder, *arguments, **env):
    done = subprocess.run(
        [*TRUEUP, *arguments], cwd=folder, env=os.environ | env, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_demo_gives_the_same_statement_with_kafka_and_without(tmp_path):
    require_local_stack()
    (tmp_path / "models").mkdir()
    (tmp_path / "models/__init__.py").write_text("raise SystemExit('the models of the user')")
    with_kafka = run(tmp_path, "demo", TRUEUP_BROKERS="127.0.0.1:1")
    without = run(tmp_path, "demo", "--out", "alone", TRUEUP_KAFKA_HOME=str(tmp_path / "no-kafka"))

    assert "Run 3 billed" in with_kafka
    assert "Kafka cannot run here" in without
    statement = (tmp_path / "trueup-demo/run-3/statement.csv").read_bytes()
    assert statement == (tmp_path / "alone/run-3/statement.csv").read_bytes()
    assert len(json.loads((tmp_path / "alone/run-3/run.json").read_text())["totals"]) == 25
    planted_fault = "TIE-00002: Against its check readings from the neighbour, it reads 33.3% too low."
    assert planted_fault in with_kafka and planted_fault in without
    assert "Meter correction" in run(tmp_path, *shlex.split(re.search(r"explain 2025-11 .*", with_kafka)[0]))


def test_dev_prints_its_settings_serves_a_close_and_leaves_no_process(tmp_path):
    require_local_stack()
    port = free_port()
    with ChildProcess([*TRUEUP, "dev", "--port", str(port)], tmp_path / "dev.log", cwd=tmp_path) as dev:
        dev.wait_for_log("\nready\n", 300)
        env = dict(re.findall(r"^(TRUEUP_\w+)=(.*)$", dev.log_file.read_text(), re.M))
        assert env["TRUEUP_BROKERS"] == f"127.0.0.1:{port}"
        run(tmp_path, "init", "november")
        run(tmp_path, "publish", "november", **env)
        assert "Billed run 1" in run(tmp_path, "close", "2025-11", **env)

        children = psutil.Process(dev.pid).children(recursive=True)
        assert len(children) >= 3
        dev.signal(signal.SIGINT)
        assert dev.wait(90) == 0
    wait_until(lambda: not any(child.is_running() for child in children), 30, "the servers to be gone")
    assert any((tmp_path / "trueup-data/dev").rglob("trueup.runs-0"))
