"""The invented LMPs as a download of Data Miner 2's `rt_hrl_lmps`."""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa

from trueup.generator.feeds import Column, Feed
from trueup.generator.hourly_events import decimal_text, joined
from trueup.generator.hours import Hours, Integers
from trueup.generator.market import Node

HEADER = (
    b"datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,equipment,type,zone,"
    b"system_energy_price_rt,total_lmp_rt,congestion_price_rt,marginal_loss_price_rt,row_is_current,version_nbr\r\n"
)
_BATCH_ROWS = 100_000
_TYPES = {"load": "LOAD", "generator": "GEN", "interface": "INTERFACE", "aggregate": "AGGREGATE"}


def _spelled(time: datetime) -> str:
    return f"{time.month}/{time.day}/{time.year} {(time.hour - 1) % 12 + 1}:00:00 {'AM' if time.hour < 12 else 'PM'}"


def _described(node: Node) -> str:
    equipment = {"load": "138 KV,T1", "generator": "22 KV,UNIT1"}.get(node.kind, ",")
    return f"{node.id},{node.name},{equipment},{_TYPES[node.kind]},{node.edc.zone if node.edc else ''},"


def lmp_rows(lmp: Feed, nodes: list[Node], calendar: Hours) -> Iterator[list[bytes]]:
    """Batches of lines, hour by hour. A restated price has a superseded row at version 1, then one at version 2."""
    times = pa.array([f"{_spelled(hour.astimezone(UTC))},{_spelled(hour)}," for hour in calendar.eastern])
    descriptions = pa.array([_described(node) for node in nodes])

    def lines(rows: Integers, hours: Integers, restated: bool, ending: pa.Array | str) -> pa.Array:
        prices = {c.name: c.scaled * 10 ** (6 - c.places) for c in lmp.columns(rows, hours, restated)}
        parts = [times.take(hours), descriptions.take(rows)]
        for name in ("energy", "total", "congestion", "loss"):
            parts += [decimal_text(Column(name, 6, prices[name])), ","]
        return joined(*parts, ending).cast(pa.binary())

    total = len(nodes) * len(calendar)
    for start in range(0, total, _BATCH_ROWS):
        numbers = np.arange(start, min(start + _BATCH_ROWS, total))
        hours, rows = np.divmod(numbers, len(nodes))
        restated = lmp.is_restated(calendar, rows, hours)
        first = lines(rows, hours, False, pa.array(["True,1\r\n", "False,1\r\n"]).take(restated.astype(np.int8)))
        second = lines(rows[restated], hours[restated], True, "True,2\r\n")
        order = np.argsort(np.concatenate((numbers, numbers[restated])), kind="stable")
        yield pa.concat_arrays([first, second]).take(order).to_numpy(zero_copy_only=False).tolist()
