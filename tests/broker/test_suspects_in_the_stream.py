import json
import re
from urllib.request import urlopen

import numpy as np

from tests.support.servers import wait_until
from tests.unit.suspects.series import HOURS, at, edc, faulty, flow, hourly, tie
from trueup.local import free_port


def test_two_workers_raise_one_alert_across_months_and_the_survivor_clears_it(deployment):
    ports = [free_port(), free_port()]
    workers = [
        deployment.start_worker(TRUEUP_HTTP_PORT=str(port), TRUEUP_DATA_DIR=str(deployment.folder / str(port)))
        for port in ports
    ]

    def standing(port):
        with urlopen(f"http://127.0.0.1:{port}/metrics") as reply:
            return float(re.search(r"^trueup_suspect_meters (.*)$", reply.read().decode(), re.M)[1])

    def last_alert(is_wanted, what):
        def found():
            alerts = deployment.read("alerts")
            return alerts[-1] if alerts and is_wanted(alerts[-1]) else None

        return wait_until(found, 150, what)

    # The last three days of November and the first two of December, which are on different partitions.
    true = flow(hours=HOURS + 48)
    true[: HOURS - 72] = np.nan
    read = faulty(true, HOURS - 30, lambda true: -true)
    deployment.send([*tie("T", read, true), *tie("HEALTHY", true, true, "C", None), *edc("C", true, lmp=30)])
    owed = [2 * true[HOURS - 30 : HOURS].sum(), 2 * true[HOURS:].sum()]

    def is_whole(alert):
        months = alert["months"]
        priced = len(months) == 2 and all(month["amount"] for month in months)
        return priced and np.allclose([float(month["mwh"]) for month in months], owed, rtol=0.11)

    raised = last_alert(lambda alert: is_whole(alert) and alert["since"] == at(HOURS - 30), "the alert")
    assert (raised["type"], raised["meter"], raised["kind"], raised["until"]) == ("suspect_meter", "T", "sign", None)
    wait_until(lambda: sorted(map(standing, ports)) == [0, 1], 60, "one worker to count the alert")

    deployment.wait_until_caught_up()
    (listed,) = json.loads(deployment.run("suspects", "--json").stdout)["suspects"]
    assert np.allclose([float(month["mwh"]) for month in listed["months"]], owed)

    watcher = [standing(port) for port in ports].index(1)
    workers[watcher].kill()
    survivor = ports[1 - watcher]
    wait_until(lambda: standing(survivor) == 1, 90, "the other worker to take over")
    deployment.send(hourly("meter_reading", true, meter="T", revision=2))
    cleared = last_alert(lambda alert: alert.get("reason") == "revised", "the clearing")
    assert cleared["type"] == "suspect_meter_cleared"
    assert {alert["key"] for alert in deployment.read("alerts")} == {"meter/T"}
    wait_until(lambda: standing(survivor) == 0, 30, "the metric to fall")
