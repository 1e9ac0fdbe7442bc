"""Data Miner 2's `sched_9_10_rates`: the monthly rates of Schedule 9-PJMSettlement, and of Schedules 9-1 and 9-3."""

import re
from collections.abc import Iterator, Mapping

from models import limits, units
from models.events import Event, event_from
from trueup.readers.cells.cell_values import read_flag
from trueup.readers.cells.dates import read_month
from trueup.readers.cells.numbers import read_number
from trueup.readers.files.reading import Piece
from trueup.readers.tables.spelling import Spelling, spelling_of
from trueup.readers.tables.table import Table, set_aside

COLUMNS = ("schedule_month", "schedule_name", "schedule_rate", "row_is_current")
# By what follows the company's name, as `_words` gives it. Manual 27, 2.2.1.5 says which schedule each one goes by.
_PSI_COMPONENTS = {
    "": "psi_1",
    "per invoice": "psi_1",
    "9 1": "psi_2a",
    "9 2 component 1": "psi_2b",
    "9 2 component 2": "psi_2c",
    "9 3 component 1": "psi_2d",
    "9 3 component 2": "psi_2e",
    "9 4": "psi_2f",
}
_PSI = re.compile(r"9 (psi|pjm ?settlement)( pjm settlement( inc)?)? ?(?P<component>.*)")
# The rates on MWh of load, which a reconciliation pays too.
_SERVICES = {"schedule_9_1": r"9 1( [a-z ]+)?", "schedule_9_3": r"9 3 [a-z ]*component 1"}


def read_schedule_9_rates(table: Table) -> Iterator[Piece]:
    return table.reading.pieces_of(_events(table))


def _words(name: str) -> str:
    return " ".join(re.findall("[a-z0-9]+", name[:200].lower()))


def _events(table: Table) -> Iterator[tuple[int, Event]]:
    reading = table.reading
    spelling = spelling_of(table, ["schedule_rate"], ["schedule_month"], hourly=False)
    for batch in table.cells(COLUMNS):
        for line, row in batch().rows():
            if not row["schedule_name"][:1].isdigit() and set_aside(table, line, row, ["schedule_rate"]):
                continue
            try:
                if not read_flag(row.get("row_is_current", ""), default=True):
                    reading.tally("superseded rows left out", line)
                elif fields := _rate(row, spelling):
                    yield line, event_from({**fields, "revision": reading.download_revision()})
                elif _PSI.fullmatch(_words(row["schedule_name"])):
                    reading.notice(f"{row['schedule_name'][:80]!r} is no known component: give it as a market_figure")
                else:
                    reading.tally("rates of other schedules left out", line)
            except ValueError as error:
                raise reading.error(line, error) from None


def _rate(row: Mapping[str, str], spelling: Spelling) -> dict[str, object] | None:
    name = _words(row["schedule_name"])
    psi = _PSI.fullmatch(name)
    component = _PSI_COMPONENTS.get(psi["component"]) if psi else None
    service = next((service for service, pattern in _SERVICES.items() if re.fullmatch(pattern, name)), None)
    if not component and (not service or "offset" in name or "refund" in name):
        return None
    month = read_month(row["schedule_month"], spelling.order)
    try:
        rate = read_number(row["schedule_rate"], spelling.mark, units.RATE_PLACES, limits.RATE)
    except ValueError as error:
        raise ValueError(f"schedule_rate: {error}") from None
    if component:
        return {"type": "market_figure", "month": month, "name": "psi_rate", "id": component, "value": rate}
    return {"type": "billing_rate", "service": service, "area": "RTO", "month": month, "rate": rate}
