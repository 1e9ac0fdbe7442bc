"""A participant's monthly statement, with PJM's billing line item (BLI) numbers and the bill that carries each line."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

from pydantic import Field

from models import money
from models.csv_text import csv_bytes
from models.fields import Record
from models.money import ZERO
from settlement.line_items import LINE_ITEMS, LineItem
from settlement.statement import Line
from trueup.reports import cells
from trueup.runs.settled_run import SettledRun, view_text

SIGNS = "The month's whole amounts, in US dollars. Positive: the participant pays. Negative: a credit."
UNCONFIRMED = "* This billing line item number is a default that has not been confirmed against a PJM bill."
BILL_MONTHS = "The monthly bill in which PJM would carry the amount."
_COLUMNS = "month run participant bli line_item title ref mwh rate amount line_id bill_month"


class StatementLine(Record):
    id: str
    bli: str = Field(description="Empty for an item that the registry defines without a number.")
    bli_confirmed: bool = Field(description="False for a default number that no source confirms.")
    line_item: str
    title: str
    ref: str
    mwh: str
    rate: str
    amount: str
    bill_month: str = Field(description=BILL_MONTHS)


class Subtotal(Record):
    bli: str
    title: str
    amount: str


class BillTotal(Record):
    bill_month: str
    amount: str


class ParticipantStatement(Record):
    """The month's whole amounts. A positive amount means that the participant pays."""

    month: str
    run: int = Field(description="0 where no run was issued.")
    status: str
    basis: str = Field(description="The rules version and the view, in words.")
    digest: str
    participant: str
    name: str
    lines: list[StatementLine]
    subtotals: list[Subtotal]
    bills: list[BillTotal]
    charges: str
    credits: str
    net: str

    @cached_property
    def unconfirmed_numbers(self) -> set[str]:
        return {line.bli for line in self.lines if not line.bli_confirmed}

    def starred(self, bli: str) -> str:
        """The number, with the star of UNCONFIRMED where it needs one."""
        return f"{bli}*" if bli in self.unconfirmed_numbers else bli


@money.exact
def participant_statement(run: SettledRun, participant: str) -> ParticipantStatement:
    """Raises InputError, with the nearest ids, for an unknown participant."""
    lines = sorted(run.lines_of(participant), key=lambda line: (run.bli[line.line_item], line.key))
    by_number = _grouped(lines, lambda line: run.bli[line.line_item])
    by_bill = _grouped(lines, run.bill_month)
    return ParticipantStatement(
        month=str(run.month),
        run=run.number,
        status=_status(run),
        basis=f"Rules version {run.settlement.rules.version}, in {view_text(run.members)}",
        digest=run.settlement.statement.digest,
        participant=participant,
        name=run.participant_name(participant),
        lines=[_statement_line(run, line) for line in lines],
        subtotals=[_subtotal(run, bli, group) for bli, group in by_number.items()],
        bills=[BillTotal(bill_month=month, amount=_net(by_bill[month])) for month in sorted(by_bill)],
        charges=_net(line for line in lines if line.amount > 0),
        credits=_net(line for line in lines if line.amount < 0),
        net=_net(lines),
    )


def _statement_line(run: SettledRun, line: Line) -> StatementLine:
    item, bli = run.line_items[line.line_item], run.bli[line.line_item]
    default = LINE_ITEMS.get(line.line_item)
    return StatementLine(
        id=run.line_id(line.key),
        bli=bli,
        # A number from the settings or the registry is the user's, and needs no star.
        bli_confirmed=default is None or default.confirmed or bli != default.bli,
        line_item=line.line_item,
        title=item.title,
        ref=line.ref,
        mwh=cells.quantity(line.mwh),
        rate=cells.price(line.rate),
        amount=cells.dollars(line.amount),
        bill_month=run.bill_month(line),
    )


def _subtotal(run: SettledRun, bli: str, lines: list[Line]) -> Subtotal:
    title = shared_title((line.line_item for line in lines), run.line_items)
    return Subtotal(bli=bli, title=title, amount=_net(lines))


def _grouped(lines: Iterable[Line], key: Callable[[Line], str]) -> dict[str, list[Line]]:
    groups: dict[str, list[Line]] = {}
    for line in lines:
        groups.setdefault(key(line), []).append(line)
    return groups


def _net(lines: Iterable[Line]) -> str:
    return cells.dollars(sum((line.amount for line in lines), ZERO))


def _status(run: SettledRun) -> str:
    if run.origin == "estimate":
        return "Estimate to date, not a bill"
    return f"Run {run.number}" if run.number else "Not a bill: no run was issued for these amounts"


def shared_title(items: Iterable[str], line_items: Mapping[str, LineItem] = LINE_ITEMS) -> str:
    """For the line items that have one number. Schedule 9's components share the words before their colon."""
    titles = (line_items[item].title for item in items)
    return "; ".join(dict.fromkeys(title.partition(":")[0] for title in titles))


def statement_csv(statement: ParticipantStatement) -> bytes:
    head = (statement.month, str(statement.run or ""), statement.participant)
    rows = []
    for line in statement.lines:
        item = line.bli, line.line_item, line.title, line.ref
        rows.append((*head, *item, line.mwh, line.rate, line.amount, line.id, line.bill_month))
    return csv_bytes(_COLUMNS.split(), rows)
