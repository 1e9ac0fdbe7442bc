"""Records a sample of every stored format: `python -m tests.formats.record tests/formats/v3`.

Name the folder after the state's version, and record it only for a new release. An old sample is what users have, and
is never recorded again.
"""

import base64
import json
import shutil
import sys
import tempfile
from pathlib import Path

import msgspec

from models.market_calendar import Month
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import INPUTS, INTERNALS, OUTPUTS, SUMMARIES, SUMS
from processors.view.redis_view import RedisReader
from tests.support.deployment import Deployment
from tests.support.servers import wait_until
from tests.support.small_month import correction
from trueup.local import LocalStack

MONTH = "2025-11"
DAY = {"from": "2025-11-02", "until": "2025-11-02"}
START = "2025-11-02T00:00:00-04:00"
IN_TIME = "2025-12-05T12:00:00Z"


def events():
    """One 25-hour day of every feed. The tie's 10 MWh at $40 are $400, and 25 reconciled MWh × 0.98 × $38 are $931."""
    day = {"start": START}
    return [
        *({"type": "participant", "id": name} for name in ("EAST", "WEST", "LSE")),
        {"type": "edc", "id": "EAST", "zone": "Z", **DAY},
        {"type": "pnode", "id": "1", "kind": "load", "edc": "EAST", **DAY},
        {"type": "meter", "id": "TIE", "kind": "internal_tie", "party": "EAST", "counterparty": "WEST", **DAY},
        {"type": "meter", "id": "OUT", "kind": "external_tie", "party": "WEST", **DAY},
        {"type": "contract", "id": "C", "edc": "EAST", "lse": "LSE", **DAY},
        {"type": "lmp", "pnode": 1, "total": [40] * 25, "congestion": [2] * 25, "loss": [0] * 25, **day},
        {"type": "bus_energy", "pnode": 1, "mwh": [30] * 25, **day},
        {"type": "meter_reading", "meter": "TIE", "mwh": [20] * 25, **day},
        {"type": "meter_reading", "meter": "TIE", "mwh": 99, "revision": 2, "agreed": False, **day},
        {"type": "load_schedule", "contract": "C", "mwh": [10] * 25, **day},
        {"type": "loss_factor", "edc": "EAST", "factor": ["0.02"] * 25, **day},
        {"type": "load_reconciliation", "contract": "C", "kwh": [1000] * 25, "submitted_at": IN_TIME, **day},
        {"type": "billing_rate", "service": "regulation", "area": "RTO", "day": "2025-11-02", "rate": 1},
        {"type": "ehv_losses", "edc": "EAST", "mwh": [0] * 25, **day},
        {"type": "check_reading", "meter": "TIE", "mwh": [20] * 25, "source": "telemetry", **day},
        {"type": "lmp_5min", "pnode": 1, "total": [40] * 300, **day},
        {"type": "meter_reading_5min", "meter": "TIE", "mw": [20] * 300, **day},
        {"type": "adjusted_rate", "pnode": 1, "congestion": [0] * 25, "loss": [0] * 25, **day},
        {"type": "market_figure", "month": MONTH, "name": "load_weighted_lmp", "value": 40},
        {"type": "reconciliation_item", "id": "new_service", "bli": "1499"},
        {"type": "billing_rate", "service": "new_service", "area": "RTO", "month": MONTH, "rate": 2},
        correction(MONTH, "10"),
        correction(MONTH, "1", meter="OUT"),
    ]


def dump(deployment):
    with RangeReader(deployment.topics) as reader:
        for topic in [*INPUTS, *OUTPUTS, *INTERNALS.keys() - {SUMMARIES}]:
            for message in reader.whole(topic):
                key, value = (part and base64.b64encode(part).decode() for part in (message.key(), message.value()))
                position = {"topic": topic, "partition": message.partition(), "offset": message.offset()}
                yield json.dumps({**position, "key": key, "value": value}) + "\n"


def sums_are_saved(deployment):
    with RangeReader(deployment.topics) as reader:
        saved = {message.value() for message in reader.whole(SUMS)}
    return all(msgspec.json.encode(view) in saved for view in RedisReader(deployment.settings).days(Month.parse(MONTH)))


def record(folder):
    folder.mkdir()
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalStack(scratch) as stack,
        Deployment(stack, "trueup.", scratch, partitions=1) as deployment,
    ):
        deployment.send(events())
        deployment.send_raw("lmp", b"not an event")
        worker = deployment.start_worker()
        deployment.wait_until_caught_up()
        deployment.run("close", MONTH, "--out", folder.resolve() / "run-folder")
        wait_until(lambda: sums_are_saved(deployment), 60, "the sums to reach their changelog")
        worker.stop()
        (folder / "topics.jsonl").write_text("".join(dump(deployment)))
        epoch = deployment.topics.epoch()
        state = next(deployment.settings.data_dir.rglob(epoch))
        # RocksDB's own log names the machine, and is no part of the format.
        shutil.copytree(state, folder / "state" / epoch, ignore=shutil.ignore_patterns("LOG*", "LOCK", "*-backups"))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
