"""The steps of a calculation, unrounded and not yet worked out, and how they become nodes."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from decimal import Decimal
from typing import Any

from models import money
from models.errors import InputError, TrueupError
from models.market_calendar import hour_text, interval_text
from models.money import ZERO
from models.units import CENT_PLACES
from settlement.terms.hourly import Facts, Hourly
from trueup.analysis.explain.nodes import Fact, Figure, Kind, Node, Role, path_text
from trueup.runs.nearest import nearest

# The fast path cuts its quotients far below this, so pieces that miss their sum by more are a fault.
_FAULT_PLACES = 20
_NEGLIGIBLE = Decimal(10) ** -_FAULT_PLACES
# The decimals that are printed: of most values, and of prices and factors.
USUAL_PLACES = 6
FINE_PLACES = 12


@dataclass(slots=True)
class Step:
    """A value with its words. Its inputs are the formula's operands, and its pieces add up to it."""

    key: str
    kind: Kind
    title: str
    value: Decimal | None
    unit: str
    _: KW_ONLY
    formula: str | Callable[[], str] = ""
    section: str = ""
    places: int = USUAL_PLACES
    figures: Sequence[tuple[str, Decimal | None, str]] = ()
    notes: Sequence[str] = ()
    # The records to show.
    facts: Callable[[], Iterable[Fact]] | None = None
    inputs: Callable[[], Iterable["Step"]] | None = None
    pieces: Callable[[], Iterable["Step"]] | None = None

    # The rest is for `diff`, which follows two runs' steps down for as long as their values differ.
    # The monthly and registry facts of the step's terms.
    rests_on: Sequence[Facts] = ()
    # For a day: the hourly rules that give its hours. They know their facts, so the day need not be opened.
    hourly: Callable[[], Iterable[Hourly[Any]]] | None = None
    # What those rules add up to, where that is not the step's value.
    hourly_total: Decimal | None = None
    # For a step that many lines lead to: a name that it has in every run, so that it is followed once.
    name: Hashable = None


def number(value: Decimal | None, places: int = USUAL_PLACES) -> str:
    """For a formula: no trailing zeros."""
    return "(none)" if value is None else money.plain(money.round_to(value, places))


def dollars(value: Decimal) -> str:
    return money.text(value, CENT_PLACES)


def hour_key(hour: int) -> str:
    return _without_seconds(hour_text(hour))


def interval_key(interval: int) -> str:
    return _without_seconds(interval_text(interval))


def _without_seconds(instant: str) -> str:
    return instant[:16] + instant[19:]


def rounding(amount: Decimal, unrounded: Decimal) -> Step:
    return Step("rounding", "rounding", "Rounding to cents, half away from zero", amount - unrounded, "$")


def signed(sign: int, step: Step) -> Step:
    """The step as it enters a sum: as it is, or taken away."""
    if sign > 0 or step.value is None:
        return step
    title = f"Less: {step.title}"
    return Step(step.key, step.kind, title, -step.value, step.unit, places=step.places, inputs=lambda: [step])


def descend(step: Step, path: Sequence[str]) -> tuple[Role, Step]:
    role: Role = "line"
    for depth, key in enumerate(path):
        children = {child.key: (role, child) for role, child in _children(step)}
        if key not in children:
            where = f"under {path_text(path[:depth])}" if depth else "under the line"
            known = f"The nearest: {', '.join(nearest(key, children))}" if children else "It has no further steps"
            raise InputError(f"there is no step {key!r} {where}. {known}.")
        role, step = children[key]
    return role, step


def follow(step: Step, path: list[str]) -> Iterator[Node]:
    """One way down to a fact: by the first day, and else by the largest piece or the first input."""
    while True:
        onward = [(role, child) for role, child in _children(step) if _leads_on(child)]
        pieces = [child for child in onward if child[0] == "piece"]
        if not onward:
            return
        if pieces and pieces[0][1].kind == "day":
            role, step = next((piece for piece in pieces if piece[1].value), pieces[0])
        else:
            role, step = max(pieces, key=lambda piece: abs(piece[1].value or ZERO), default=onward[0])
        path = [*path, step.key]
        yield node_of(step, role, path, 0, 0, 0)


def _leads_on(step: Step) -> bool:
    return step.value is not None and bool(step.facts or _opens(step))


def _opens(step: Step) -> bool:
    return bool(step.inputs or step.pieces)


def node_of(step: Step, role: Role, path: list[str], depth: int, offset: int, limit: int) -> Node:
    expandable = _opens(step)
    children = _children(step) if depth else []
    return Node(
        path=path,
        role=role,
        kind=step.kind,
        title=step.title,
        value=money.text(step.value, step.places),
        unit=step.unit,
        formula=step.formula if isinstance(step.formula, str) else step.formula(),
        section=step.section,
        figures=[
            Figure(label=label, value=number(value, USUAL_PLACES if unit else FINE_PLACES), unit=unit)
            for label, value, unit in step.figures
            if value is not None
        ],
        notes=list(step.notes),
        facts=list(step.facts()) if step.facts and (depth or not expandable) else [],
        expandable=expandable,
        children=[
            node_of(child, its_role, [*path, child.key], depth - 1, 0, limit)
            for its_role, child in children[offset : offset + limit]
        ],
        child_count=len(children) if depth or not expandable else None,
        offset=offset,
    )


def _children(step: Step) -> list[tuple[Role, Step]]:
    inputs = step.inputs() if step.inputs else ()
    found: list[tuple[Role, Step]] = [("input", child) for child in inputs]
    found += [("piece", piece) for piece in _pieces(step)]
    # An id may be the same as a key that the explanation gives.
    taken: set[str] = set()
    for index, (role, child) in enumerate(found):
        key = child.key
        while key in taken:
            key += "+"
        taken.add(key)
        if key != child.key:
            found[index] = role, replace(child, key=key)
    return found


def _pieces(step: Step) -> list[Step]:
    """They must add up to the step's value. One more piece makes their printed values add up too."""
    if step.pieces is None or step.value is None:
        return []
    pieces = list(step.pieces())
    values = [(piece.value, piece.places) for piece in pieces if piece.value is not None]
    total = sum((value for value, _ in values), ZERO)
    if abs(total - step.value) > _NEGLIGIBLE:
        added, wanted = number(total, _FAULT_PLACES), number(step.value, _FAULT_PLACES)
        raise TrueupError(f"the pieces of {step.title!r} add up to {added}, not {wanted}")
    left = money.round_to(step.value, step.places) - sum((money.round_to(*value) for value in values), ZERO)
    if left:
        places = max(step.places, *(places for _, places in values))
        pieces.append(Step("printing", "rounding", "Digits that are not printed above", left, step.unit, places=places))
    return pieces
