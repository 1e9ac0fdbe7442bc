"""From a statement's line to the step that explains it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from models import money
from models.errors import InputError
from models.money import ZERO
from models.units import CENT_PLACES
from settlement.meter_corrections import allocations, corrections
from settlement.meter_corrections.rule import correction_facts, corrections_of
from settlement.statement import LineKey
from trueup.analysis.explain.meter_corrections import allocation_step, correction_step, reversal_step
from trueup.analysis.explain.monthly_records import monthly_facts
from trueup.analysis.explain.nodes import Node
from trueup.analysis.explain.reconciliation import reconciliation_steps
from trueup.analysis.explain.schedule_9 import schedule_9_step
from trueup.analysis.explain.steps import Step, descend, follow, node_of
from trueup.runs.nearest import nearest
from trueup.runs.settled_run import SettledRun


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
    (participant, item, ref), items = key, run.line_items
    if item not in items:
        raise InputError(f"there is no line item {item!r}. The nearest: {', '.join(nearest(item, items))}.")
    parts = line_parts(run, key)
    amount = run.lines[key].amount if key in run.lines else ZERO
    whole = Step("", "line", "", amount, "$", pieces=parts.copy if parts else None)
    step = parts[0] if len(parts) == 1 else whole
    notes = list(step.notes)
    if key not in run.lines:
        notes.append("The line is 0.00 in this run, and so is not on the statement. `trueup diff` says why it went.")
        if item == corrections.LINE_ITEM:
            step.facts = partial(monthly_facts, run, correction_facts(ref))
    title = ", ".join(part for part in (items[item].title, participant, ref) if part)
    return replace(
        step, kind="line", title=title, value=amount, section=items[item].section, places=CENT_PLACES, notes=notes
    )


def line_parts(run: SettledRun, key: LineKey) -> list[Step]:
    """Amounts with the same participant, line item and ref are added into one line."""
    participant, item, ref = key
    if run.members and participant not in run.members:
        return []
    if item == corrections.LINE_ITEM:
        return [correction_step(run, priced, sign) for priced, sign in corrections_of(run, participant, ref)]
    if item == allocations.LINE_ITEM:
        is_reversal = ref == allocations.REVERSAL
        return [reversal_step(run, participant) if is_reversal else allocation_step(run, participant, ref)]
    if item in run.settlement.schedule_9.components:
        return [] if ref else [schedule_9_step(run, participant, item)]
    return reconciliation_steps(run, participant, item, ref)
