"""The checks of `trueup doctor`. None of them bills, and none disturbs a running worker."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, NamedTuple

from models.errors import TrueupError
from processors.kafka.acls import missing_acls
from processors.kafka.oauth import Tokens
from processors.kafka.topic_checks import check_and_mend, check_topics, read_cluster
from processors.kafka.topics import ALL_TOPICS, BLOCKS, Topics
from processors.kafka.transactions import TrialRefusedError, reported_trouble, require_transactions, try_a_transaction
from processors.settings import Settings
from processors.view.redis_view import eviction_policy, redis_address, try_a_write

Verdict = Literal["ok", "warning", "failed"]
_Findings = Iterator[tuple[Verdict, str]]


class Result(NamedTuple):
    check: str
    verdict: Verdict
    detail: str


def examine(settings: Settings, role: str, *, mend: bool) -> Iterator[Result]:
    """As far as `role` needs them. A check that fails does not stop the others."""
    try:
        if settings.uses_oauth:
            Tokens(settings).current()
            yield Result("token", "ok", f"{settings.oauth_token_url} gives one to {settings.oauth_client_id}")
        topics = Topics(settings)
        yield Result("brokers", "ok", f"{read_cluster(topics).brokers} up at {settings.brokers}")
    except TrueupError as error:
        yield Result("brokers", "failed", str(error))
    else:
        yield from _results("topics", partial(_topics, topics, mend))
        yield from _results("ACLs", partial(_acls, topics, role))
        if role == "worker":
            yield from _results("transactions", partial(_transactions, topics))
        if role in ("worker", "operator"):
            yield from _results("workers", partial(_workers, topics))
    if role in ("worker", "operator"):
        yield from _results("Redis", partial(_redis, settings, role))


def _results(check: str, findings: Callable[[], _Findings]) -> Iterator[Result]:
    try:
        for verdict, detail in findings():
            yield Result(check, verdict, detail)
    except TrueupError as error:
        yield Result(check, "failed", str(error))


def _topics(topics: Topics, mend: bool) -> _Findings:
    problems, existing = check_and_mend(topics) if mend else check_topics(topics), topics.existing()
    for problem in problems:
        advice = ". `trueup doctor --mend` or a worker does that" if problem.mend and not mend else ""
        yield "failed" if problem.stops_billing else "warning", problem.message(topics.settings.prefix) + advice
    if existing:
        topics.topic_ids(existing)
    if absent := ALL_TOPICS.keys() - existing:
        yield (
            "warning",
            f"{len(absent)} of {len(ALL_TOPICS)} are missing, or hidden from this login. Workers create them",
        )
    if existing and not problems:
        yield "ok", f"{len(existing)} have the partitions, cleanup, retention and replication that billing needs"
    wanted = topics.settings.partitions
    if "partitions" in topics.settings.model_fields_set and existing.get(BLOCKS, wanted) != wanted:
        yield "warning", f"partitions is {wanted}, but the state has {existing[BLOCKS]} until `trueup rebuild`"


def _acls(topics: Topics, role: str) -> _Findings:
    missing = missing_acls(topics, role)
    for acl in missing:
        yield "failed", f"the {role} role needs {acl.operation} on {acl.resource} {', '.join(acl.names)}"
    if not missing:
        yield "ok", f"this login may do what the {role} role needs"


def _transactions(topics: Topics) -> _Findings:
    require_transactions(topics)
    try:
        try_a_transaction(topics)
    except TrialRefusedError as error:
        yield "warning", f"they have a coordinator, but {error}"
    else:
        yield "ok", "a trial transaction went through, and left no record"


def _workers(topics: Topics) -> _Findings:
    if not (workers := topics.members(topics.intake_group)):
        yield "warning", "none is running. Start one with `trueup worker`"
    elif trouble := reported_trouble(topics):
        yield "failed", f"they cannot bill: {trouble}"
    else:
        yield "ok", f"{workers} running"


def _redis(settings: Settings, role: str) -> _Findings:
    policy = eviction_policy(settings)
    if role == "worker":
        try_a_write(settings)
    if policy:
        yield "warning", f"maxmemory-policy is {policy}, and an eviction leaves months unknown. Set it to noeviction"
    else:
        yield "ok", f"a single Redis at {redis_address(settings)}"
