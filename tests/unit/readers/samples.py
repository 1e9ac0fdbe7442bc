"""Invented files in PJM's layouts."""

import csv
import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl

EASTERN = ZoneInfo("America/New_York")
LMP_HEADER = [
    "datetime_beginning_utc",
    "datetime_beginning_ept",
    "pnode_id",
    "pnode_name",
    "type",
    "system_energy_price_rt",
    "total_lmp_rt",
    "congestion_price_rt",
    "marginal_loss_price_rt",
    "row_is_current",
    "version_nbr",
]
LOAD_HEADER = "datetime_beginning_utc,mkt_region,zone,load_area,mw,is_verified\n"
# From 23:00 Eastern on the eve of the 25-hour day.
STARTS = [datetime(2025, 11, 2, 3, tzinfo=UTC) + timedelta(hours=n) for n in range(6)]
TOTALS = ["31.5", "1234.567891", "-7.25", "40", "0.000001", "1.234"]
NODES = ["51291", "2156111970"]
LMPS = {
    (node, f"{start:%Y-%m-%dT%H}"): (total, "30", "-0.5", "0.25")
    for node in NODES
    for start, total in zip(STARTS, TOTALS, strict=True)
}


def american(time):
    return f"{time.month}/{time.day}/{time.year} {(time.hour - 1) % 12 + 1}:00:00 {time:%p}"


def lmp_rows(spell=american, number=str):
    rows = [LMP_HEADER]
    for start, total in zip(STARTS, TOTALS, strict=True):
        times = [spell(start), spell(start.astimezone(EASTERN))]
        prices = [number(text) for text in ("30.0", total, "-0.5", "0.25")]
        rows += [[*times, node, "Café 1", "ZONE", *prices, "True", "1"] for node in NODES]
    return rows


def as_csv(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\r\n", **dialect}).writerows(rows)
    return out.getvalue()


def as_xlsx(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


def interval(start, end, mw):
    return f"<intervalValue><startDate>{start}</startDate><endDate>{end}</endDate><mw>{mw}</mw></intervalValue>\n"


def meter_xml(body, meter="T1"):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<pm:SubmittedMeterValues xmlns:pm="urn:example">\n'
        f"<meterAccount><meterAccountID>{meter}</meterAccountID>\n{body}</meterAccount></pm:SubmittedMeterValues>"
    )


def correction_xml(mw, meter="T1"):
    return meter_xml(f"<correctionValue><date>2025-11</date><mw>{mw}</mw></correctionValue>", meter)
