import pytest

from processors.kafka.topic_checks import Cluster, TopicState, problems_of
from processors.settings import Settings

KAFKA_DEFAULTS = {
    "cleanup.policy": "delete",
    "retention.ms": "604800000",
    "retention.bytes": "-1",
    "max.message.bytes": "1048588",
    "min.insync.replicas": "1",
    "unclean.leader.election.enable": "false",
}
FOR_EVER = KAFKA_DEFAULTS | {"retention.ms": "-1"}
ONE_BROKER = Cluster(1, {"default.replication.factor": "1", "min.insync.replicas": "1"})
THREE_REPLICAS = Cluster(3, {"default.replication.factor": "3", "min.insync.replicas": "2"})


def problems(topic, config, cluster=ONE_BROKER, replicas=1, overridden=(), **settings):
    return problems_of({topic: TopicState(1, replicas, config, frozenset(overridden))}, cluster, Settings(**settings))


@pytest.mark.parametrize(
    ("topic", "config", "mend"),
    [
        ("lmp", KAFKA_DEFAULTS, {"retention.ms": "-1"}),
        ("charges", FOR_EVER | {"cleanup.policy": "compact,delete"}, {"cleanup.policy": "delete"}),
        ("charges", FOR_EVER | {"unclean.leader.election.enable": "true"}, {"unclean.leader.election.enable": "false"}),
        ("runs", FOR_EVER, {"max.message.bytes": "4194304"}),
        ("internal.facts", KAFKA_DEFAULTS, {"cleanup.policy": "compact"}),
        ("internal.blocks", KAFKA_DEFAULTS | {"cleanup.policy": "compact"}, {"cleanup.policy": "delete"}),
    ],
)
def test_a_config_that_could_lose_a_record_stops_billing_until_it_is_mended(topic, config, mend):
    [problem] = problems(topic, config)
    assert (problem.stops_billing, problem.mend) == (True, mend)
    assert problems(topic, config | mend) == []


def test_what_an_operator_has_chosen_stays_where_no_bill_depends_on_it():
    assert problems("runs", FOR_EVER | {"max.message.bytes": "9000000"}) == []
    assert problems("internal.blocks", KAFKA_DEFAULTS | {"retention.ms": "1000"}, overridden=["retention.ms"]) == []
    [auto_created] = problems("aggregate_prices", KAFKA_DEFAULTS)
    assert (auto_created.stops_billing, auto_created.mend) == (False, {"cleanup.policy": "compact"})


def test_fewer_replicas_than_the_clusters_default_stop_billing_unless_the_setting_accepts_them():
    [problem] = problems("charges", FOR_EVER, THREE_REPLICAS, replicas=2)
    assert problem.stops_billing and not problem.mend and "default.replication.factor is 3" in problem.text
    assert problems("charges", FOR_EVER, THREE_REPLICAS, replicas=2, replication=2) == []


@pytest.mark.parametrize(("cluster", "settings"), [(THREE_REPLICAS, {}), (Cluster(3, {}), {"replication": 3})])
def test_too_few_replicas_in_sync_are_mended(cluster, settings):
    [problem] = problems("charges", FOR_EVER, cluster, replicas=3, **settings)
    assert problem.mend == {"min.insync.replicas": "2"}


@pytest.mark.parametrize(("replicas", "warning"), [(1, "replication factor 1"), (3, "min.insync.replicas=1")])
def test_a_clusters_own_weak_defaults_are_a_warning_and_are_left_alone(replicas, warning):
    [problem] = problems("charges", FOR_EVER, Cluster(3, ONE_BROKER.config), replicas)
    assert warning in problem.text and not problem.stops_billing and not problem.mend


def test_configs_that_may_not_be_read_are_one_warning():
    unreadable = dict.fromkeys(("lmp", "rates", "runs", "closes", "charges"), TopicState(1, 1, None))
    [problem] = problems_of(unreadable, Cluster(1, {}), Settings())
    assert not problem.stops_billing
    assert problem.message("t.").startswith("t.lmp, t.rates, t.runs, t.closes and 1 more: cleanup and retention")


def test_state_topics_with_different_partitions_stop_the_workers():
    states = {"internal.blocks": TopicState(8, 1, None), "internal.facts": TopicState(1, 1, None)}
    problem = problems_of(states, ONE_BROKER, Settings())[0]
    assert problem.stops_workers and "trueup rebuild" in problem.text
