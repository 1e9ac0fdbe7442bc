"""A worker's Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client import REGISTRY, Counter, Gauge, Histogram, Summary
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from models.market_calendar import Month, midnight
from processors.kafka.topics import BLOCKS, INPUTS, OUTPUTS, SUMMARIES

RECORDS = Counter("trueup_records", "Input records taken in.", ["topic"])
REJECTS = Counter("trueup_rejects", "Input records rejected.", ["topic"])
LAG = Gauge("trueup_lag_records", "Offsets that this worker's intake has yet to read.", ["topic"])
FIRST_RECORD = Gauge("trueup_first_record_timestamp_seconds", "When this worker fetched its first input record.")
BLOCK_ROWS = Counter("trueup_block_rows", "Rows written to the facts table.")
STATE_WRITTEN = Gauge("trueup_state_written_timestamp_seconds", "When a changelog last acknowledged a write.")
PENDING_DAYS = Gauge("trueup_pending_days", "Days whose running sums are behind their facts.")
COMPLETENESS = Gauge(
    "trueup_completeness_ratio", "Hourly values present over those expected, on this worker's days.", ["month"]
)
CLOSES = Counter("trueup_closes", "Close commands answered.", ["outcome"])
CLOSE_SECONDS = Histogram(
    "trueup_close_seconds", "From taking up a close to its answer.", buckets=(0.25, 0.5, 1, 2, 5, 10, 30, 60, 300)
)
PROOF_SECONDS = Summary("trueup_proof_seconds", "The steps of closes that hold the state against the input.")
MENDED = Counter(
    "trueup_mended_records", "Input records that the day agent read itself, to fill a gap in its receipts."
)
REWINDS = Counter("trueup_input_rewinds", "Times that an input partition no longer held what had been read from it.")
FOREIGN = Counter("trueup_foreign_records", "Records that Trueup did not write, and that were passed over.", ["topic"])
RECOVERY_SECONDS = Gauge("trueup_recovery_seconds", "The last recovery, from assignment until the tables were ready.")
REDIS_UP = Gauge("trueup_redis_up", "1 if the last write to Redis succeeded.")
CAN_BILL = Gauge("trueup_can_bill", "1 while /ready says that nothing keeps this worker from billing.")
RESTARTS = Gauge("trueup_restarts", "How often this process has started itself afresh.")


class _MonthEnds(Collector):
    """An alert rule cannot tell from a label whether that month has ended."""

    def collect(self) -> Iterator[GaugeMetricFamily]:
        ends = GaugeMetricFamily("trueup_month_end_timestamp_seconds", "When the month ends.", labels=["month"])
        for family in COMPLETENESS.collect():
            for sample in family.samples:
                following = Month.parse(sample.labels["month"]) + 1
                ends.add_metric([sample.labels["month"]], midnight(following.days[0]).timestamp())
        yield ends


REGISTRY.register(_MonthEnds())


def start_counters_at_zero(prefix: str) -> None:
    """Prometheus sees no increase in a series that begins at 1, so the first reject or failure would raise no alert."""
    for outcome in ("billed", "unchanged", "previewed", "blocked", "failed"):
        CLOSES.labels(outcome)
    for topic in INPUTS:
        REJECTS.labels(prefix + topic)
    for topic in (*OUTPUTS, BLOCKS, SUMMARIES):
        FOREIGN.labels(prefix + topic)
