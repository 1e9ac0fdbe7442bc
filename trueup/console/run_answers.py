"""The API's answers about runs: findings, statements, explanations and differences."""

import re
from collections import Counter
from collections.abc import Callable
from decimal import Decimal

from models import money
from models.errors import InputError
from models.money import ZERO
from settlement.findings import SEVERITIES
from settlement.line_items import LINE_ITEMS
from settlement.statement import Line, LineKey
from trueup.analysis.differences import Differences
from trueup.analysis.explain import explain, path_text, read_path
from trueup.console.catalogue import Catalogue
from trueup.console.question import Answer, Download, Question
from trueup.console.refusals import UnknownError, unknown
from trueup.console.source import RunEntry
from trueup.reports.statement_page import statement_html
from trueup.reports.statement_workbook import statement_xlsx
from trueup.reports.statements import ParticipantStatement, participant_statement, statement_csv
from trueup.runs.line_ids import LineId
from trueup.runs.nearest import nearest
from trueup.runs.settled_run import SettledRun

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def run_json(run: RunEntry) -> Answer:
    return {
        "key": run.key,
        "label": run.label,
        "run": run.number,
        "origin": run.origin,
        "blocked": run.digest is None,
        "digest": run.digest,
        "at": run.at,
        "folder": run.folder,
        "settings": run.settings.model_dump(mode="json"),
        "lines": run.lines,
        "issued": run.issued,
        "amount": "" if run.digest is None else money.text(sum(map(Decimal, run.totals.values()), ZERO), 2),
        "delta": run.delta,
        "load_weighted_price": run.price,
    }


def _entry(catalogue: Catalogue, question: Question) -> RunEntry:
    return catalogue.entry(question["month"], question["run"])


def _amounts(lines: list[Line]) -> Answer:
    charges, net = sum((line.amount for line in lines if line.amount > 0), ZERO), sum((x.amount for x in lines), ZERO)
    amounts = {"charges": charges, "credits": net - charges, "net": net}
    return {"lines": len(lines), **{name: money.text(amount, 2) for name, amount in amounts.items()}}


def run(catalogue: Catalogue, question: Question) -> Answer:
    entry = _entry(catalogue, question)
    if entry.digest is None:
        return run_json(entry) | {"line_items": []}
    settled = catalogue.run(entry)
    by_item: dict[str, list[Line]] = {item: [] for item in LINE_ITEMS}
    for line in settled.settlement.statement.lines:
        by_item[line.line_item].append(line)
    items = [
        {"line_item": item, "title": LINE_ITEMS[item].title, "bli": settled.bli[item], **_amounts(lines)}
        for item, lines in by_item.items()
        if lines
    ]
    return run_json(entry) | {"line_items": items}


def findings(catalogue: Catalogue, question: Question) -> Answer:
    entry, severity = _entry(catalogue, question), question.choice("severity", SEVERITIES)
    listed, text = catalogue.findings(entry), question.text("q").casefold()
    found = [f for f in listed if severity in ("", f.severity) and (not text or text in " ".join(f[1:]).casefold())]
    counts = entry.findings[1] if entry.findings else Counter(finding.severity for finding in listed)
    return question.page(found, lambda finding: finding._asdict()) | {"counts": counts, "listed": len(listed)}


def participants(catalogue: Catalogue, question: Question) -> Answer:
    settled, text = catalogue.run(_entry(catalogue, question)), question.text("q").strip().casefold()
    item = question.choice("line_item", LINE_ITEMS)
    registered = settled.settlement.registry.in_month(settled.month).participants
    rows = []
    for participant, lines in settled.by_participant.items():
        name = (registered[participant].name if participant in registered else None) or ""
        own = [line for line in lines if line.line_item == item] if item else lines
        if text in f"{participant} {name}".casefold() and (own or not item):
            rows.append({"participant": participant, "name": name, **_amounts(own)})
    by_size = question.choice("order", ("net", "id"), "net") == "net"
    rows.sort(key=lambda row: (-abs(Decimal(row["net"])) if by_size else ZERO, row["participant"]))
    return question.page(rows, dict)


def _participant(settled: SettledRun, question: Question) -> str:
    if question["participant"] not in settled.by_participant:
        raise unknown("participant", question["participant"], settled.label, settled.by_participant)
    return question["participant"]


def _statement(catalogue: Catalogue, question: Question) -> ParticipantStatement:
    settled = catalogue.run(_entry(catalogue, question))
    return participant_statement(settled, _participant(settled, question))


def statement(catalogue: Catalogue, question: Question) -> Answer:
    whole, text = _statement(catalogue, question), question.text("q").strip().casefold()
    lines = [s for s in whole.lines if text in f"{s.bli} {s.line_item} {s.title} {s.ref}".casefold()]
    return whole.model_dump(exclude={"lines"}) | question.page(lines, lambda line: line.model_dump())


