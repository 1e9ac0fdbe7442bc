"""Tables with a column for each hour or for each area, turned into tables with one value a row."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models.blocks import Mask
from models.market_calendar import hours_of
from trueup.readers.cells.clock import HOUR_LABEL, names_its_hours
from trueup.readers.cells.dates import split_date
from trueup.readers.formats.node_names import area_named, pnode_named
from trueup.readers.formats.other_feeds import DAY_AHEAD
from trueup.readers.formats.prices import DATA_MINER_PRICES
from trueup.readers.tables.cadence import has_five_minute_times
from trueup.readers.tables.headers import Header
from trueup.readers.tables.table import Batch, Columns, Row, Table, as_mask, batches_of, is_total

# The name, for --column, of the cells of a wide table that does not say what they are.
VALUES = "values"
_FEWEST_HOURS = 23
# What the cells are, where the column that says whose they are leaves no doubt.
_VALUES_OF = {"meter": "mwh", "load_area": "mw", "service": "rate"}
_CHOICES = {
    "contract": "mwh for schedules in MWh, or kwh for metered less scheduled kWh",
    "edc": "factor for loss factors, or mwh for 500 kV losses",
    "pnode": "total for real-time LMPs, or mwh for bus energy",
}
_PRICES_OR_LOAD = "total_lmp_rt for real-time LMPs, or mw for metered load"
_PRICING_TYPES = ("totallmp", "conglmp", "losslmp")
_BETWEEN_HOURS = re.compile(r"[0-9]{1,2}[:.]?(05|[1-5][05])(:00)?")
_AREA_COLUMN = re.compile(
    r"(?P<area>.+?)([ _]+((?P<mw>(actual |metered )?load( \(mwh?\))?|\(?mwh?\)?)|(?P<total_lmp_rt>lmp)"
    r"|\((?P<system_energy_price_rt>energy)\)|\((?P<congestion_price_rt>congestion)\)"
    r"|\((?P<marginal_loss_price_rt>loss)\)))?",
    re.I,
)


class _Group(NamedTuple):
    """The columns of one hour or one area."""

    label: str
    # One for each of the long table's columns of values. None where the wide table lacks it.
    positions: Sequence[int | None]


def as_long_table(table: Table) -> Table | None:
    """None if the table is not wide."""
    return _by_hour(table) or _by_area(table)


def _by_hour(table: Table) -> Table | None:
    header = table.header
    labels = {at: label for at, text in enumerate(header.written) if (label := HOUR_LABEL.fullmatch(text.lower()))}
    if len(labels) < _FEWEST_HOURS or not ("day" in header or "publish_date" in header):
        return None
    if between := next(
        (text for at, text in enumerate(header.written) if at not in labels and _BETWEEN_HOURS.fullmatch(text)), None
    ):
        raise header.error(f"has a column for {between[:40]}, between hours: give five-minute values one a row")
    numbers = [int(label["hour"]) for label in labels.values()]
    prefixes = {label["prefix"] for label in labels.values()}
    begins = 0 in numbers or not prefixes.isdisjoint({"hb", "hour beginning"})
    shared = {at: text for at, text in enumerate(header.written) if text and at not in labels}
    # A day's total, and a name that would pass for another format's, are no part of a row's meaning.
    shared = {at: text for at, text in shared.items() if header.names[at] not in ("total", "start", "time")}
    groups = [_Group(f"{label['hour']}{'*' if label['again'] else ''}", [at]) for at, label in labels.items()]
    label_name = "hour_beginning" if begins else "hour_ending"
    if "day" not in header:
        shared[header.position("publish_date")] = "day"
    if "pricing_type" in header:
        _refuse_day_ahead(header)
        table.reading.notice("does not say which market its prices are of, and is read as real-time")
        table, shared, groups = _with_components_side_by_side(table, shared, groups)
        values = [DATA_MINER_PRICES[0], *DATA_MINER_PRICES[2:]]
    else:
        subject = next((name for name in (*_VALUES_OF, *_CHOICES) if name in header), "")
        values = [_name_of_values(header, _VALUES_OF.get(subject), _CHOICES.get(subject, _PRICES_OR_LOAD), "hour")]
    day = next(at for at, text in shared.items() if text == "day" or table.header.names[at] == "day")
    return _unpivoted(table, shared, label_name, groups, values, partial(_says_something, table, day, begins))


def _by_area(table: Table) -> Table | None:
    header = table.header
    if not names_its_hours(header):
        return None
    # For each thing that the cells may be, the position of each area's column.
    found: dict[str, dict[str, int]] = {}
    for position, text in enumerate(header.written):
        parts = _AREA_COLUMN.fullmatch(text[:200]) if header.names[position] is None or text == "DAY" else None
        if parts and (area := area_named(parts["area"]) or pnode_named(parts["area"])):
            what = next((name for name in ("mw", *DATA_MINER_PRICES) if parts[name]), VALUES)
            if found.setdefault(what, {}).setdefault(area, position) != position:
                raise header.error(f"two columns are of {parts['area']}: remove one")
    if "mw" in found:
        values, columns = ["mw"], [found["mw"]]
    elif "total_lmp_rt" in found:
        _refuse_day_ahead(header)
        says_so = _is_described_as(header, r"real.?time|(?<![a-z])rt(?![a-z])")
        # Five-minute prices that others pass on are often the unverified ones.
        says_so = says_so and not has_five_minute_times(table, "mdy")
        choice = "total_lmp_rt for verified real-time LMPs"
        first = _name_of_values(header, "total_lmp_rt" if says_so else None, choice, "area")
        values, columns = [first, *DATA_MINER_PRICES[1:]], [found.get(name, {}) for name in DATA_MINER_PRICES]
    elif len(found.get(VALUES, ())) > 1:
        values, columns = [_name_of_values(header, None, _PRICES_OR_LOAD, "area")], [found[VALUES]]
    else:
        return None
    taken = {position for areas in columns for position in areas.values()}
    shared = {at: text for at, text in enumerate(header.written) if header.names[at] and at not in taken}
    if unread := [text for at, text in enumerate(header.written) if text and at not in {*taken, *shared}]:
        table.reading.notice(f"columns not read: {', '.join(text[:60] for text in unread[:20])}")
    groups = [_Group(area, [areas.get(area) for areas in columns]) for area in columns[0]]
    is_load = "mw" in Header(table.reading, None, values)
    return _unpivoted(table, shared, "load_area" if is_load else "pnode_name", groups, values, None)


def _is_described_as(header: Header, pattern: str) -> bool:
    file_name = re.split(r"[/\\]", header.reading.name)[-1]
    return bool(re.search(pattern, f"{header.title} {file_name}", re.I))


def _refuse_day_ahead(header: Header) -> None:
    if _is_described_as(header, r"day.?ahead|(?<![a-z])da(?![a-z])"):
        raise header.reading.error(None, f"going by its title or its name, this is {DAY_AHEAD}")


def _name_of_values(header: Header, known: str | None, choices: str, of: str) -> str:
    if Header(header.reading, None, [VALUES]).known:
        return VALUES
    if known:
        return known
    raise header.error(
        f"has a column for each {of}, and does not say what its cells are. Give --column {VALUES}=NAME, with {choices}"
    )


def _with_components_side_by_side(
    table: Table, shared: dict[int, str], groups: list[_Group]
) -> tuple[Table, dict[int, str], list[_Group]]:
    """The first Data Miner gave a node's day as three rows: its total LMPs, its congestion and its loss."""
    kind = table.header.position("pricing_type")
    keys = [position for position in shared if position != kind]
    hours = [position for group in groups for position in group.positions if position is not None]

    def rows() -> Iterator[Row]:
        waiting: dict[tuple[str, ...], dict[str, Row]] = {}
        for batch in table.batches([kind, *keys, *hours]):
            columns, lines = batch()
            texts = zip(*(column.fill_null("").to_pylist() for column in columns), strict=True)
            for line, (written, *cells) in zip(lines.tolist(), texts, strict=True):
                key, prices, pricing_type = tuple(cells[: len(keys)]), cells[len(keys) :], written.strip().lower()
                if not any(prices) or table.header.repeats("pricing_type", written):
                    continue
                if not pricing_type and any(is_total(cell.strip()) for cell in key):
                    table.reading.tally("total rows passed over", line)
                    continue
                if pricing_type not in _PRICING_TYPES:
                    raise table.reading.error(line, f"{written[:40]!r} is not TotalLMP, CongLMP or LossLMP")
                if pricing_type in waiting.get(key, ()):
                    yield joined(key, waiting.pop(key))
                waiting.setdefault(key, {})[pricing_type] = (line, prices)
                if len(waiting[key]) == len(_PRICING_TYPES):
                    yield joined(key, waiting.pop(key))
        yield from (joined(key, parts) for key, parts in waiting.items())

    def joined(key: tuple[str, ...], parts: dict[str, Row]) -> Row:
        line, blank = parts.get(_PRICING_TYPES[0], min(parts.values()))[0], (0, [""] * len(hours))
        return line, [*key, *(price for name in _PRICING_TYPES for price in parts.get(name, blank)[1])]

    written = [shared[position] for position in keys]
    header = Header(table.reading, table.header.line, [*written, *[""] * (len(hours) * len(_PRICING_TYPES))])
    side_by_side = [
        _Group(group.label, [len(keys) + part * len(hours) + number for part in range(len(_PRICING_TYPES))])
        for number, group in enumerate(groups)
    ]
    joined_table = Table(table.reading, header, lambda positions: batches_of(rows(), positions), table.delimiter)
    return joined_table, dict(enumerate(written)), side_by_side


