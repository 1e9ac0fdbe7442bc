"""A settled month on the terminal."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal

from models import money
from models.errors import CloseBlockedError
from models.market_calendar import Month
from models.outputs import Change
from settlement.close import Settlement
from settlement.findings import SEVERITIES, Finding
from trueup.printing.terminal import counted, figure, say, show_table

_MOST_ROWS = 20
_MOST_OF_A_CODE = 5


def show_settlement(settlement: Settlement) -> None:
    """Raises CloseBlockedError after the causes have been shown."""
    counts = Counter[str](finding.severity for finding in settlement.findings)
    show_findings(settlement.findings, counts)
    if settlement.blocked:
        raise blocked(settlement.month, counts)
    prices = sorted(settlement.prices, key=lambda average: average.kind != "load")
    rows = [(a.kind, a.id, figure(money.text(a.mwh, 3)), money.text(a.price, 6)) for a in prices]
    show_table(f"Weighted-average prices, {settlement.month}", ("Kind", "Id", "MWh", "$/MWh"), rows[:_MOST_ROWS])
    _say_more(len(rows) - _MOST_ROWS, "prices")
    _show_statement(settlement)
    say()
    say_load_weighted_price(money.text(prices[0].price, 6) if prices else "")
    say(f"Statement: {len(settlement.statement.lines):,} lines, digest {settlement.statement.digest}")


def say_load_weighted_price(price: str) -> None:
    if price:
        say(f"Load-weighted average LMP: {money.text(Decimal(price), 4)} $/MWh", "bold")


@money.exact
def _show_statement(settlement: Settlement) -> None:
    lines = settlement.statement.lines
    if 0 < len(lines) <= _MOST_ROWS:
        rows = [(*row[1:4], *map(figure, row[4:])) for row in settlement.statement.rows]
        show_table(
            "Statement (positive: the participant pays)",
            ("Participant", "Line item", "Ref", "MWh", "Rate", "Amount $"),
            rows,
        )
    elif lines:
        by_item: dict[str, list[Decimal]] = {item: [] for item in settlement.line_items}
        for line in lines:
            by_item[line.line_item].append(line.amount)
        sums = [
            (item, f"{len(amounts):,}", *(_sum(a for a in amounts if a * sign > 0) for sign in (1, -1)), _sum(amounts))
            for item, amounts in by_item.items()
            if amounts
        ]
        show_table("Statement by line item", ("Line item", "Lines", "Charges $", "Credits $", "Net $"), sums)


def _sum(amounts: Iterable[Decimal]) -> str:
    return figure(money.text(sum(amounts, money.ZERO), 2))


def show_findings(findings: Sequence[Finding], counts: Mapping[str, int]) -> None:
    """The first few of each code, so that one widespread cause does not hide the others."""
    seen: Counter[str] = Counter()
    shown = []
    for finding in findings:
        seen[finding.code] += 1
        if seen[finding.code] <= _MOST_OF_A_CODE:
            shown.append(finding)
    if shown:
        summary = ", ".join(f"{severity}s: {counts[severity]:,}" for severity in SEVERITIES if counts.get(severity))
        say(f"\nFindings ({summary})", "bold")
    for severity, code, subject, message in shown:
        text = message if len(message) < 600 else f"{message[:600]}…"
        say(f"{severity:<7}  {code}  {subject}: {text}", "red" if severity == "block" else None)
    _say_more(sum(counts.values()) - len(shown), "findings")


def show_changes(title: str, changes: Sequence[Change], count: int) -> None:
    rows = [
        (c.participant, c.line_item, c.ref, *map(figure, (c.previous, c.amount, c.delta))) for c in changes[:_MOST_ROWS]
    ]
    if rows:
        show_table(title, ("Participant", "Line item", "Ref", "Previous $", "Amount $", "Delta $"), rows)
        _say_more(count - len(rows), "smaller changes")


def blocked(month: Month, counts: Mapping[str, int]) -> CloseBlockedError:
    causes = counts.get("block", 0)
    return CloseBlockedError(f"{month} is blocked by {counted(causes, 'cause')}, and nothing is billed")


def _say_more(count: int, what: str) -> None:
    if count > 0:
        say(f"… and {count:,} more {what}; --out writes them all.", "dim")
