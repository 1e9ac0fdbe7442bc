"""Answering the closer: proving that a partition holds exactly the input before the cut, then summarising its days."""

from collections.abc import Callable, Mapping
from datetime import date

import msgspec

from models.errors import InputError
from models.market_calendar import Month
from processors.days.day_partition import DayPartition
from processors.days.day_results import DayFaultError, DayResult
from processors.days.input_log import InputLog
from processors.days.mending import Mender
from processors.days.messages import SummaryReply, SummaryRequest, calculation_of, chunks_of
from processors.days.sums_upkeep import SumsUpkeep
from processors.intake.registry_feed import RegistryFeed, is_registry
from processors.kafka.clients import AckedProducer
from processors.kafka.topics import SUMMARIES, Topics
from processors.worker import metrics
from settlement.facts.registry import Registry
from settlement.rules import Rulebook, rulebook


class _RefusalError(Exception):
    """This worker cannot give the summaries. The close fails with the message."""


class SummaryServer:
    def __init__(
        self,
        topics: Topics,
        registry: RegistryFeed,
        mender: Mender,
        upkeep: SumsUpkeep,
        producer: AckedProducer,
        check: Callable[[], None],
    ) -> None:
        self._topics, self._registry, self._mender, self._upkeep = topics, registry, mender, upkeep
        self._producer, self._check = producer, check
        # By partition. There is one closer, so a later request takes the place of an earlier one.
        self._received: dict[int, SummaryRequest] = {}
        self._awaiting_mends: dict[int, SummaryRequest] = {}
        # One look at the input serves all the partitions that a request goes to.
        self._look: tuple[str, InputLog] | None = None

    def start_over(self) -> None:
        self._received, self._awaiting_mends = {}, {}

    def receive(self, partition: int, request: SummaryRequest) -> None:
        self._received[partition] = request

    def serve(self, owned: Mapping[int, DayPartition]) -> None:
        received, self._received = self._received, {}
        for partition, request in received.items():
            # A request that is dropped here is sent again.
            if self._begin_proof(owned[partition], request):
                self._awaiting_mends[partition] = request
        for partition, request in list(self._awaiting_mends.items()):
            if not owned[partition].facts.has_gaps:
                del self._awaiting_mends[partition]
                self._answer(owned[partition], request)
            elif partition in received:
                self._reply(SummaryReply(request.id, request.days[0], is_mending=True))

    @metrics.PROOF_SECONDS.time()
    def _begin_proof(self, state: DayPartition, request: SummaryRequest) -> bool:
        """Drops what the log has lost, and turns whatever the receipts lack before the cut into gaps."""
        earlier_look = self._look[1] if self._look and self._look[0] == request.id else None
        if (log := self._mender.confirm([state], earlier_look)) is None:
            return False
        self._look = (request.id, log)
        self._registry.confirm(log)
        for source, offset in request.cut.items():
            if not is_registry(source):
                state.facts.tiling(source).add(offset, offset)
        return True

    def _answer(self, state: DayPartition, request: SummaryRequest) -> None:
        try:
            self._require_whole(state, request)
            registry = self._registry.as_of(request.cut, self._check, _agreed_rulebook(request))
            running_registry = self._registry.as_of(request.cut, self._check)
            for day in request.days:
                self._send_summary(state, request, day, registry, running_registry)
        except (_RefusalError, DayFaultError) as error:
            self._reply(SummaryReply(request.id, request.days[0], error=str(error)))
        self._producer.flush()

    @metrics.PROOF_SECONDS.time()
    def _require_whole(self, state: DayPartition, request: SummaryRequest) -> None:
        assert self._look
        for source, offset in request.cut.items():
            if is_registry(source):
                is_whole = offset <= self._look[1].ends.get(source, 0)
            else:
                is_whole = state.facts.tiling(source).holds(0, offset)
            if not is_whole:
                name = self._topics.source_name(source)
                raise _RefusalError(f"{name} no longer reaches offset {offset}: it has lost records. Close again.")

    def _send_summary(
        self, state: DayPartition, request: SummaryRequest, day: date, registry: Registry, running_registry: Registry
    ) -> None:
        view, summary = state.view_as_of(day, registry, request.cut), b""
        if view is None or view.summary_token not in request.known:
            result = self._result(state, day, registry, request.cut)
            view, summary = result.view, result.summary
        # `status` holds the coverage against the running sums, so it is given under their rules.
        running = view if running_registry is registry else state.view_as_of(day, running_registry, request.cut)
        running = running or self._result(state, day, running_registry, request.cut).view
        chunks = [] if view.summary_token in request.known else chunks_of(summary)
        month, tilings = str(Month.of(day)), state.facts.tilings.items()
        with metrics.PROOF_SECONDS.time():
            earlier_totals = state.totals_as_of(view, request.earlier_cut) if request.earlier_cut else {}
        reply = SummaryReply(
            request.id,
            day,
            calculation=calculation_of(registry.rulebook),
            token=view.summary_token,
            coverage=running.coverage,
            prices=view.prices,
            spans=view.spans,
            control_totals=view.control_totals,
            earlier_totals=earlier_totals,
            removed_before={s: t.removed_before for s, t in tilings if t.removed_before},
            rewound_from={s: t.rewound_from[month] for s, t in tilings if month in t.rewound_from},
            chunks=len(chunks),
        )
        for index, chunk in enumerate(chunks or [b""]):
            self._reply(msgspec.structs.replace(reply, index=index, chunk=chunk))

    def _result(self, state: DayPartition, day: date, registry: Registry, cut: dict[int, int]) -> DayResult:
        result, is_new_and_whole = state.result_as_of(day, registry, cut)
        if is_new_and_whole and registry is self._registry.latest():
            self._upkeep.adopt(state, result)
        elif is_new_and_whole:
            state.remember_other_view(result.view)
        return result

    def _reply(self, reply: SummaryReply) -> None:
        self._producer.send(self._topics.name(SUMMARIES), msgspec.msgpack.encode(reply), reply.request.encode(), 0)


def _agreed_rulebook(request: SummaryRequest) -> Rulebook:
    try:
        book = rulebook(request.rules, member_view=request.member_view)
    except InputError as error:
        raise _RefusalError(f"a worker runs another release ({error}). Run one release on all workers.") from None
    if calculation_of(book) != request.calculation:
        raise _RefusalError(
            f"workers run different releases: the closer calculates by {request.calculation}, and another worker by "
            f"{calculation_of(book)}. Nothing was billed. Run one release on all workers, and close again."
        )
    return book
