"""Plain spreadsheets: an event a row, with its fields as the columns."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models.blocks import MISSING, NO_TIME, NOT_AGREED, SINCE_VERSION_2, WITHDRAWN, Block, Feed, Ints, Mask
from models.events import MODELS, Event, event_from
from models.fields import read_service
from models.hourly_events import SOURCE_SEPARATOR, HourlyEvent
from models.market_calendar import INTERVALS_PER_HOUR, microseconds
from models.versions import FIELDS_SINCE_VERSION_2, VERSION_1_SERVICES
from trueup.readers.cells.cell_values import id_column, read_count, read_flag, read_moment, read_name
from trueup.readers.cells.clock import DATE_COLUMNS, HOUR_COLUMNS, Clock, names_its_hours
from trueup.readers.files.reading import Piece
from trueup.readers.formats.advice import missing_column
from trueup.readers.formats.sheet_fields import AMOUNTS, DATES, keyword, read_field
from trueup.readers.tables.cadence import has_five_minute_times
from trueup.readers.tables.headers import event_fields, likeness
from trueup.readers.tables.hourly_rows import HourlyRows, hourly_pieces, read_values, refuse_short_rows, tally_blanks
from trueup.readers.tables.spelling import spelling_of
from trueup.readers.tables.table import Cells, Table, as_mask, plainly_not_data, set_aside

_TYPES = list(MODELS)
_NO_TYPE = -1
# A column this like a field's name is taken for a slip of the hand, and not for a column of the person's own.
_MISSPELT = 0.85
_IF_FIVE_MINUTES = {
    "lmp": "For five-minute prices, add a type column that says lmp_5min",
    "meter_reading": "Five-minute readings are a meter_reading_5min, with their average power in a column mw",
}


def read_sheet(table: Table, event_type: str | None = None) -> Iterator[Piece]:
    """With no `event_type`, each row has its own in the `type` column."""
    sheet = _Sheet(table, event_type)
    return hourly_pieces(table.reading, table.cells(sheet.columns), sheet.convert)


def _is_hourly(event_type: str) -> bool:
    return issubclass(MODELS[event_type], HourlyEvent)


class _Sheet:
    def __init__(self, table: Table, event_type: str | None) -> None:
        self._table, self._reading, self._type = table, table.reading, event_type
        types = [event_type] if event_type else _TYPES
        self.columns = [name for one in types for name in self._fields(one, DATE_COLUMNS)]
        if not event_type:
            self.columns.append("type")
        self._check_other_columns()
        timed = names_its_hours(table.header)
        dates = [name for name in dict.fromkeys([*DATE_COLUMNS, *DATES]) if name in self.columns]
        self._spelling = spelling_of(table, [name for name in AMOUNTS if name in self.columns], dates, hourly=timed)
        if event_type in ("lmp", "meter_reading_5min"):
            self._decide_between_hours_and_intervals()
        self._clocks = {one: self._clock(one) for one in ([self._type] if self._type else _TYPES) if timed}

    def _clock(self, event_type: str) -> Clock:
        per_hour = INTERVALS_PER_HOUR if event_type.endswith("_5min") else 1
        advice = _IF_FIVE_MINUTES.get(event_type, "")
        return Clock(self._table.header, self._spelling.order, per_hour, if_five_minutes=advice)

    def _decide_between_hours_and_intervals(self) -> None:
        """Hourly and five-minute prices have the same columns, and people write `mw` for an hour's MWh too."""
        named = re.search(r"(lmp|reading)s?.5.?min", PurePath(self._reading.name).name, re.I)
        if named or has_five_minute_times(self._table, self._spelling.order):
            self._type = "lmp_5min" if self._type == "lmp" else self._type
            self._reading.kind = f"a sheet of {self._type}"
        elif self._type == "meter_reading_5min":
            raise self._table.header.error(
                "has readings in mw, but its times are all on the hour. If each is a whole hour's energy in MWh, give "
                "--column mw=mwh; if five minutes' average power, add a type column that says meter_reading_5min"
            )

    def _fields(self, event_type: str, if_hourly: Sequence[str] = ()) -> list[str]:
        """The columns that an event is read from. Rules version 1 does not look at those that came after it."""
        unread = FIELDS_SINCE_VERSION_2.get(event_type, ()) if self._reading.options.rules == 1 else ()
        fields = [name for name in event_fields(event_type) if name != "type" and name not in unread]
        return [*fields, *if_hourly] if _is_hourly(event_type) else fields

    def _check_other_columns(self) -> None:
        header = self._table.header
        others = header.others(self.columns)
        for text in others:
            for name in self.columns:
                if name not in header and name not in DATE_COLUMNS and likeness(text, name) >= _MISSPELT:
                    raise header.error(
                        f"the column {text!r} is not a field, but is nearly {name}: "
                        f"give --column OLD={name} to read it, or --column OLD=ignore"
                    )
        # A note is for people, as on the drafts that `suspects` writes.
        if unread := [text for text in others if text != "note"]:
            self._reading.notice(f"columns not read: {', '.join(text[:40] for text in unread[:20])}")

    def convert(self, cells: Cells) -> tuple[list[HourlyRows], list[Block]]:
        hourly: list[HourlyRows] = []
        blocks: list[Block] = []
        for event_type, some in self._by_type(cells):
            if _is_hourly(event_type) and self._clocks:
                one_by_one = self._spans_hours(some, event_type)
                hourly.append(self._hourly_rows(some.where(~one_by_one), event_type))
                some = some.where(one_by_one)
            for piece in self._reading.pieces_of(self._events(some, event_type)):
                blocks += piece.blocks
        return hourly, blocks

    def _by_type(self, cells: Cells) -> Iterator[tuple[str, Cells]]:
        if self._type:
            yield self._type, cells
            return
        types = cells.integers(
            "type", lambda text: _TYPES.index(keyword(text)) if keyword(text) in MODELS else _NO_TYPE
        )
        for line, row in cells.where(types == _NO_TYPE).rows():
            if not set_aside(self._table, line, row, AMOUNTS):
                cause = f"{row['type'][:40]!r} is unknown; known types are {', '.join(MODELS)}"
                raise self._reading.error(line, f"type: {cause if row['type'] else 'is empty'}")
        for number in np.unique(types[types != _NO_TYPE]).tolist():
            yield _TYPES[number], cells.where(types == number)

    def _spans_hours(self, cells: Cells, event_type: str) -> Mask:
        """Rows that hold a list of values, or the rate of a day or a month."""
        spans = as_mask(pc.starts_with(cells[MODELS[event_type].VALUES[0]], "["))  # type: ignore[union-attr]
        if event_type == "billing_rate":
            spans = spans | np.logical_and.reduce([cells.is_blank(name) for name in HOUR_COLUMNS])
        return spans

    def _events(self, cells: Cells, event_type: str) -> Iterator[tuple[int, Event]]:
        names = self._fields(event_type)
        for line, row in cells.rows():
            if plainly_not_data(self._table, line, row):
                continue
            try:
                yield line, self._event(event_type, {name: row[name] for name in names if row.get(name)})
            except ValueError as error:
                # An amount alone in its row may be a total, or a correction that has lost its meter.
                labelled = any(text for name, text in row.items() if name not in AMOUNTS)
                if not labelled or not set_aside(self._table, line, row, AMOUNTS):
                    raise self._reading.error(line, error) from None

    def _event(self, event_type: str, row: Mapping[str, str]) -> Event:
        fields: dict[str, object] = {"type": event_type}
        if event_type == "billing_rate" and row.keys() & {"start", "day"}:
            row = {name: text for name, text in row.items() if name != "month"}
        if event_type == "pnode" and keyword(row.get("kind", "")) != "aggregate":
            row = {name: text for name, text in row.items() if name != "nodes"}
        for name, text in row.items():
            try:
                fields[name] = read_field(event_type, name, text, self._spelling, self._reading)
            except ValueError as error:
                raise ValueError(f"{self._table.header.as_written(name)}: {error}") from None
        if event_type == "contract" and "nodes" in fields and "pricing" not in fields:
            raise ValueError("pricing: is empty, but nodes are given: write nodal, or residual to leave them unused")
        if claim := {name: fields.pop(name) for name in ("discovered_on", "error_ended_on") if name in fields}:
            fields["claim"] = claim
        if event_type in ("meter_correction", "load_reconciliation") and "submitted_at" not in fields:
            # The row is checked first, so that a total row does not bring the notice about --submitted-at.
            event_from({**fields, "submitted_at": "2025-01-01T00:00:00Z"})
            fields["submitted_at"] = self._reading.submitted_at()
        return event_from(fields)

    def _hourly_rows(self, cells: Cells, event_type: str) -> HourlyRows:
        model, feed, fields = MODELS[event_type], Feed[event_type.upper()], self._fields(event_type)
        assert issubclass(model, HourlyEvent)
        timed = self._clocks[event_type].timed(cells, AMOUNTS)
        cells = timed.cells
        if len(cells) and model.VALUES[0] not in cells and "withdrawn" not in cells:
            raise missing_column(self._table.header, f"a sheet of {event_type}", model.VALUES[0], self.columns)
        refuse_short_rows(cells, model.VALUES[:1])
        ids, flags = _subjects(cells, feed, model)
        values = read_values(cells, feed, model.VALUES, self._spelling.mark)
        withdrawn = cells.integers("withdrawn", partial(read_flag, default=False))
        if feed is Feed.ADJUSTED_RATE:
            _refuse_half_rates(cells.where(withdrawn == 0), values[withdrawn == 0])
        values[withdrawn == 1] = [0] + [MISSING] * (feed.width - 1)
        tally_blanks(cells, model.VALUES[0], values)
        flags = flags | withdrawn * WITHDRAWN
        if "agreed" in fields:
            flags |= (1 - cells.integers("agreed", partial(read_flag, default=True))) * NOT_AGREED
        rows = HourlyRows.of(feed, timed, ids, values, cells.integers("revision", partial(read_count, default=1)))
        if "submitted_at" in fields and len(cells):
            rows = replace(rows, submitted=cells.integers("submitted_at", partial(self._submitted, feed)))
        return replace(rows, flags=flags)

    def _submitted(self, feed: Feed, text: str) -> int:
        if text:
            return microseconds(read_moment(text, self._spelling.order, self._reading))
        return microseconds(self._reading.submitted_at()) if feed is Feed.LOAD_RECONCILIATION else NO_TIME


