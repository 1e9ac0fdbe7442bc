"""Damaged files are read or refused, never crash; fast paths agree with exact ones; publishing loses nothing.

TRUEUP_FUZZ_FACTOR=50 makes the run fifty times as long.
"""

import csv
import io
import json
import os
import re
from contextlib import suppress
from decimal import ROUND_HALF_UP, Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.decoding import decode_lines
from models.errors import InputError
from models.events import TOPIC_OF
from tests.unit.readers.reading import Read, documents, hourly_rows
from tests.unit.readers.samples import LOAD_HEADER, as_csv, correction_xml, interval, meter_xml
from tests.unit.readers.test_as_saved_and_typed import VARIANTS
from tests.unit.readers.test_downloads import AGGREGATES, PNODES, gridstatus_csv
from tests.unit.readers.test_files_as_found import FILES
from tests.unit.readers.test_five_minutes import NUMBERED, data_miner
from tests.unit.readers.test_power_meter_downloads import GENERATOR, HOUR, OWNER, account, element, submission
from tests.unit.readers.test_sheets import EVENTS, as_jsonl, cell
from trueup.readers.files import text
from trueup.readers.files.reading import Piece
from trueup.readers.records import records_of
from trueup.readers.tables import delimited
from trueup.readers.tables.splitter import split
from trueup.readers.tables.table import Form

FACTOR = int(os.environ.get("TRUEUP_FUZZ_FACTOR", "1"))
NAMES = list({name: None for fields in EVENTS.values() for name in fields})
SEEDS = {
    **{name: VARIANTS[name] for name in ("clean", "decimal commas", "hour ending", "Eastern only", "serial numbers")},
    **{name: VARIANTS[name] for name in ("utf-16", "API reply", "gzip", "zip", "xlsx of text", "Parquet")},
    "load": LOAD_HEADER + "11/2/2025 5:00,MIDATL,BC,BC,1.5,True\n11/2/2025 5:00,RTO,RTO,RTO,1.5,False\n",
    "pnode": PNODES + "7,OLD,BUS,GEN,BGE,1/1/2010 0:00,12/31/9999 0:00\n",
    "gridstatus": gridstatus_csv(),
    "sheet": as_csv([["type", *NAMES], *([k, *(cell(f.get(n, "")) for n in NAMES)] for k, f in EVENTS.items())]),
    "jsonl": as_jsonl(*EVENTS),
    "meter values": meter_xml(interval("2025-11-02T05:00:00Z", "2025-11-02T06:00:00", 5)),
    "correction": correction_xml("-1.5"),
    "load submission": as_csv(submission()),
    "meter account": element(
        "MeterValues",
        account(GENERATOR.format(OWNER.format("A")), "<correctionTotal>1</correctionTotal>", interval(*HOUR, 5)),
    ),
    "five minutes": as_csv(row[1:] for row in data_miner(NUMBERED[11:38:12] + NUMBERED[47:48])),
    "aggregates": AGGREGATES + "1/1/2020,11/15/2025,9,A,1,0.4\n1/1/2020,12/31/9999,9,A,2,0.6\n",
    "schedule 9": "schedule_month,schedule_name,schedule_rate\n2025-11,9-1: A,0.3\n2025-11,9-PSI - 9-4,0.1\n",
    **{path.name: path.read_text() for folder in ("wide-*", "inschedule-*") for path in FILES.glob(f"{folder}/*")},
    "inschedule": "*ENGREC*\n7\n11/02/2025\n00-01 1250\n24-25 9\n-\n*INTSCH*\n7\n03/08/2025 03/09/2025\n02-03 1.5\n",
}
TOKENS = [
    *'",;\t\r\n\0 -+.()[]{}<>&*%$/:=\ufeff²٣',
    "",
    *"0 00 24 25 99 9999 0000 0001 1e9999 NaN null Z Total true 1/1/0001 \\ud800 [1,2] 2* type id".split(),  # noqa: SIM905
    "9" * 30,
    "1e" + "9" * 30,
    "12/31/9999 24:00",
    "0001-01-01T00:00+14:00",
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10_000), st.integers(0, 2), st.sampled_from(TOKENS).map(str.encode) | st.binary(max_size=3)
    ),
    min_size=1,
    max_size=4,
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


def read(file, content, **options):
    file.write_bytes(content.encode() if isinstance(content, str) else content)
    return Read(file, **options)


def assert_publishes_as_it_is(blocks):
    records = list(records_of([Piece(blocks)]))
    assert all(TOPIC_OF[json.loads(record.value)["type"]] == record.topic for record in records)
    decoded, _ = decode_lines(b"\n".join(record.value for record in records), 0, 1)
    assert not decoded.rejects
    before, after = (sorted((row[:-1] for row in hourly_rows(some)), key=str) for some in (blocks, decoded.blocks))
    assert (after, documents(decoded.blocks)) == (before, documents(blocks))


@pytest.mark.parametrize("seed", SEEDS)
@settings(max_examples=20 * FACTOR)
@given(edits=EDITS, whole_words=st.booleans())
def test_a_damaged_file_is_refused_by_name_or_gives_valid_events(file, seed, edits, whole_words):
    content = SEEDS[seed].encode() if isinstance(SEEDS[seed], str) else SEEDS[seed]
    parts = re.findall(rb"[^,;<>\r\n]+|." if whole_words else rb"\w{1,4}|.", content, re.S)
    for place, length, token in edits:
        at = place * 7919 % max(1, len(parts))
        parts[at : at + length] = [token]
    try:
        result = read(file, b"".join(parts))
    except InputError as error:
        assert file.name in str(error)
    else:
        assert_publishes_as_it_is(result.blocks)


