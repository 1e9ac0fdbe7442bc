"""From a statement's line to the step that explains it."""

from collections.abc import Sequence
from dataclasses import replace

from models import money
from models.errors import InputError
from models.money import ZERO
from settlement.line_items import LINE_ITEMS
from settlement.meter_corrections import allocations
from settlement.meter_corrections import corrections as meter_corrections
from settlement.meter_corrections.corrections import sides
from settlement.statement import LineKey
from trueup.analysis.explain.nodes import Node
from trueup.analysis.explain.reconciliation import contract_step, remainder_step
from trueup.analysis.explain.settled_run import SettledRun
from trueup.analysis.explain.shares import allocation_step, correction_step, pool_step, schedule_9_step
from trueup.analysis.explain.steps import Step, descend, follow, node_of
from trueup.runs.nearest import nearest


@money.exact
def explain(
    run: SettledRun, line: LineKey, path: Sequence[str] = (), *, offset: int = 0, limit: int = 50, depth: int = 1
) -> Node:
    """The node at `path` under a (participant, line item, ref), with `depth` levels of at most `limit` children.

    A line that is not on the statement is explained as 0.00. Raises InputError, with the nearest keys, for a bad path.
    """
    run.require_statement()
    role, step = descend(_line_step(run, line), path)
    return node_of(step, role, list(path), depth, max(offset, 0), limit)


@money.exact
def trail(run: SettledRun, line: LineKey, path: Sequence[str] = ()) -> list[Node]:
    """As an example, the nodes on one way from `path` down to a fact, without their children."""
    run.require_statement()
    return list(follow(descend(_line_step(run, line), path)[1], list(path)))


def _line_step(run: SettledRun, key: LineKey) -> Step:
    participant, item, ref = key
    if item not in LINE_ITEMS:
        raise InputError(f"there is no line item {item!r}. The nearest: {', '.join(nearest(item, LINE_ITEMS))}.")
    parts = _parts(run, key)
    amount = run.lines[key].amount if key in run.lines else ZERO
    step = parts[0] if len(parts) == 1 else Step("", "line", "", amount, "$", pieces=parts.copy if parts else None)
    notes = list(step.notes)
    if key not in run.lines:
        notes.append("The line is 0.00 in this run, and so is not on the statement. `trueup diff` says why it went.")
        if item == meter_corrections.LINE_ITEM:
            step.facts = lambda: [run.monthly.fact("meter_correction", ref), run.monthly.fact("meter", ref)]
    title = ", ".join(part for part in (LINE_ITEMS[item].title, participant, ref) if part)
    return replace(
        step, kind="line", title=title, value=amount, section=LINE_ITEMS[item].section, places=2, notes=notes
    )


def _parts(run: SettledRun, key: LineKey) -> list[Step]:
    """Lines with the same participant, line item and ref are added into one."""
    participant, item, ref = key
    settlement = run.settlement
    if item == meter_corrections.LINE_ITEM:
        own = (priced for priced in settlement.corrections if priced.correction.meter.id == ref)
        return [
            correction_step(run, priced, side.sign)
            for priced in own
            for side in sides(priced.correction.meter)
            if side.who == participant
        ]
    if item == allocations.LINE_ITEM:
        sharings = settlement.allocations.sharings
        if ref == allocations.REVERSAL:
            passed = allocations.PASS_THROUGH + participant
            return [pool_step(run, passed, -1)] if passed in sharings else []
        return (
            [allocation_step(run, participant, ref)] if ref in sharings and participant in sharings[ref].shares else []
        )
    if component := settlement.schedule_9.components.get(item):
        return [schedule_9_step(run, participant, item)] if participant in component.sharing.shares and not ref else []
    return [
        (remainder_step if is_remainder else contract_step)(run, edc, line)
        for edc, line, is_remainder in run.reconciled.get(key, [])
    ]