def _says_something(table: Table, day: int, begins: bool, wide: dict[int, pa.Array], group: _Group) -> Mask | None:
    """A wide table keeps the columns of the clock changes on days that lack those hours, blank or zero."""
    number = group.label.lstrip("0")
    is_repeated = number == "25" or number.endswith("*")
    if not is_repeated and number != ("2" if begins else "3"):
        return None

    def has_the_hour(text: str) -> bool:
        for order in (table.reading.options.date_order or "mdy", "dmy"):
            with suppress(ValueError, OverflowError):
                count = len(hours_of(split_date(text, order)[0]))
                return count == 25 if is_repeated else count != 23
        return True

    days = wide[day].fill_null("").dictionary_encode()
    exists = np.array([has_the_hour(text) for text in days.dictionary.to_pylist()], bool)[days.indices.to_numpy()]
    assert group.positions[0] is not None
    is_nothing = pc.match_substring_regex(wide[group.positions[0]].fill_null(""), r"^[-\s0.,]*$")
    says_something: Mask = exists | ~as_mask(is_nothing)
    return says_something


def _unpivoted(
    table: Table,
    shared: dict[int, str],
    label_name: str,
    groups: list[_Group],
    values: list[str],
    rows_wanted: Callable[[dict[int, pa.Array], _Group], Mask | None] | None,
) -> Table:
    """A row for each of the wide table's rows and each group: the shared columns, the group's label and its values."""
    header = Header(table.reading, table.header.line, [*shared.values(), label_name, *values], table.header.title)
    needed = [*shared, *(position for group in groups for position in group.positions if position is not None)]

    def long_columns(positions: list[int], batch: Batch) -> Columns:
        columns, lines = batch()
        wide = dict(zip(needed, columns, strict=True))
        wanted = np.repeat(_holds_values(table, wide, groups)[:, None], len(groups), axis=1)
        for number, group in enumerate(groups):
            if rows_wanted and (mask := rows_wanted(wide, group)) is not None:
                wanted[:, number] &= mask
        rows, group_numbers = np.nonzero(wanted)

        def column(position: int) -> pa.Array:
            if position < len(shared):
                return columns[position].take(rows)
            if position == len(shared):
                return pa.array([group.label for group in groups]).take(group_numbers)
            sources = [group.positions[position - len(shared) - 1] for group in groups]
            stacked = pa.concat_arrays([pa.repeat("", len(lines)) if at is None else wide[at] for at in sources])
            return stacked.take(group_numbers * len(lines) + rows)

        return [column(position) for position in positions], lines[rows]

    def batches(positions: list[int]) -> Iterator[Batch]:
        return (partial(long_columns, positions, batch) for batch in table.batches(needed))

    return Table(table.reading, header, batches, table.delimiter)


def _holds_values(table: Table, wide: dict[int, pa.Array], groups: list[_Group]) -> Mask:
    """False for a row with no values at all, such as a remark, and for the header when it is repeated."""
    positions = [group.positions[0] for group in groups if group.positions[0] is not None]
    cells = [pc.utf8_trim_whitespace(wide[position].fill_null("")) for position in positions]
    filled = np.logical_or.reduce([as_mask(pc.not_equal(texts, "")) for texts in cells])
    names = {at: name for at, name in enumerate(table.header.written) if name and at in wide}
    repeated = np.logical_and.reduce([as_mask(pc.equal(wide[at].fill_null(""), name)) for at, name in names.items()])
    holds_values: Mask = filled & ~repeated
    return holds_values
