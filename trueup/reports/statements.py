"""A participant's monthly statement, with PJM's billing line item (BLI) numbers."""

from decimal import Decimal

from pydantic import Field

from models import money
from models.csv_text import csv_bytes
from models.fields import Record
from models.money import ZERO
from settlement.line_items import LINE_ITEMS
from trueup.runs.settled_run import SettledRun

COLUMNS = ("month", "run", "participant", "bli", "line_item", "title", "ref", "mwh", "rate", "amount", "line_id")


class StatementLine(Record):
    id: str
    bli: str
    bli_confirmed: bool = Field(description="False for a default number that no source confirms.")
    line_item: str
    title: str
    ref: str
    mwh: str
    rate: str
    amount: str


class Subtotal(Record):
    bli: str
    title: str
    amount: str


class ParticipantStatement(Record):
    """The month's whole amounts. A positive amount means that the participant pays."""

    month: str
    run: int = Field(description="0 where no run was issued.")
    status: str
    digest: str
    participant: str
    name: str
    lines: list[StatementLine]
    subtotals: list[Subtotal]
    charges: str
    credits: str
    net: str


@money.exact
def participant_statement(run: SettledRun, participant: str) -> ParticipantStatement:
    """Raises InputError, with the nearest ids, for an unknown participant."""
    lines = sorted(run.lines_of(participant), key=lambda line: (run.bli[line.line_item], line.key))
    entry = run.settlement.registry.in_month(run.month).participants.get(participant)
    by_number: dict[str, dict[str, Decimal]] = {}
    for line in lines:
        own = by_number.setdefault(run.bli[line.line_item], {})
        own[line.line_item] = own.get(line.line_item, ZERO) + line.amount
    return ParticipantStatement(
        month=str(run.month),
        run=run.number,
        status=_status(run),
        digest=run.settlement.statement.digest,
        participant=participant,
        name=(entry.name if entry else None) or "",
        lines=[
            StatementLine(
                id=run.line_id(line.key),
                bli=run.bli[line.line_item],
                bli_confirmed=item.confirmed or run.bli[line.line_item] != item.bli,
                line_item=line.line_item,
                title=item.title,
                ref=line.ref,
                mwh=money.text(line.mwh, 6),
                rate=money.text(line.rate, 6),
                amount=money.text(line.amount, 2),
            )
            for line, item in ((line, LINE_ITEMS[line.line_item]) for line in lines)
        ],
        subtotals=[
            Subtotal(bli=bli, title=shared_title(list(own)), amount=money.text(sum(own.values(), ZERO), 2))
            for bli, own in by_number.items()
        ],
        charges=money.text(sum((line.amount for line in lines if line.amount > 0), ZERO), 2),
        credits=money.text(sum((line.amount for line in lines if line.amount < 0), ZERO), 2),
        net=money.text(sum((line.amount for line in lines), ZERO), 2),
    )


def _status(run: SettledRun) -> str:
    if run.origin == "estimate":
        return "Estimate to date, not a bill"
    return f"Run {run.number}" if run.number else "Not a bill: no run was issued for these amounts"


def shared_title(items: list[str]) -> str:
    """For the line items that have one number."""
    return "; ".join(dict.fromkeys(LINE_ITEMS[item].title.partition(":")[0] for item in items))


def statement_rows(statement: ParticipantStatement) -> list[tuple[str, ...]]:
    head = (statement.month, str(statement.run or ""), statement.participant)
    return [(*head, s.bli, s.line_item, s.title, s.ref, s.mwh, s.rate, s.amount, s.id) for s in statement.lines]


def statement_csv(statement: ParticipantStatement) -> bytes:
    return csv_bytes(COLUMNS, statement_rows(statement))
