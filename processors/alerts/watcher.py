"""The watcher: the one worker that holds the alerts topic looks for suspect meters in every worker's days.

It stores nothing. What it has sent is in the alerts topic and the evidence is in a changelog, so its successor reads
both and carries on. No bill waits for it, and no trouble of its own stops the worker.
"""

import logging
import time
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import datetime
from decimal import Decimal
from functools import cache
from typing import Annotated

import orjson
from confluent_kafka import Consumer, KafkaException, TopicPartition
from prometheus_client import Counter, Gauge
from pydantic import Field, TypeAdapter, ValidationError

from models.alerts import SuspectMeter
from models.errors import TrueupError
from models.market_calendar import EASTERN, Month
from models.outputs import RuleSettings
from processors.alerts.decisions import Alert, alerts_due, is_upheld
from processors.alerts.evidence_feed import EvidenceFeed
from processors.days.messages import unpack
from processors.intake.registry_feed import RegistryFeed
from processors.kafka import clients
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import SUMS, Topics
from processors.worker.service import Service, StoppingError
from settlement.arrays.day_summary import DaySummary
from settlement.close import Settlement, close_month
from settlement.suspects.history import History
from settlement.suspects.records import record_of
from settlement.suspects.search import find_suspects

SUSPECT_METERS = Gauge("trueup_suspect_meters", "Alerts that stand. Only the worker that watches counts any.")
ALERTS = Counter("trueup_alerts", "Events sent to the alerts topic.", ["type"])

_log = logging.getLogger("trueup.alerts")
_TOPIC = "alerts"
# The watcher rests so as to take no more than this share of one core, after a first burst of so many seconds.
_SHARE_OF_TIME = 0.03
_BURST = 0.5
# While this many records wait to be taken in, the days are about to change again, and the search waits too.
_BUSY_RECORDS = 5000
_LONGEST_WAIT = 300.0
_LOOK_EVERY = 2.0
_RETRY_AFTER = 10.0
_POLL = 0.2


class _RebalancedError(Exception):
    """Another worker may have watched meanwhile, so whoever is elected now reads everything afresh."""


class Watcher(Service):
    def __init__(self, topics: Topics, epoch: str, registry: RegistryFeed, backlog: Callable[[], int]) -> None:
        super().__init__("alerts")
        self._topics, self._epoch, self._registry, self._backlog = topics, epoch, registry, backlog
        self._is_elected = self._has_rebalanced = False
        # The processor time that has been rested for, and the moment at which that rest is over.
        self._counted = self._rested = 0.0

    def run(self) -> None:
        while True:
            try:
                self._stand_for_election()
            except StoppingError:
                raise
            except Exception as error:
                is_plain = isinstance(error, TrueupError | KafkaException)
                _log.warning("the watch for suspect meters starts over: %s", error, exc_info=not is_plain)
            self._is_elected = False
            SUSPECT_METERS.set(0)
            self.pause(_RETRY_AFTER)

    def _stand_for_election(self) -> None:
        topics = self._topics
        with closing(clients.consumer(topics.settings, topics.alerts_group)) as member:
            member.subscribe([topics.name(_TOPIC)], on_assign=self._on_assign, on_revoke=self._on_revoke)
            while True:
                with suppress(_RebalancedError):
                    if self._is_elected:
                        self._watch(member)
                    self._wait(member, _LOOK_EVERY)
                SUSPECT_METERS.set(0)

    def _on_assign(self, member: Consumer, assigned: list[TopicPartition]) -> None:
        # The group only elects. Nothing is read through it.
        member.assign([])
        self._is_elected, self._has_rebalanced = any(partition.partition == 0 for partition in assigned), True

    def _on_revoke(self, member: Consumer, revoked: list[TopicPartition]) -> None:
        self._is_elected, self._has_rebalanced = False, True

    def _wait(self, member: Consumer, seconds: float) -> None:
        """Polls the group at least once."""
        end = time.monotonic() + seconds
        while True:
            self.check()
            message = member.poll(min(max(end - time.monotonic(), 0), _POLL))
            if message is not None and (error := message.error()):
                raise clients.KafkaUnavailableError(f"cannot join {self._topics.alerts_group}: {clients.reason(error)}")
            if self._has_rebalanced:
                self._has_rebalanced = False
                raise _RebalancedError
            if time.monotonic() >= end:
                return

    def _rest(self, member: Consumer) -> None:
        """Called all through the work, so that neither intake nor a close waits long for Python's lock."""
        now, used = time.monotonic(), time.thread_time()
        self._rested = max(self._rested, now - _BURST / _SHARE_OF_TIME) + (used - self._counted) / _SHARE_OF_TIME
        self._counted = used
        if self._rested - now > _POLL:
            self._wait(member, self._rested - now)

    def _watch(self, member: Consumer) -> None:
        with RangeReader(self._topics, self.check) as reader:
            watch = _Watch(self._topics, self._epoch, self._registry, reader, lambda: self._rest(member))
            while True:
                patience = time.monotonic() + _LONGEST_WAIT
                while self._registry.version is None or (
                    self._backlog() > _BUSY_RECORDS and time.monotonic() < patience
                ):
                    self._wait(member, _POLL)
                if watch.read_days():
                    alerts = watch.search()
                    self._wait(member, 0)
                    watch.send(alerts)
                self._wait(member, _LOOK_EVERY)


