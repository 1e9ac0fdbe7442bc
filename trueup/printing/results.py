"""A settled month on the terminal."""

from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal

from models import money
from models.errors import CloseBlockedError
from models.market_calendar import Month
from models.outputs import Change
from models.units import CENT_PLACES, PRICE_PLACES
from settlement.close import Settlement
from settlement.findings import SEVERITIES, Finding
from settlement.prices.averages import REGION, Average
from trueup.printing.terminal import counted, figure, say, show_table

_MOST_ROWS = 20
_MOST_OF_A_CODE = 5
_LONGEST_MESSAGE = 600
_SHOWN_MWH_PLACES, _SHOWN_PRICE_PLACES = 3, 4


def show_settlement(settlement: Settlement) -> None:
    """Raises CloseBlockedError after the causes have been shown."""
    counts = Counter[str](finding.severity for finding in settlement.findings)
    show_findings(settlement.findings, counts)
    if settlement.blocked:
        raise blocked(settlement.month, counts)
    _show_prices(settlement)
    _show_statement(settlement)
    say()
    say_load_weighted_price(settlement.load_weighted_price, _origin_of(settlement.averages["load", REGION]))
    members = settlement.settings.members
    say(
        f"Rules version {settlement.rules.version}"
        + (f", in the member's view of {', '.join(members)}" if members else "")
    )
    say(f"Statement: {len(settlement.statement.lines):,} lines, digest {settlement.statement.digest}")


def _show_prices(settlement: Settlement) -> None:
    averages = sorted(settlement.prices, key=lambda average: average.kind != "load")
    rows = [
        (
            average.kind,
            average.id,
            figure(money.text(average.mwh, _SHOWN_MWH_PLACES)) if average.published is None else "",
            money.text(average.price, PRICE_PLACES),
        )
        for average in averages
    ]
    if rows:
        show_table(f"Weighted-average prices, {settlement.month}", ("Kind", "Id", "MWh", "$/MWh"), rows[:_MOST_ROWS])
        _say_more(len(rows) - _MOST_ROWS, "more price")


def _origin_of(average: Average) -> str:
    if average.published is not None:
        return ", as published"
    return ", estimated from the downloads" if average.is_estimate else ""


def say_load_weighted_price(price: str, origin: str = "") -> None:
    if price:
        say(f"Load-weighted average LMP: {money.text(Decimal(price), _SHOWN_PRICE_PLACES)} $/MWh{origin}", "bold")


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
            (item, f"{len(amounts):,}", *_charges_credits_net(amounts)) for item, amounts in by_item.items() if amounts
        ]
        show_table("Statement by line item", ("Line item", "Lines", "Charges $", "Credits $", "Net $"), sums)


def _charges_credits_net(amounts: Sequence[Decimal]) -> list[str]:
    charges = sum((amount for amount in amounts if amount > 0), money.ZERO)
    net = sum(amounts, money.ZERO)
    return [figure(money.text(total, CENT_PLACES)) for total in (charges, net - charges, net)]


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
        text = message if len(message) < _LONGEST_MESSAGE else f"{message[:_LONGEST_MESSAGE]}…"
        say(f"{severity:<7}  {code}  {subject}: {text}", "red" if severity == "block" else None)
    _say_more(sum(counts.values()) - len(shown), "more finding")


def show_changes(title: str, changes: Sequence[Change], count: int) -> None:
    rows = [
        (change.participant, change.line_item, change.ref, *map(figure, (change.previous, change.amount, change.delta)))
        for change in changes[:_MOST_ROWS]
    ]
    if rows:
        show_table(title, ("Participant", "Line item", "Ref", "Previous $", "Amount $", "Delta $"), rows)
        _say_more(count - len(rows), "smaller change")


def blocked(month: Month, counts: Mapping[str, int]) -> CloseBlockedError:
    causes = counts.get("block", 0)
    return CloseBlockedError(f"{month} is blocked by {counted(causes, 'cause')}, and nothing is billed")


def _say_more(count: int, what: str) -> None:
    if count > 0:
        say(f"… and {counted(count, what)}; --out writes them all.", "dim")
