"""A month's facts as of a cut, outside the workers: replayed from the input topics, or copied from their changelog."""

from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date

from models.blocks import REGISTRY_DAY, Block
from models.documents import documents_in
from models.fact_store import FactStore, MemoryFacts
from models.outputs import Offsets, RunCompleted
from processors.close import cuts
from processors.close.decisions import recreated_topics, topics_with_lost_facts
from processors.days import control_totals
from processors.days.state_copy import StateCopy
from processors.intake.gathering import Gathering
from processors.kafka.range_reader import RangeReader, Spans, TrimmedError
from processors.kafka.topics import INPUTS, Topics, by_source, flat

OnProgress = Callable[[int, int], None]
_SMALL_TOPICS = ("registry", "corrections")
_FEW_RECORDS = 1000
_FAST_READER_FROM = 100_000


def replay_run(topics: Topics, run: RunCompleted, on_progress: OnProgress) -> MemoryFacts:
    """The run's facts from the input topics.

    Everything before its cut is read, so that a record which it missed shows. Only a run whose state was proven may
    spare the replay a long history of other months, by saying where its records are.
    """
    spans = flat(run.spans)
    _require(topics, spans, f"run {run.run} of {run.month}")
    starts, ends = topics.starts(INPUTS), topics.ends(INPUTS)
    for partition, cut in flat(run.offsets).items():
        if partition in ends:
            first, end = starts[partition], min(cut, ends[partition])
            of_the_run = sum(stop - start for start, stop in spans.get(partition, []))
            if not run.control_totals or partition[0] in _SMALL_TOPICS or end - first <= 2 * of_the_run + _FEW_RECORDS:
                spans[partition] = [(first, end)]
    return _replay(topics, spans, run.month.days, on_progress)


def why_not_reproduced(topics: Topics, run: RunCompleted) -> str:
    """A sentence for a run whose replay gives another statement."""
    if recreated := recreated_topics(run, topics.topic_ids(INPUTS)) & run.spans.keys():
        return f"Since the run, {', '.join(map(topics.name, sorted(recreated)))} has been deleted and created anew."
    return "The run missed records that lie before its offsets, or records that it used have been removed or replaced."


def replay_all(
    topics: Topics, days: Collection[date], cut: Offsets, last_run: RunCompleted | None, on_progress: OnProgress
) -> MemoryFacts:
    """Everything before the cut. Where a topic has been trimmed, only a run can vouch that nothing needed is gone."""
    ends, starts = flat(cut), topics.starts(INPUTS)
    covered = flat(last_run.offsets) if last_run else {}
    earlier = flat(last_run.spans) if last_run else {}
    _require(topics, {tp: [*earlier.get(tp, []), (covered.get(tp, 0), end)] for tp, end in ends.items()}, "this month")
    return _replay(
        topics, {partition: [(starts[partition], end)] for partition, end in ends.items()}, days, on_progress
    )


def topics_that_lost_facts(facts: FactStore, last: RunCompleted) -> list[str]:
    """Holds replayed facts against the control totals of the month's last close, as a new close would."""
    if not control_totals.are_comparable(last.control_totals):
        return []

    def totals(cut: Mapping[int, int] | None) -> dict[str, str]:
        def blocks(day: date) -> list[Block]:
            return facts.blocks(day) if cut is None else cuts.before(facts.blocks(day), cut)

        of_registry = control_totals.totals_of_registry(entry.json for entry in documents_in(blocks(REGISTRY_DAY)))
        of_days = (control_totals.totals_of_day(blocks(day)) for day in last.month.days)
        return control_totals.as_recorded(control_totals.added([of_registry, *of_days]))

    return topics_with_lost_facts(last, totals(by_source(last.offsets)), totals(None))


def _require(topics: Topics, spans: Spans, what: str) -> None:
    starts, ends = topics.starts(INPUTS), topics.ends(INPUTS)
    lost = []
    for (topic, partition), needed in spans.items():
        start, end = starts.get((topic, partition), 0), ends.get((topic, partition), 0)
        if missing := [(first, stop) for first, stop in needed if first < stop and (first < start or stop > end)]:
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

    def keep(gathering: Gathering) -> None:
        facts.add(block for block in gathering.finish()[0] if block.day in wanted)

    # One piece is compressed while the next is read.
    with ThreadPoolExecutor(1, "replay") as pool:
        keeping: Future[None] = pool.submit(lambda: None)
        for gathering in _gatherings(topics, spans, on_progress):
            keeping.result()
            keeping = pool.submit(keep, gathering)
        keeping.result()
    return facts


def input_blocks(topics: Topics, spans: Spans, on_progress: OnProgress) -> Iterator[Block]:
    """What these spans of the input topics decode to, of whatever days."""
    for gathering in _gatherings(topics, spans, on_progress):
        yield from gathering.finish()[0]


def _gatherings(topics: Topics, spans: Spans, on_progress: OnProgress) -> Iterator[Gathering]:
    done, total = 0, sum(max(0, end - first) for of_partition in spans.values() for first, end in of_partition)
    gathering = Gathering()
    with RangeReader(topics) as reader:
        # The fast reader takes longer to load than a small input takes to read.
        for batch in reader.input_batches(spans) if total > _FAST_READER_FROM else reader.batches(spans):
            gathering.add(batch)
            if gathering.is_full:
                yield gathering
                gathering = Gathering()
            done += len(batch.values)
            on_progress(done, total)
    yield gathering


def copy_state(topics: Topics, days: Collection[date], cut: Offsets, on_progress: OnProgress) -> MemoryFacts:
    """What the workers have stored of these days, before the cut. Far quicker than a replay, but it may lag."""
    registry = {tp: [(start, flat(cut).get(tp, 0))] for tp, start in topics.starts(["registry"]).items()}
    facts, ends = _replay(topics, registry, (), lambda done, total: None), by_source(cut)
    with RangeReader(topics) as reader:
        for block in StateCopy(topics, reader, on_progress).blocks(days):
            facts.add(cuts.before([block], ends))
    return facts
