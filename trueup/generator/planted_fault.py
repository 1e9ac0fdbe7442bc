"""An invented month in which one tie's meter loses a phase, while the neighbour's reading of the tie stays true."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import orjson

from models.market_calendar import EASTERN
from trueup.generator.month import InventedMonth
from trueup.generator.records import Records

# Every invented market has this tie.
METER = "TIE-00002"
_DAY, _HOUR, _FACTOR = 17, 14, 2 / 3
FAULT_IN_WORDS = f"from {_HOUR}:00 on the {_DAY}th, {METER} misses one of its three phases"


class MonthWithFault(InventedMonth):
    def records(
        self, shape: str, shuffled: bool = False, bad_share: float = 0.0, stage: str | None = None
    ) -> Iterator[Records]:
        if bad_share:
            raise ValueError("a month with a planted fault has no bad records")
        return map(self._with_fault, super().records(shape, shuffled, stage=stage))

    def _with_fault(self, batch: Records) -> Records:
        keys: list[bytes] = []
        values: list[bytes] = []
        for key, value in zip(batch.keys, batch.values, strict=True):
            is_reading = b'"meter_reading"' in value and f'"{METER}"'.encode() in value
            records = self._reading_and_check(value) if is_reading else [value]
            keys += [key] * len(records)
            values += records
        return replace(batch, keys=keys, values=values)

    def _reading_and_check(self, record: bytes) -> list[bytes]:
        event = orjson.loads(record)
        year, month = map(int, self.month.split("-"))
        until_the_fault = datetime(year, month, _DAY, _HOUR, tzinfo=EASTERN) - datetime.fromisoformat(event["start"])
        first_faulty = until_the_fault // timedelta(hours=1)
        true = event["mwh"] if isinstance(event["mwh"], list) else [event["mwh"]]
        read = [round(mwh * _FACTOR, 3) if hour >= first_faulty else mwh for hour, mwh in enumerate(true)]
        check = {name: event[name] for name in ("meter", "start", "mwh", "revision") if name in event}
        return [
            orjson.dumps(event | {"mwh": read}),
            orjson.dumps({"type": "check_reading", "source": "the neighbour", **check}),
        ]
