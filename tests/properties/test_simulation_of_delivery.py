"""However a month's facts are cut up, ordered, repeated or redelivered, its close is the same."""

import random
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest

from models.blocks import Block, by_feed
from models.decoding import decode_records
from models.events import INPUT_TOPICS, TOPIC_OF
from models.fact_store import MemoryFacts
from models.market_calendar import Month
from models.outputs import RuleSettings
from settlement.close import settle_facts
from tests.support.months import random_month
from tests.support.settling import blocks_of, outcome, record, settle

SEEDS = range(100, 103)


@cache
def baseline(seed):
    built = random_month(seed, gaps=True, version=2)
    settlement = settle(built.events, built.month, allow_gaps=True)
    assert settlement.statement.lines
    return built, outcome(settlement)


def close(facts, built):
    return outcome(settle_facts(facts, Month.parse(built.month), RuleSettings(allow_gaps=True)))


def cut_up(event, chance, longest):
    """The same facts in shorter lists. A list of one becomes a bare number."""
    lists = {name: value for name, value in event.items() if isinstance(value, list) and "start" in event}
    if not lists:
        yield event
        return
    step = timedelta(minutes=5 if event["type"].endswith("_5min") else 60)
    first, count = 0, len(next(iter(lists.values())))
    while first < count:
        end = min(count, first + chance.randint(1, longest))
        start = (datetime.fromisoformat(event["start"]) + first * step).isoformat()
        piece = {name: values[first] if end == first + 1 else values[first:end] for name, values in lists.items()}
        if None not in piece.values():
            yield {**event, **piece, "start": start}
        first = end


@pytest.mark.parametrize("seed", SEEDS)
def test_order_and_repeats_change_nothing(seed):
    (built, expected), chance = baseline(seed), random.Random(seed)
    events = built.events + chance.choices(built.events, k=len(built.events))
    chance.shuffle(events)

    assert outcome(settle(events, built.month, allow_gaps=True)) == expected


@pytest.mark.parametrize(("seed", "longest"), list(zip(SEEDS, (1, 3, 30), strict=True)))
def test_the_split_into_lists_single_values_and_batches_changes_nothing(seed, longest):
    (built, expected), chance = baseline(seed), random.Random(seed)
    events = [piece for event in built.events for piece in cut_up(event, chance, longest)]
    chance.shuffle(events)
    facts, first = MemoryFacts(), 0
    while first < len(events):
        size = chance.choice([1, 20, 700])
        facts.add(blocks_of(events[first : first + size], first))
        first += size

    assert close(facts, built) == expected


class Simulation:
    """Partitions, a reader that commits after it stores, and a store that holds only encoded blocks."""

    def __init__(self, events, chance):
        self.chance, self.stored, self.restarts = chance, {}, 0
        self.logs = {}
        for event in events:
            topic = list(INPUT_TOPICS).index(TOPIC_OF[event["type"]])
            self.logs.setdefault((topic, chance.randrange(2)), []).append(record(event))
        self.committed = dict.fromkeys(self.logs, 0)

    def run(self):
        while behind := [key for key, log in self.logs.items() if self.committed[key] < len(log)]:
            key = self.chance.choice(behind)
            blocks, end = self.read(key)
            if self.chance.random() < 0.25:
                # A crash: some blocks are stored, and the reader starts again from an earlier offset.
                self.store(self.chance.sample(blocks, self.chance.randrange(len(blocks) + 1)))
                self.committed[key] = max(0, self.committed[key] - self.chance.randrange(20))
                self.restarts += 1
            else:
                self.store(blocks)
                self.committed[key] = end
            if self.stored and self.chance.random() < 0.2:
                self.merge(self.chance.choice(sorted(self.stored)))

    def read(self, key):
        first = self.committed[key]
        batch = self.logs[key][first : first + self.chance.randint(1, 60)]
        offsets = np.arange(first, first + len(batch))
        decoded = decode_records(batch, np.full(len(batch), 2 * key[0] + key[1]), offsets, np.full(len(batch), key[0]))
        assert not decoded.rejects
        return decoded.blocks, first + len(batch)

    def store(self, blocks):
        for block in blocks:
            self.stored.setdefault(block.day, []).extend(block.encode())

    def merge(self, day):
        """The merged blocks are written first, and a crash may leave some of their parts beside them."""
        parts = self.stored.pop(day)
        self.chance.shuffle(parts)
        self.store(by_feed(map(Block.decode, parts)).values())
        self.stored[day] += parts[: self.chance.choice([0, 0, 3])]


@pytest.mark.parametrize("seed", SEEDS)
def test_restarts_redelivery_and_merged_blocks_change_nothing(seed):
    (built, expected), chance = baseline(seed), random.Random(seed)
    events = [piece for event in built.events for piece in cut_up(event, chance, 20)]
    simulation = Simulation(chance.sample(events, len(events)), chance)

    simulation.run()

    facts = MemoryFacts()
    for day, pieces in simulation.stored.items():
        for piece in pieces:
            facts.add_encoded(day, piece)
    assert simulation.restarts
    assert close(facts, built) == expected


def test_the_months_have_five_minute_prices_and_readings():
    for seed in SEEDS:
        assert {"lmp_5min", "meter_reading_5min"} <= {event["type"] for event in baseline(seed)[0].events}


def test_the_comparison_notices_one_lost_event():
    built, expected = baseline(SEEDS[0])
    lost = next(e for e in built.events if e["type"] == "bus_energy" and e["pnode"] == "E1a" and "revision" not in e)

    assert outcome(settle([e for e in built.events if e is not lost], built.month, allow_gaps=True)) != expected
