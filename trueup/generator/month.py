"""An invented month, as records for the input topics or as files."""

import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from models.errors import InputError
from settlement.rules import version_number
from trueup.generator import data_miner_csv, monthly_events
from trueup.generator.feeds import Feed, Feeds
from trueup.generator.hourly_events import HourlyEvents, side_by_side
from trueup.generator.hours import Hours
from trueup.generator.market import Market
from trueup.generator.records import Records, encoded, with_bad_records

SHAPES = ("values", "lists")
STAGES = ("first_bill", "corrections", "reconciliation")
_SMALLEST_SCALE, _LARGEST_SCALE = 0.002, 20


class InventedMonth:
    """A month that closes unblocked and shows every line item. Scale 1 is the size of PJM.

    The same month, scale and seed always give the same bytes. The registry depends on the scale and the seed alone, so
    that many months can share one. 1% of the hourly values are restated at revision 2, and 5% are sent twice.

    With `rules=1` it has only input that rules version 1 takes. With `five_minute`, every generator bus has five-minute
    prices and readings. Each of those counts as a value wherever hourly values are counted.
    """

    def __init__(
        self,
        month: str = "2025-11",
        scale: float = 1.0,
        seed: int = 1,
        *,
        rules: int | str | None = None,
        five_minute: bool = False,
    ) -> None:
        if not _SMALLEST_SCALE <= scale <= _LARGEST_SCALE:
            raise InputError(f"The scale must be from {_SMALLEST_SCALE} to {_LARGEST_SCALE}, not {scale}.")
        version = version_number(rules)
        if five_minute and version == 1:
            raise InputError("Rules version 1 reads no five-minute data.")
        self.month, self.scale, self.seed, self._rules = month, scale, seed, version
        self._calendar = Hours(month)
        self._market = Market(scale, seed, version)
        self._feeds = Feeds(self._market, self._calendar, seed, rules=version, five_minute=five_minute)

    @property
    def hourly_facts(self) -> int:
        """How many hourly values the month has, before restatements and repeats."""
        return sum(len(feed.keys) * feed.per_hour for feed in self._feeds.all) * len(self._calendar)

    def records(
        self, shape: str, shuffled: bool = False, bad_share: float = 0.0, stage: str | None = None
    ) -> Iterator[Records]:
        """The month's events in batches, the registry first, in memory that does not grow with their number.

        Args:
            shape: "values" for one value an event, hour by hour. "lists" for a day's list an event, node by node
                within each day. Both carry the same facts.
            shuffled: Mix days, feeds and revisions across the whole month.
            bad_share: Add a damaged copy of this share of the hourly records.
            stage: Only "first_bill" (registry, hourly data, Schedule 9), "corrections" or "reconciliation" (kWh and
                billing rates).
        """
        _require("shape", shape, SHAPES)
        if stage is not None:
            _require("stage", stage, STAGES)
        if not 0 <= bad_share <= 1:
            raise InputError(f"The share of bad records must be from 0 to 1, not {bad_share}.")
        batches = self._batches(self._feeds.all, shape, shuffled, STAGES if stage is None else (stage,))
        return with_bad_records(batches, bad_share, self.seed) if bad_share else batches

    def more_corrections(self, n: int, round: int = 1) -> Iterator[Records]:
        """In-time corrections of `n` meters, at a revision above the month's own and those of earlier rounds."""
        meters = self._market.meters
        if not 1 <= n <= len(meters):
            raise InputError(f"Cannot correct {n} meters: scale {self.scale} has {len(meters)}.")
        if round < 1:
            raise InputError(f"Rounds of corrections count from 1, not {round}.")
        chosen = random.Random(f"round {round} {self.seed}").sample(meters, n)
        return iter([monthly_events.corrections(chosen, self._calendar, 1 + round, self.seed)])

    def write_files(
        self,
        folder: Path | str,
        shape: str = "lists",
        lmp_csv: bool = False,
        progress: Callable[[int], None] = lambda hourly_values: None,
    ) -> list[Path]:
        """Write `<topic>.jsonl` for each topic; with `lmp_csv`, the LMPs go to `rt_hrl_lmps.csv` instead.

        Files of the same names are replaced. `progress` is told how many hourly values each write added.
        """
        _require("shape", shape, SHAPES)
        Path(folder).mkdir(parents=True, exist_ok=True)
        feeds = [feed for feed in self._feeds.all if not (lmp_csv and feed is self._feeds.lmp)]
        files: dict[Path, BinaryIO] = {}
        with ExitStack() as stack:

            def append(name: str, text: bytes, hourly_values: int) -> None:
                path = Path(folder, name)
                if path not in files:
                    files[path] = stack.enter_context(path.open("wb"))
                files[path].write(text)
                progress(hourly_values)

            for batch in self._batches(feeds, shape, False, STAGES):
                append(f"{batch.topic}.jsonl", b"\n".join([*batch.values, b""]), batch.hourly_values)
            if lmp_csv:
                append("rt_hrl_lmps.csv", data_miner_csv.HEADER, 0)
                for lines in data_miner_csv.lmp_rows(self._feeds.lmp, self._market.nodes, self._calendar):
                    append("rt_hrl_lmps.csv", b"".join(lines), len(lines))
        return list(files)

    def _batches(self, feeds: list[Feed], shape: str, shuffled: bool, stages: tuple[str, ...]) -> Iterator[Records]:
        if "first_bill" in stages:
            yield encoded("registry", "id", self._market.registry())
        by_period: dict[int, list[Feed]] = {}
        for feed in feeds:
            if feed.stage in stages:
                by_period.setdefault(feed.per_hour, []).append(feed)
        calendars = [
            HourlyEvents(alike, Hours(self.month, per_hour), shape == "lists", self.seed)
            for per_hour, alike in by_period.items()
        ]
        yield from side_by_side(calendars, shuffled)
        if "first_bill" in stages:
            yield monthly_events.accounted_days(self._calendar)
            yield from monthly_events.schedule_9(self._market, self.month, self.seed)
        if "corrections" in stages:
            meters = monthly_events.first_corrected_meters(self._market, self._rules)
            yield monthly_events.corrections(meters, self._calendar, 1, self.seed)


def _require(what: str, given: str, choices: tuple[str, ...]) -> None:
    if given not in choices:
        raise InputError(f"Unknown {what} {given!r}: choose from {', '.join(choices)}.")
