"""The API's answers about a run: its totals, findings, participants and statements."""

import re
from collections import Counter
from decimal import Decimal

from models.money import ZERO
from settlement.findings import SEVERITIES
from settlement.statement import Line
from trueup.console.catalogue import Catalogue
from trueup.console.question import Answer, Download, Question
from trueup.console.refusals import unknown
from trueup.console.source import RunEntry
from trueup.reports import cells
from trueup.reports.statement_page import statement_html
from trueup.reports.statements import ParticipantStatement, participant_statement, statement_csv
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
        "rules_version": run.rules_version,
        "view": "member" if run.settings.members else "market",
        "requested_by": run.requested_by,
        "reason": run.reason,
        "settings": run.settings.model_dump(mode="json"),
        "lines": run.lines,
        "issued": run.issued,
        "amount": "" if run.digest is None else cells.dollars(sum(map(Decimal, run.totals.values()), ZERO)),
        "delta": run.delta,
        "load_weighted_price": run.price,
    }


def _entry(catalogue: Catalogue, question: Question) -> RunEntry:
    return catalogue.entry(question["month"], question["run"])


def _amounts(lines: list[Line]) -> Answer:
    charges = sum((line.amount for line in lines if line.amount > 0), ZERO)
    net = sum((line.amount for line in lines), ZERO)
    amounts = {"charges": charges, "credits": net - charges, "net": net}
    return {"lines": len(lines), **{name: cells.dollars(amount) for name, amount in amounts.items()}}


def run(catalogue: Catalogue, question: Question) -> Answer:
    entry = _entry(catalogue, question)
    if entry.digest is None:
        return run_json(entry) | {"line_items": []}
    settled = catalogue.run(entry)
    by_item: dict[str, list[Line]] = {item: [] for item in settled.line_items}
    for line in settled.settlement.statement.lines:
        by_item[line.line_item].append(line)
    items = [
        {"line_item": item, "title": settled.line_items[item].title, "bli": settled.bli[item], **_amounts(lines)}
        for item, lines in by_item.items()
        if lines
    ]
    return run_json(entry) | {"line_items": items}


def findings(catalogue: Catalogue, question: Question) -> Answer:
    entry, severity = _entry(catalogue, question), question.choice("severity", SEVERITIES)
    listed, text = catalogue.findings(entry), question.text("q").casefold()
    found = [
        finding
        for finding in listed
        if severity in ("", finding.severity)
        and text in f"{finding.code} {finding.subject} {finding.message}".casefold()
    ]
    counts = entry.blocked_by.counts if entry.blocked_by else Counter(finding.severity for finding in listed)
    return question.page(found, lambda finding: finding._asdict()) | {"counts": counts, "listed": len(listed)}


def participants(catalogue: Catalogue, question: Question) -> Answer:
    settled, text = catalogue.run(_entry(catalogue, question)), question.text("q").strip().casefold()
    item = question.choice("line_item", settled.line_items)
    rows = []
    for participant, lines in settled.by_participant.items():
        name = settled.participant_name(participant)
        counted = [line for line in lines if line.line_item == item] if item else lines
        if text in f"{participant} {name}".casefold() and (counted or not item):
            rows.append({"participant": participant, "name": name, **_amounts(counted)})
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
    lines = [
        line
        for line in whole.lines
        if text in f"{line.bli} {line.line_item} {line.title} {line.ref} {line.bill_month}".casefold()
    ]
    return whole.model_dump(exclude={"lines"}) | question.page(lines, lambda line: line.model_dump())


def statement_file(catalogue: Catalogue, question: Question) -> Download:
    whole = _statement(catalogue, question)
    if question["format"] == "html":
        return Download(statement_html(whole).encode(), "text/html")
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", f"statement-{whole.month}-{question['run']}-{whole.participant}")
    if question["format"] == "csv":
        return Download(statement_csv(whole), "text/csv", f"{name}.csv")
    # openpyxl is slow to import.
    from trueup.reports.statement_workbook import statement_xlsx

    return Download(statement_xlsx(whole), _XLSX, f"{name}.xlsx")
