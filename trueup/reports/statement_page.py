"""A participant's statement as one printable HTML page, with no scripts and nothing to fetch."""

from collections.abc import Iterable, Sequence
from html import escape

from trueup.printing.terminal import figure, printable
from trueup.reports.statements import BILL_MONTHS, SIGNS, UNCONFIRMED, ParticipantStatement

STYLE = """
body { font: 10.5pt/1.4 system-ui, sans-serif; color: #111; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 17pt; margin: 0 } h2 { font-size: 12pt; margin: 1.6em 0 .4em; break-after: avoid }
p { margin: .3em 0; overflow-wrap: anywhere } .small { font-size: 8.5pt; color: #555 }
section { overflow-x: auto } table { width: 100%; border-collapse: collapse } tr { break-inside: avoid }
th, td { padding: .25em .5em; text-align: left; vertical-align: top; border-bottom: 1px solid #ddd }
th { border-bottom: 1.5px solid #111 } .total td { font-weight: 600; border-top: 1.5px solid #111 }
.figure { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
@page { margin: 16mm }
@media print { body { margin: 0; max-width: none; font-size: 9pt } section { overflow: visible } }
"""


def statement_html(statement: ParticipantStatement) -> str:
    who = f"{statement.name} ({statement.participant})" if statement.name else statement.participant
    subtotals = [(statement.starred(total.bli), total.title, total.amount) for total in statement.subtotals]
    bills = [(bill.bill_month, bill.amount) for bill in statement.bills]
    lines = [
        (statement.starred(line.bli), line.title, line.ref, line.bill_month, line.mwh, line.rate, line.amount)
        for line in statement.lines
    ]
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{_text(f"Statement of {who}, {statement.month}")}</title><style>{STYLE}</style></head><body>
<h1>{_text(who)}</h1>
<p>Settlement statement for {statement.month}. <strong>{_text(statement.status)}.</strong></p>
<p>Charges {figure(statement.charges)}, credits {figure(statement.credits)}, net
<strong>{figure(statement.net)}</strong>.</p><p class="small">{_text(SIGNS)}</p>
<h2>By billing line item</h2>{_table(("BLI", "Line item", "Amount"), 1, subtotals, statement.net)}
<h2>By PJM bill</h2><p class="small">{BILL_MONTHS}</p>{_table(("PJM bill", "Amount"), 1, bills, statement.net)}
<h2>Lines</h2>{_table(("BLI", "Line item", "Ref", "PJM bill", "Quantity", "Rate", "Amount"), 3, lines, statement.net)}
<p class="small">{UNCONFIRMED if statement.unconfirmed_numbers else ""}</p>
<p class="small">{_text(statement.basis)}. Digest of the month's statement: {statement.digest}</p>
</body></html>
"""


def _text(text: str) -> str:
    return escape(printable(text))


def _table(header: Sequence[str], figures: int, rows: Iterable[Sequence[str]], net: str) -> str:
    """The last `figures` columns are numbers."""

    def cells(tag: str, row: Sequence[str]) -> str:
        numbers = row[-figures:] if tag == "th" else map(figure, row[-figures:])
        texts = "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row[:-figures])
        return texts + "".join(f'<{tag} class="figure">{_text(cell)}</{tag}>' for cell in numbers)

    body = "\n".join(f"<tr>{cells('td', row)}</tr>" for row in rows)
    total = f'<tr class="total">{cells("td", ["Net", *[""] * (len(header) - 2), net])}</tr>'
    head = f"<thead><tr>{cells('th', header)}</tr></thead>"
    return f"<section><table>{head}<tbody>\n{body}\n{total}</tbody></table></section>"
