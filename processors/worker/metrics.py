"""A worker's Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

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
MENDED = Counter(
    "trueup_mended_records", "Input records that the day agent read itself, to fill a gap in its receipts."
)
REWINDS = Counter("trueup_input_rewinds", "Times that an input partition no longer held what had been read from it.")
FOREIGN = Counter("trueup_foreign_records", "Records that Trueup did not write, and that were passed over.", ["topic"])
RECOVERY_SECONDS = Gauge("trueup_recovery_seconds", "The last recovery, from assignment until the tables were ready.")
REDIS_UP = Gauge("trueup_redis_up", "1 if the last write to Redis succeeded.")
CAN_BILL = Gauge("trueup_can_bill", "1 while /ready says that nothing keeps this worker from billing.")
RESTARTS = Gauge("trueup_restarts", "How often this process has started itself afresh.")
