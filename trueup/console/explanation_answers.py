"""The API's answers about one line: where its id belongs, and the steps of its explanation."""

from models.errors import InputError
from settlement.statement import LineKey
from trueup.analysis.explain import Node, explain, path_text, read_path
from trueup.console.catalogue import Catalogue
from trueup.console.question import Answer, Question
from trueup.console.refusals import UnknownError
from trueup.runs.line_ids import LineId
from trueup.runs.nearest import nearest
from trueup.runs.settled_run import SettledRun

_MOST_IDS_COMPARED = 1000


def _line_json(settled: SettledRun, key: LineKey) -> Answer:
    participant, line_item, ref = key
    return {"id": settled.line_id(key), "participant": participant, "line_item": line_item, "ref": ref}


def _find_line(settled: SettledRun, text: str) -> LineKey:
    try:
        return settled.find_line(text)
    except InputError:
        # Comparing with every id would take seconds in a full-size run, so only those that start or end alike count.
        ids, wanted = [settled.line_id(key) for key in settled.lines], _hash_in(text)
        alike = [known for known in ids if _hash_in(known)[:2] == wanted[:2] or known[-2:] == wanted[-2:]]
        others = nearest(text, alike if len(alike) >= 5 else ids[:_MOST_IDS_COMPARED])
        raise UnknownError("line", f"There is no line {text[:60]} in {settled.label}.", others) from None


def _hash_in(line_id: str) -> str:
    return line_id.rpartition("-")[2]


def line(catalogue: Catalogue, question: Question) -> Answer:
    """The run and the participant of a line id."""
    wanted = LineId.parse(question["line"])
    runs = catalogue.month(str(wanted.month)).runs
    keys = [run.key for run in runs if (run.number or 0) == wanted.run and run.digest]
    entry = catalogue.entry(str(wanted.month), keys[-1] if keys else str(wanted.run))
    settled = catalogue.run(entry)
    return {"month": str(wanted.month), "run": entry.key, **_line_json(settled, _find_line(settled, question["line"]))}


def explanation(catalogue: Catalogue, question: Question) -> Answer:
    settled = catalogue.run(catalogue.entry(question["month"], question["run"]))
    key, path = _find_line(settled, question["line"]), read_path(question.text("path"))
    node = explain(settled, key, path, offset=question.offset, limit=question.limit)
    above = [explain(settled, key, path[:depth], depth=0) for depth in range(len(path))]
    return {
        "line": _line_json(settled, key),
        "trail": [
            step.model_dump(include={"title", "value", "unit"}) | {"path": path_text(step.path)} for step in above
        ],
        "node": _step_json(node),
        **question.paged(node.child_count or 0, [_step_json(child) for child in node.children]),
    }


def _step_json(node: Node) -> Answer:
    return node.model_dump(exclude={"children", "offset"}) | {"path": path_text(node.path)}
