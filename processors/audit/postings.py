"""One month's lines, posted as billing would post them, and held against the runs and their statements."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

from models import money
from models.money import ZERO
from models.outputs import RunCompleted
from processors.close.ledger import IssuedLine
from settlement.statement import LineKey


class Postings:
    def __init__(self) -> None:
        self.balances: dict[LineKey, Decimal] = defaultdict(Decimal)

    @money.exact
    def charges_and_credits(self) -> tuple[Decimal, Decimal]:
        """Apart, as most of a whole market's lines net to nothing."""
        balances = self.balances.values()
        return sum((max(balance, ZERO) for balance in balances), ZERO), sum(
            (min(balance, ZERO) for balance in balances), ZERO
        )

    @money.exact
    def post(self, run: RunCompleted, lines: Sequence[IssuedLine]) -> list[str]:
        """Posts the lines that carry the run's number, and says what is wrong with them."""
        differences = []
        if len(lines) != (counted := run.lines.charges + run.lines.allocations):
            differences.append(f"the run counts {counted:,} lines, but {len(lines):,} were sent to billing")
        if repeated := [line_id for line_id, count in Counter(line.id for line in lines).items() if count > 1]:
            differences.append(f"lines were sent more than once, such as {repeated[0]}")
        if (delta := sum((line.delta for line in lines), ZERO)) != Decimal(run.totals.delta):
            differences.append(f"the run's total is {run.totals.delta}, but its lines' deltas add up to {delta:.2f}")
        out_of_step = []
        for line in lines:
            if line.previous != self.balances[line.key] or line.previous + line.delta != line.amount:
                out_of_step.append(line.id)
            self.balances[line.key] += line.delta
        if out_of_step:
            differences.append(f"lines do not follow on from what had been posted, such as {out_of_step[0]}")
        return differences

    @money.exact
    def held_against(self, due: Mapping[LineKey, Decimal]) -> list[str]:
        """Says how the balances differ from a statement's amounts."""
        gaps = sorted(self._gaps(due), reverse=True)
        if not gaps:
            return []
        _, key, posted, amount = gaps[0]
        unbilled = sum((amount - posted for *_, posted, amount in gaps if amount > posted), ZERO)
        overbilled = sum((posted - amount for *_, posted, amount in gaps if amount < posted), ZERO)
        return [
            f"posted totals differ from the input's on {len(gaps):,} of the lines: {unbilled:.2f} too little and "
            f"{overbilled:.2f} too much. The largest is {' '.join(key).strip()}, posted {posted:.2f} for {amount:.2f}"
        ]

    def _gaps(self, due: Mapping[LineKey, Decimal]) -> Iterator[tuple[Decimal, LineKey, Decimal, Decimal]]:
        for key in self.balances.keys() | due.keys():
            posted, amount = self.balances.get(key, ZERO), due.get(key, ZERO)
            if posted != amount:
                yield abs(posted - amount), key, posted, amount
