"""An explanation as lines of text."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from models import money
from trueup.analysis.explain.nodes import Fact, Node, Revision, path_text
from trueup.printing.terminal import figure

_INDENT = "    "


def _quantity(value: str, unit: str) -> str:
    if not value:
        return "none"
    return f"{figure(value)} {unit}".strip()


def _revision_text(revision: Revision, unit: str) -> str:
    value, bracket, components = revision.value.partition(" (")
    shown = f"{value} {unit}{bracket}{components}" if unit and value != "withdrawn" else revision.value
    return f"{shown}  <revision {revision.revision}; {revision.place.text}>"


def standing_text(revision: Revision | None, unit: str) -> str:
    return _revision_text(revision, unit) if revision else "no record counts"


def fact_name(*parts: str) -> str:
    return " ".join(filter(None, parts))


def _fact_lines(fact: Fact) -> Iterator[str]:
    yield f"fact {fact_name(fact.type, fact.subject, fact.start)}: {standing_text(fact.standing, fact.unit)}"
    for other in fact.others:
        yield f"  {other.status}: {_revision_text(other, fact.unit)}{f': {other.reason}' if other.reason else ''}"
    if more := fact.other_count - len(fact.others):
        yield f"  and {more:,} more records that do not count"


def _title(node: Node) -> str:
    """With the key that opens it, unless the title is the key."""
    key = path_text(node.path[-1:])
    return node.title if not node.expandable or key in ("", node.title) else f"{node.title}  [{key}]"


def node_lines(node: Node) -> Iterator[str]:
    yield f"{node.title}: {_quantity(node.value, node.unit)}"
    yield from (_INDENT + line for line in _details(node))


def _details(node: Node, *, formula: bool = True) -> Iterator[str]:
    if node.formula and formula:
        yield f"= {node.formula}"
    if node.figures and (formula or node.children):
        yield _figures(node)
    if node.section and formula:
        yield f"Rule: {node.section}"
    if formula or node.child_count is not None:
        yield from node.notes
    for fact in node.facts:
        yield from _fact_lines(fact)
    for child in node.children:
        if child.role == "input":
            yield f"using {_title(child)}: {_quantity(child.value, child.unit)}"
            yield from (_INDENT + line for line in _details(child))
    yield from _piece_lines(node)


def _figures(node: Node) -> str:
    return ", ".join(f"{each.label} {_quantity(each.value, each.unit)}" for each in node.figures)


@money.exact
def _rest(node: Node, pieces: list[Node]) -> str:
    return format(Decimal(node.value) - sum(Decimal(piece.value or 0) for piece in pieces), "f")


def _beside(piece: Node) -> str:
    """An opened piece has its figures on a line of their own."""
    if piece.formula:
        return f"= {piece.formula}"
    return "" if piece.children else _figures(piece)


def _piece_lines(node: Node) -> Iterator[str]:
    pieces = [child for child in node.children if child.role == "piece"]
    hidden = (node.child_count or 0) - len(node.children)
    if not pieces:
        if hidden:
            yield f"… and {hidden:,} more steps"
        return
    values = [figure(piece.value) or "none" for piece in pieces]
    if hidden:
        values.append(figure(_rest(node, pieces)))
    places = max(len(value.partition(".")[2]) for value in values)
    values = [value + " " * (places - len(value.partition(".")[2])) for value in values]
    width = max(map(len, values))
    yield f"which is the sum{f', in {node.unit},' if node.unit else ''} of"
    for piece, value in zip(pieces, values, strict=False):
        yield f"  {value:>{width}}  {_title(piece)}  {_beside(piece)}".rstrip()
        yield from (" " * (width + 6) + line for line in _details(piece, formula=False))
    if hidden:
        yield f"  {values[-1]:>{width}}  the other {hidden:,} steps"


def trail_lines(nodes: Sequence[Node]) -> Iterator[str]:
    for depth, node in enumerate(nodes):
        formula = f"  = {node.formula}" if node.formula and node is nodes[-1] else ""
        yield f"{'  ' * depth}{node.title}: {_quantity(node.value, node.unit)}{formula}"
        yield from ("  " * (depth + 1) + line for fact in node.facts for line in _fact_lines(fact))
