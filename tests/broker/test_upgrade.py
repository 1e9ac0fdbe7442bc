"""From release 0.1 to this one, with the old release's own workers."""

from confluent_kafka import TopicPartition

from tests.support.released import released_environment
from tests.support.small_month import REGISTRY, correction, every_hour, hourly, posted

MONTH = "2024-01"


def test_an_upgrade_bills_nothing_by_itself_and_loses_nothing(deployment):
    released = released_environment(deployment.folder / "released")
    old = deployment.start_worker(**released)
    # Release 0.1 ignores `agreed`, and rejects `ehv_losses`.
    disputed = every_hour(MONTH, "load_schedule", contract="C", mwh="20", revision=2, agreed=False)
    losses = every_hour(MONTH, "ehv_losses", edc="WEST", mwh="0")
    deployment.send([*REGISTRY, *hourly(MONTH), disputed, losses, correction(MONTH, "4", meter="OUT")])
    assert deployment.close(MONTH).result.rules_version == 1
    assert "would ignore expect" in deployment.run("close", MONTH, "--expect", "0" * 64, status=1).stderr
    # From here on only the old state holds the first correction.
    for deleted in deployment.topics.admin.delete_records(
        [TopicPartition(f"{deployment.prefix}corrections", 0, 1)]
    ).values():
        deleted.result()

    deployment.start_worker()
    side_by_side = deployment.close(MONTH)
    assert (side_by_side.outcome, bool(side_by_side.result.control_totals)) == ("unchanged", True)
    deployment.send([correction(MONTH, "10")])
    second = deployment.close(MONTH)
    assert (second.result.rules_version, [change.delta for change in second.changes]) == (1, ["350.00", "-350.00"])

    old.stop()
    assert deployment.close(MONTH).outcome == "unchanged"
    assert deployment.close(MONTH, rules="latest").outcome == "billed"
    # Version 2 does not admit the disputed schedule, so the supplier has 10 of the 40 MWh that share $140, not 20.
    assert [line for line in posted(deployment.read("allocations"), MONTH) if line[1] == "LSE"] == [
        (1, "LSE", "all_lses", "-70.00", "0.00", "-70.00"),
        (3, "LSE", "all_lses", "-35.00", "-70.00", "35.00"),
    ]
