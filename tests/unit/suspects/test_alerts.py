from datetime import date, timedelta

import numpy as np
import pytest

from models.alerts import SuspectRecord
from processors.alerts.decisions import alerts_due
from processors.alerts.evidence_feed import WATCHED_DAYS, EvidenceFeed
from processors.alerts.stored_evidence import packed_evidence
from processors.days.messages import namespace
from settlement.suspects.history import History
from settlement.suspects.search import find_suspects
from tests.support.settling import operating_days
from tests.unit.suspects.series import NOVEMBER, at, faulty, flow, generator, hourly, noisy, tie


def suspect(mwh="100", until=None, since=100, **names):
    month = {"month": "2025-11", "mwh": mwh, "amount": None}
    month |= dict.fromkeys(("file_by", "claim_by", "last_day"), NOVEMBER.last_day)
    fields = {"kind": "dead", "evidence": "edc_balance", "seen": "", "months": [month], **(names or {"meter": "T"})}
    return SuspectRecord(since=at(since), until=until and at(until), **fields)


class Topic:
    def __init__(self):
        self.sent = {}

    def after(self, *suspects, days=NOVEMBER.days, watched_from=date.min):
        alerts = list(alerts_due(self.sent, suspects, days, watched_from))
        self.sent |= {alert.key: alert for alert in alerts}
        return [getattr(alert, "reason", "raised") for alert in alerts]


def test_an_alert_is_raised_once_sent_again_on_news_and_cleared_once():
    topic = Topic()
    assert topic.after(suspect()) == ["raised"]
    assert topic.after(suspect("105")) == []
    assert topic.after(suspect("120")) == ["raised"]
    assert topic.after(suspect("130", until=200)) == ["ended"]
    assert topic.after(suspect("130", until=200)) == []
    assert topic.after(suspect("130", until=200), suspect(since=400)) == ["raised"]
    assert topic.after() == ["revised"]
    assert topic.after() == []
    assert list(topic.sent) == ["meter/T"]


def test_a_fault_that_began_and_ended_in_a_backlog_is_raised_and_cleared():
    assert Topic().after(suspect(until=200)) == ["raised", "ended"]


def test_the_key_stays_as_the_candidates_narrow():
    topic = Topic()
    for names in ({"candidates": ["T", "U", "V"]}, {"candidates": ["T", "U"]}, {"meter": "U"}):
        assert topic.after(suspect(**names)) == ["raised"]
    assert [alert.meter for alert in topic.sent.values()] == ["U"]


def test_nothing_is_cleared_for_want_of_its_days():
    topic = Topic()
    topic.after(suspect(), suspect(until=200, meter="OLD"))
    assert topic.after(days=NOVEMBER.days[10:]) == []
    assert topic.after(suspect(), watched_from=date(2026, 1, 1)) == []


def deliver(feed, day, alerted=(), epoch="e", spoil=False):
    packed = packed_evidence(day)
    chunks = [b"+" + packed[:40], b"+" + (packed[40:][::-1] if spoil else packed[40:]), b"."]
    for index, chunk in enumerate(chunks):
        feed.add(namespace(epoch) + f"{day.day}/evidence/{index}".encode(), chunk, alerted)


def test_torn_and_foreign_records_of_the_changelog_are_passed_over():
    (day,) = operating_days(tie("T", flow(), flow()), [date(2025, 11, 2)])
    feed = EvidenceFeed("e")
    deliver(feed, day, spoil=True)
    deliver(feed, day, epoch="another")
    for key in (None, b"junk", namespace("e") + b"2025-99-99/evidence/0", namespace("e") + b"2025-11-02/evidence/2"):
        feed.add(key, b".", ())
    assert not feed.days
    deliver(feed, day)
    assert feed.days[day.day].readings.mwh[0] == pytest.approx(flow()[24:49])


def test_a_meter_with_an_alert_keeps_its_healthy_past_when_the_watched_days_move_on():
    days = [NOVEMBER.first_day + timedelta(n) for n in range(WATCHED_DAYS + 20)]
    true = flow(hours=24 * len(days))
    # Without its first days this meter would seem 5% high all along, which is within an estimator's bias.
    events = generator("G", faulty(true, 240, lambda true: true * 1.1)) + tie("T", true, true)
    events += hourly("bus_energy", noisy(true, bias=0.05), pnode="GEN")
    feed = EvidenceFeed("e")
    for day in np.random.default_rng(1).permutation(operating_days(events, days)):
        deliver(feed, day, alerted={"G"})
    assert feed.watched_from == days[20]
    assert [feed.days[day].readings.names for day in days[19:21]] == [("G",), ("G", "T")]
    (found,) = find_suspects(History(feed.days.values()))
    assert (found.meters, found.episode.start, found.until) == (["G"], 240, None)