def _subjects(cells: Cells, feed: Feed, model: type[HourlyEvent]) -> tuple[pa.Array, Ints]:
    """Each row's id as a block has it, and the flags that follow from it."""
    flags = np.zeros(len(cells), np.int64)
    if feed is Feed.BILLING_RATE:
        services, indexes = cells.distinct("service", lambda text: read_service(keyword(text)))
        flags[~np.isin(services, VERSION_1_SERVICES)[indexes]] = SINCE_VERSION_2
        parts = pa.array(services, pa.string()).take(indexes), id_column(cells, "area")
        return pc.binary_join_element_wise(*parts, ":"), flags
    ids = id_column(cells, model.SUBJECT)
    if feed is Feed.CHECK_READING:
        endings, indexes = cells.distinct("source", lambda text: text and SOURCE_SEPARATOR + read_name(text))
        ids = pc.binary_join_element_wise(ids, pa.array(endings, pa.string()).take(indexes), "")
    return ids, flags


def _refuse_half_rates(cells: Cells, values: Ints) -> None:
    given = values != MISSING
    if (is_half := given[:, 0] != given[:, 1]).any():
        row = int(is_half.argmax())
        raise cells.error(row, "loss" if given[row, 0] else "congestion", "is empty, but an adjusted rate needs both")
