"""Batches of encoded events, and the damaged records that can be mixed into them."""

import random
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import orjson

Event = dict[str, object]


@dataclass(frozen=True)
class Records:
    """Records for one topic, which is named without its prefix.

    `hourly_values` counts the hours that the good records carry, repeats and restatements included. An LMP with its
    components is one value.
    """

    topic: str
    keys: list[bytes]
    values: list[bytes]
    hourly_values: int = 0


def encoded(topic: str, key_field: str, events: list[Event]) -> Records:
    return Records(topic, [str(event[key_field]).encode() for event in events], [orjson.dumps(e) for e in events])


_LAST_NUMBER = re.compile(rb"-?[\d.]+(\]?})$")
_DAMAGE: tuple[Callable[[bytes], bytes], ...] = (
    lambda value: value[: len(value) // 2],
    lambda value: value.replace(b':00Z"', b':00"'),
    lambda value: _LAST_NUMBER.sub(rb'"NaN"\1', value),
    lambda value: value.replace(b'"start"', b'"begin"'),
    lambda value: value.replace(b'"type":"', b'"type":"five_minute_'),
    lambda value: re.sub(rb':[0-9]{2}:00Z"', b':31:00Z"', value),
)


def with_bad_records(batches: Iterable[Records], share: float, seed: int) -> Iterator[Records]:
    """Put a damaged copy before that share of the hourly records. Every good record stays."""
    chance = random.Random(f"bad records {seed}")
    good = bad = 0
    for batch in batches:
        if not batch.hourly_values:
            yield batch
            continue
        good += len(batch.values)
        count = min(int(good * share) - bad, len(batch.values))
        keys: list[bytes] = []
        values: list[bytes] = []
        done = 0
        for index in sorted(chance.sample(range(len(batch.values)), count)):
            keys += [*batch.keys[done:index], batch.keys[index]]
            values += [*batch.values[done:index], _DAMAGE[bad % len(_DAMAGE)](batch.values[index])]
            done = index
            bad += 1
        yield Records(batch.topic, keys + batch.keys[done:], values + batch.values[done:], batch.hourly_values)