class _Watch:
    """One term as the watcher."""

    def __init__(
        self, topics: Topics, epoch: str, registry: RegistryFeed, reader: RangeReader, rest: Callable[[], None]
    ) -> None:
        self._topics, self._registry, self._reader, self._rest = topics, registry, reader, rest
        self._feed = EvidenceFeed(epoch)
        self._positions = topics.starts([SUMS])
        self._producer = clients.AckedProducer(topics.settings)
        self._sent: dict[str, Alert] = {}
        adapter: TypeAdapter[Alert] = TypeAdapter(Annotated[Alert, Field(discriminator="type")])
        for message in reader.whole(_TOPIC):
            try:
                alert = adapter.validate_json(message.value() or b"")
            except ValidationError:
                _log.warning("offset %s of %s is no alert, and is passed over", message.offset(), message.topic())
            else:
                self._sent[alert.key] = alert
        self._count()

    def _count(self) -> None:
        SUSPECT_METERS.set(sum(isinstance(alert, SuspectMeter) for alert in self._sent.values()))

    def read_days(self) -> bool:
        """Says whether any day's evidence has changed since the last search."""
        ends = self._topics.ends([SUMS])
        alerted = {meter for alert in self._sent.values() if is_upheld(alert) for meter in alert.meters}
        spans = {partition: [(self._positions.get(partition, 0), end)] for partition, end in ends.items()}
        for message in self._reader.messages(spans):
            self._feed.add(message.key(), message.value(), alerted)
            self._rest()
        self._positions = ends
        return self._feed.has_changed

    def search(self) -> list[Alert]:
        feed, settings = self._feed, self._topics.settings
        feed.has_changed = False
        registry = self._registry.latest()
        rule_settings = RuleSettings(allow_gaps=True, holidays=settings.holidays, members=settings.members)

        @cache
        def so_far(month: Month) -> Settlement | None:
            days = []
            for day in sorted(feed.summaries.keys() & month.days):
                days.append(unpack(feed.summaries[day], DaySummary))
                self._rest()
            return close_month(month, days, registry, rule_settings) if days else None

        def price(month: Month, meter: str) -> Decimal | None:
            entry = registry.in_month(month).meters.get(meter)
            return settlement.price_of(entry) if entry and (settlement := so_far(month)) else None

        today = datetime.now(EASTERN).date()
        suspects = find_suspects(History(feed.days.values()), self._rest)
        records = [record_of(suspect, price, today, settings.holidays) for suspect in suspects]
        return list(alerts_due(self._sent, records, feed.days_seen, feed.watched_from))

    def send(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            self._producer.send(self._topics.name(_TOPIC), orjson.dumps(alert.as_json()), alert.key.encode(), 0)
        self._producer.flush()
        for alert in alerts:
            self._sent[alert.key] = alert
            ALERTS.labels(alert.type).inc()
        self._count()