DIGITS = st.from_regex(r"-?[0-9]{1,6}(\.[0-9]{0,14})?", fullmatch=True)


@settings(max_examples=60 * FACTOR)
@given(numbers=st.lists(DIGITS, min_size=1, max_size=5), comma=st.booleans())
def test_a_column_of_numbers_is_rounded_as_decimal_rounds_it(file, numbers, comma):
    numbers = ["0.5", *numbers]
    rows = [[place, "2025-11-03T05:00Z", n.replace(".", ",") if comma else n] for place, n in enumerate(numbers)]
    result = read(file, as_csv([["meter", "start", "mwh"], *rows]))
    expected = [Decimal(number).quantize(Decimal("1e-6"), ROUND_HALF_UP) for number in numbers]
    assert [Decimal(row[3]) for row in result.rows] == expected


@settings(max_examples=100 * FACTOR)
@given(st.text("0123456789-./", min_size=1, max_size=8))
def test_arrow_takes_no_number_that_the_exact_reader_refuses(file, number):
    def outcome(padding):
        with suppress(InputError):
            return read(file, f"meter,start,mwh\nT,2025-11-03T05:00Z,{number}{padding}\n").values

    # A space sends the cell down the exact path.
    assert outcome("") == outcome(" ")


@settings(max_examples=60 * FACTOR)
@given(notes=st.lists(st.text('a"\n ,', max_size=3), min_size=1, max_size=6), size=st.integers(1, 150))
def test_rows_and_their_lines_are_those_of_pythons_csv_module(file, notes, size):
    rows = [[note, f"T{place}", "2025-11-03T05:00Z", place] for place, note in enumerate(notes)]
    content = as_csv([["note", "meter", "start", "mwh"], *rows], lineterminator="\n")
    reader = csv.reader(io.StringIO(content))
    lines = [reader.line_num + 1 for _ in reader][:-1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "CHUNK_BYTES", size)
        result = read(file, content)
    assert [(row[1], row[3], row[-1]) for row in result.rows] == [(f"T{n}", str(n), at) for n, at in enumerate(lines)]


HOURS = st.tuples(st.sampled_from("AB"), st.integers(0, 9), DIGITS, st.integers(1, 2), st.booleans(), st.booleans())


@settings(max_examples=40 * FACTOR)
@given(st.lists(HOURS, min_size=1, max_size=30))
def test_table_rows_become_list_events_with_the_same_facts(file, hours):
    rows = [[meter, f"2025-11-02T{hour:02}:00Z", *rest] for meter, hour, *rest in hours]
    result = read(file, as_csv([["meter", "start", "mwh", "revision", "agreed", "withdrawn"], *rows]))
    assert len(result.rows) == len(rows)
    assert_publishes_as_it_is(result.blocks)


PRICES = (
    DIGITS
    | st.from_regex(r"-?[0-9]{0,7}[0-9./:a]\.[0-9]{0,5}[0-9./:é][0-9]{0,5}", fullmatch=True)
    | st.text("0123456789-.", max_size=9)
    | st.sampled_from([" 1", "1e2", '"1"', "1,5", "1\r", "é", "0" * 30])
)
TIMES = st.sampled_from(["11/20/2025 5:00", "11/20/2025 6:00:00 AM", "11/20/2025 7:00:00 AM", "Total", ""])
PRICE_ROWS = st.tuples(
    TIMES, st.sampled_from(["1", "2156111970", "Café"]), PRICES, DIGITS, st.sampled_from(["True", "False"])
)


@settings(max_examples=120 * FACTOR)
@given(st.lists(PRICE_ROWS, min_size=1, max_size=6), st.sampled_from(["\n", "\r\n"]), st.sampled_from([1, 60, 4000]))
def test_the_compiled_splitter_changes_no_value_notice_or_refusal(file, rows, line_end, size):
    header = ("start_utc", "pnode_id", "total_lmp_rt", "congestion_price_rt", "row_is_current")
    content = "".join(",".join(row) + line_end for row in [header, *rows])

    def outcome(compiled):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(text, "CHUNK_BYTES", size)
            patch.setattr(delimited, "_splitter_pays", lambda size: compiled)
            try:
                result = read(file, content)
            except InputError as error:
                return str(error)
        return result.rows, result.notices

    assert outcome(True) == outcome(False)


def test_the_compiled_splitter_takes_no_price_with_any_other_byte_in_it():
    def price(text):
        columns = split(text + b"\n", 1, ",", 1, [0], [Form.PRICE])
        return columns and columns[0][0].as_py()

    assert (price(b"-123456.789012"), price(b"999999.999999"), price(b"1000000.000000")) == (
        -123456_789012,
        999999_999999,
        None,
    )
    for at in range(1, 9):
        for other in set(range(256)) - set(b"0123456789.\r"):
            assert price(b"12.345678"[:at] + bytes([other]) + b"12.345678"[at + 1 :]) is None


@settings(max_examples=60 * FACTOR)
@given(
    st.lists(
        st.tuples(st.text("ab/: ", max_size=20), st.from_regex(r"-?[0-9]{1,6}(\.[0-9]{1,6})?", fullmatch=True)),
        min_size=1,
    )
)
def test_the_compiled_splitter_takes_every_regular_chunk(rows):
    chunk = "".join(f"{label},x,{price},{label}\r\n" for label, price in rows).encode()
    runs, prices, labels = split(chunk, len(rows), ",", 4, [0, 2, 3], [Form.REPEATING, Form.PRICE, Form.TEXT])
    assert runs.to_pylist() == labels.to_pylist() == [label for label, _ in rows]
    assert prices.to_pylist() == [Decimal(price) * 10**6 for _, price in rows]