def statement_file(catalogue: Catalogue, question: Question) -> Download:
    whole = _statement(catalogue, question)
    if question["format"] == "html":
        return Download(statement_html(whole).encode(), "text/html")
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", f"statement-{whole.month}-{question['run']}-{whole.participant}")
    if question["format"] == "csv":
        return Download(statement_csv(whole), "text/csv", f"{name}.csv")
    return Download(statement_xlsx(whole), _XLSX, f"{name}.xlsx")


def _line_json(settled: SettledRun, key: LineKey) -> Answer:
    return {"id": settled.line_id(key), **dict(zip(("participant", "line_item", "ref"), key, strict=True))}


def _find_line(settled: SettledRun, text: str) -> LineKey:
    try:
        return settled.find_line(text)
    except InputError:
        # Comparing with every id would take seconds in a full-size run, so only those that start or end alike count.
        ids, wanted = [settled.line_id(key) for key in settled.lines], text.rpartition("-")[2]
        alike = [own for own in ids if own[-20:-18] == wanted[:2] or own[-2:] == wanted[-2:]]
        message = f"There is no line {text[:60]} in {settled.label}."
        raise UnknownError("line", message, nearest(text, alike if len(alike) >= 5 else ids[:1000])) from None


def line(catalogue: Catalogue, question: Question) -> Answer:
    """The run and the participant of a line id."""
    wanted = LineId.parse(question["line"])
    runs = catalogue.month(str(wanted.month)).runs
    keys = [run.key for run in runs if (run.number or 0) == wanted.run and run.digest]
    entry = catalogue.entry(str(wanted.month), keys[-1] if keys else str(wanted.run))
    settled = catalogue.run(entry)
    return {"month": str(wanted.month), "run": entry.key, **_line_json(settled, _find_line(settled, question["line"]))}


def explanation(catalogue: Catalogue, question: Question) -> Answer:
    settled = catalogue.run(_entry(catalogue, question))
    key, path = _find_line(settled, question["line"]), read_path(question.text("path"))
    node = explain(settled, key, path, offset=question.offset, limit=question.limit)
    above = [explain(settled, key, path[:depth], depth=0) for depth in range(len(path))]
    return {
        "line": _line_json(settled, key),
        "trail": [{"path": path_text(s.path), "title": s.title, "value": s.value, "unit": s.unit} for s in above],
        "node": node.model_dump(exclude={"children", "offset"}) | {"path": path_text(node.path)},
        **question.paged(
            node.child_count or 0,
            [
                child.model_dump(exclude={"children", "offset"}) | {"path": path_text(child.path)}
                for child in node.children
            ],
        ),
    }


def _compared(catalogue: Catalogue, question: Question, answer: Callable[[Differences, Question], Answer]) -> Answer:
    old, new = (catalogue.entry(question["month"], question[side]) for side in ("old", "new"))
    compared = catalogue.differences(old, new)
    key = (answer, old.identity, new.identity, frozenset(question.parameters.items()))
    return catalogue.traced(key, lambda: answer(compared, question))


def differences(catalogue: Catalogue, question: Question) -> Answer:
    return _compared(catalogue, question, _changes)


def revised_facts(catalogue: Catalogue, question: Question) -> Answer:
    return _compared(catalogue, question, _revised_facts)


def _titled(row: Answer) -> Answer:
    return row | {"title": LINE_ITEMS[row["line_item"]].title}


def _changes(compared: Differences, question: Question) -> Answer:
    participant, item = question.text("participant"), question.choice("line_item", LINE_ITEMS)
    known = compared.old.by_participant.keys() | compared.new.by_participant.keys()
    if participant and participant not in known:
        raise unknown("participant", participant, "either run", known)
    page = compared.page(question.offset, question.limit, participant=participant or None, line_item=item or None)
    summary = compared.summary().model_dump()
    return {
        "summary": summary | {"by_line_item": [_titled(own) for own in summary["by_line_item"]]},
        **question.paged(page.total, [_titled(change.model_dump(exclude={"revised"})) for change in page.changes]),
    }


def _revised_facts(compared: Differences, question: Question) -> Answer:
    key = (question["participant"], question["line_item"], question.text("ref"))
    if key not in compared.deltas:
        alike = [own for own in compared.deltas if own[0] == key[0]] or list(compared.deltas)
        raise unknown("changed line", " ".join(key), "the two runs", (" ".join(own) for own in alike[:1000]))
    page = compared.facts(key, question.offset, question.limit)
    return question.paged(page.total, [fact.model_dump() for fact in page.facts])
