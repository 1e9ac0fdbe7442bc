"""A month's facts as of a cut, outside the workers: replayed from the input topics, or copied from their changelog."""

from collections.abc import Callable, Collection
from datetime import date

from models.blocks import REGISTRY_DAY, Block, BlockHeader
from models.fact_store import MemoryFacts
from models.outputs import Offsets, RunCompleted
from processors.close import cuts
from processors.days.facts_table import blocks_prefix
from processors.intake.gathering import Gathering
from processors.kafka.range_reader import RangeReader, Spans, TrimmedError
from processors.kafka.topics import FACTS, INPUTS, Topics, by_source, flat

OnProgress = Callable[[int, int], None]


def replay_run(topics: Topics, run: RunCompleted, on_progress: OnProgress) -> MemoryFacts:
    """Only the stretches that hold the run's records are read, so other months cost next to nothing."""
    spans = flat(run.spans)
    _require(topics, spans, f"run {run.run} of {run.month}")
    return _replay(topics, spans, run.month.days, on_progress)


def replay_all(
    topics: Topics, days: Collection[date], cut: Offsets, last_run: RunCompleted | None, on_progress: OnProgress
) -> MemoryFacts:
    """Everything before the cut. Where a topic has been trimmed, only a run can vouch that nothing needed is gone."""
    ends, starts = flat(cut), topics.starts(INPUTS)
    covered = flat(last_run.offsets) if last_run else {}
    earlier = flat(last_run.spans) if last_run else {}
    needed = {place: [*earlier.get(place, []), (covered.get(place, 0), end)] for place, end in ends.items()}
    _require(topics, needed, "this month")
    return _replay(topics, {place: [(starts[place], end)] for place, end in ends.items()}, days, on_progress)


def _require(topics: Topics, spans: Spans, what: str) -> None:
    starts, ends = topics.starts(INPUTS), topics.ends(INPUTS)
    lost = []
    for (topic, partition), own in spans.items():
        start, end = starts.get((topic, partition), 0), ends.get((topic, partition), 0)
        if missing := [(first, stop) for first, stop in own if first < stop and (first < start or stop > end)]:
            held = f"holds offsets {start} to {end - 1}" if start < end else "is empty"
            lost.append(
                f"{topics.name(topic)}/{partition} {held}, but {missing[0][0]} to {missing[0][1] - 1} are needed"
            )
    if lost:
        raise TrimmedError(
            f"retention or deletion has removed records that {what} needs, so there is no result: {'; '.join(lost)}"
        )


def _replay(topics: Topics, spans: Spans, days: Collection[date], on_progress: OnProgress) -> MemoryFacts:
    facts, wanted = MemoryFacts(topics.source_name), {REGISTRY_DAY, *days}
    done, total = 0, sum(end - first for own in spans.values() for first, end in own)
    gathering = Gathering()
    with RangeReader(topics) as reader:
        for batch in reader.batches(spans):
            gathering.add(batch)
            if gathering.is_full:
                facts.add(block for block in gathering.finish()[0] if block.day in wanted)
                gathering = Gathering()
            done += len(batch.values)
            on_progress(done, total)
    facts.add(block for block in gathering.finish()[0] if block.day in wanted)
    return facts


def copy_state(topics: Topics, days: Collection[date], cut: Offsets, on_progress: OnProgress) -> MemoryFacts:
    """What the workers have stored of these days, before the cut. Far quicker than a replay, but it may lag."""
    registry = {place: [(start, flat(cut).get(place, 0))] for place, start in topics.starts(["registry"]).items()}
    facts = _replay(topics, registry, (), lambda done, total: None)
    prefix, wanted, ends = blocks_prefix(topics.epoch()), set(days), by_source(cut)
    done, total = 0, sum(topics.ends([FACTS]).values())
    with RangeReader(topics) as reader:
        # A block that has since been merged comes twice, which changes nothing.
        for message in reader.whole(FACTS):
            key, encoded = message.key() or b"", message.value()
            if encoded and key.startswith(prefix) and BlockHeader.read(encoded).day in wanted:
                facts.add(cuts.before([Block.decode(encoded)], ends))
            done += 1
            on_progress(done, total)
    return facts
