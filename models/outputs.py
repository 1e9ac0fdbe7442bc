"""What Trueup publishes, and the command that asks for a close. Numbers are strings."""

import hashlib
from typing import Annotated, Literal

import orjson
from pydantic import Field, StrictBool, StrictInt

from models.fields import Day, Id, Instant, MonthField, Record

OUTPUT_VERSION = 1
# For each input topic, without its prefix, the first offset past the cut in each partition.
Offsets = dict[str, dict[int, Annotated[int, Field(ge=0, lt=2**62)]]]
DIGEST_PATTERN = "^[0-9a-f]{64}$"
# One line of a person's own words. Control characters could rewrite a terminal.
Remark = Annotated[str, Field(max_length=500, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$")]


def line_id(month: str, run: int, participant: str, line_item: str, ref: str) -> str:
    """It starts with the month and the run, so that the id alone finds its line."""
    return f"{month}-{run}-{hashlib.sha256(orjson.dumps([participant, line_item, ref])).hexdigest()[:20]}"


class RuleSettings(Record):
    """The settings that affect amounts. Each run records its own."""

    allow_gaps: StrictBool = False
    holidays: tuple[Day, ...] = ()
    members: tuple[Id, ...] = Field(default=(), description="Whose bill it is, sorted. Empty for the whole market.")


class _Output(Record):
    version: int = OUTPUT_VERSION


class _Line(_Output):
    id: str = Field(description="Derived from the month, the run, the participant, the line item and the ref.")
    month: MonthField
    run: int
    participant: str
    line_item: str
    bli: str = Field(description="PJM's billing line item number.")
    ref: str
    mwh: str = Field(description="The quantity behind the amount, or empty.")
    rate: str = Field(description="The rate to 6 decimals, or empty. The amount comes from the unrounded rate.")
    amount: str = Field(description="The month's whole amount in this run. Positive: the participant pays.")
    previous: str = Field(description="What earlier runs billed.")
    delta: str = Field(description="What billing posts.")


class Charge(_Line):
    """Every line but an allocation."""

    type: Literal["charge"] = "charge"


class Allocation(_Line):
    """A share of a pool of meter corrections, or of an EDC's pass-through."""

    type: Literal["allocation"] = "allocation"


class FindingRecord(Record):
    severity: Literal["block", "warning", "note"]
    code: str
    subject: str
    message: str


class LineCounts(Record):
    charges: int = Field(description="Charge events in this run.")
    allocations: int = Field(description="Allocation events in this run.")
    statement: int = Field(description="Lines on the month's whole statement.")


class Totals(Record):
    amount: str = Field(description="The statement's net amount: the Schedule 9 cost, as all else nets to 0.00.")
    delta: str = Field(description="The sum of this run's deltas.")
    by_line_item: dict[str, str]


class _Outcome(_Output):
    month: MonthField
    offsets: Offsets = Field(description="For each input topic and partition, the first offset that is not covered.")
    topic_ids: dict[str, str] = Field(default={}, description="The id of each input topic that the offsets refer to.")
    rules_version: int
    settings: RuleSettings
    command: str = Field(default="", description="The close command: its topic's id, a colon and its offset.")
    requested_by: str = Field(default="", description="As the command gave it. Trueup does not check who that is.")
    reason: str = Field(default="", description="As the command gave it.")
    at: Instant | None = Field(default=None, description="When the close was made. No amount depends on it.")
    finding_counts: dict[str, int] = Field(description="All findings by severity. The lists here hold the first ones.")
    warnings: list[FindingRecord]


class RunCompleted(_Outcome):
    """Marks a run as whole. It is in the same transaction as the run's lines."""

    type: Literal["run_completed"] = "run_completed"
    run: int
    lines: LineCounts
    totals: Totals
    digest: str = Field(description="The SHA-256 of statement.csv.")
    load_weighted_price: str
    spans: dict[str, dict[int, list[tuple[int, int]]]] = Field(
        description="The stretches of offsets, each from its first to past its last, that hold the month's records."
    )
    control_totals: dict[str, str] = Field(
        default={},
        description="For each input topic, a count and a checksum of the month's facts. They depend on no offset.",
    )
    outputs: dict[str, dict[int, tuple[int, int]]] = Field(
        default={}, description="Where this run's lines are: from the first offset to past the last."
    )


class RunBlocked(_Outcome):
    """The close billed nothing, and these are the causes."""

    type: Literal["run_blocked"] = "run_blocked"
    causes: list[FindingRecord]


class AggregatePrices(_Output):
    """One day of a Residual Metered Load aggregate (`id` is its EDC) or of a physical zone, by hour from `start`."""

    type: Literal["aggregate_prices"] = "aggregate_prices"
    kind: Literal["residual", "zone"]
    id: str
    day: Day
    start: Instant
    mwh: list[str | None]
    total: list[str | None]
    energy: list[str | None]
    congestion: list[str | None]
    loss: list[str | None]
    total_adjustment: list[str | None] | None = Field(
        default=None, description="The adjusted distribution reconciliation rate: the revised price less the original."
    )
    congestion_adjustment: list[str | None] | None = None
    loss_adjustment: list[str | None] | None = None


class Reject(_Output):
    """An input record that is not a valid event. After a replay it may come again, with the same key."""

    type: Literal["reject"] = "reject"
    topic: str
    partition: int
    offset: int
    reason: str
    original: str | None = Field(description="The record's bytes, as text or as base64. Null for a tombstone.")
    encoding: Literal["utf-8", "base64"] = "utf-8"
    size: int = Field(description="The record's size in bytes.")
    truncated: bool = Field(default=False, description="`original` is only the start; the topic has the rest.")


class CloseCommand(Record):
    """Asks the workers to close a month."""

    type: Literal["close"] = "close"
    month: MonthField
    id: Id | None = Field(default=None, description="Comes back in the answer.")
    preview: StrictBool = False
    allow_gaps: StrictBool = False
    accept_lost_input: StrictBool = Field(
        default=False, description="Close although records that the last run was billed on are gone."
    )
    holidays: Annotated[tuple[Day, ...], Field(max_length=2000)] | None = Field(
        default=None, description="Days that are not business days. By default, the worker's."
    )
    offsets: Offsets | None = Field(
        default=None, description="The cut. By default, all that there is when it is taken up."
    )
    expires_at: Instant | None = Field(default=None, description="After this time nothing is billed for the command.")
    rules: StrictInt | Literal["latest"] | None = Field(
        default=None, description="The rules version. By default that of the month's last run, or else the latest."
    )
    members: Annotated[tuple[Id, ...], Field(max_length=2000)] | None = Field(
        default=None, description="Whose bill it is, or empty for the whole market. By default, the worker's."
    )
    expect: Annotated[str, Field(pattern=DIGEST_PATTERN)] | None = Field(
        default=None, description="A preview's digest. The close is blocked unless its statement has this one."
    )
    requested_by: Remark = Field(default="", description="Who asks. It is recorded in the run.")
    reason: Remark = Field(default="", description="Why. It is recorded in the run.")
    disown: Annotated[tuple[Remark, ...], Field(max_length=100)] = Field(
        default=(), description="Records on the output topics that Trueup did not write, as a failed close named them."
    )


class Change(Record):
    participant: str
    line_item: str
    ref: str
    amount: str
    previous: str
    delta: str


class CloseAnswer(_Output):
    """What came of a close command. Each command gets exactly one."""

    type: Literal["close_answer"] = "close_answer"
    command: str = Field(description="The command: its topic's id, a colon and its offset.")
    id: str | None = None
    month: MonthField | None = None
    preview: bool = False
    outcome: Literal["billed", "unchanged", "previewed", "blocked", "failed"]
    error: str = ""
    seconds: str = Field(default="", description="How long the worker took.")
    result: Annotated[RunCompleted | RunBlocked, Field(discriminator="type")] | None = Field(
        default=None, description="Unless the outcome is billed, a run_completed here is one that was not issued."
    )
    last_run: int = Field(default=0, description="The month's last run before this command, or 0.")
    changes: list[Change] = Field(
        default=[], description="The largest changes. Where `expect` was not met, those since the preview."
    )
    notices: list[str] = Field(default=[], description="Foreign records on the output topics that were passed over.")
    disowned: list[str] = Field(default=[], description="The command's `disown`, which holds from here on.")
    coverage: dict[str, str] = Field(default={}, description="For each day, a hash of what it gave to the statement.")
    prices: dict[str, str] = Field(default={}, description="For each day, a hash of its aggregate prices.")
