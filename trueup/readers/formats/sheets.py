"""Plain spreadsheets: an event a row, with its fields as the columns."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
import pyarrow.compute as pc

from models.blocks import MISSING, NO_TIME, NOT_AGREED, WITHDRAWN, Block, Feed, Mask
from models.events import MODELS, Event, event_from
from models.hourly_events import HourlyEvent, Service
from models.market_calendar import microseconds
from trueup.readers.cells.cell_values import id_column, read_count, read_flag, read_moment
from trueup.readers.cells.clock import DATE_COLUMNS, HOUR_COLUMNS, Clock, names_its_hours
from trueup.readers.files.reading import Piece
from trueup.readers.formats.sheet_fields import AMOUNTS, DATES, keyword, read_field
from trueup.readers.tables.headers import event_fields, likeness
from trueup.readers.tables.hourly_rows import HourlyRows, hourly_pieces, read_values, refuse_short_rows, tally_blanks
from trueup.readers.tables.spelling import spelling_of
from trueup.readers.tables.table import Cells, Table, as_mask, plainly_not_data, set_aside

_TYPES = list(MODELS)
_NO_TYPE = -1
# A column this like a field's name is taken for a slip of the hand, and not for a column of the person's own.
_MISSPELT = 0.85


def read_sheet(table: Table, event_type: str | None = None) -> Iterator[Piece]:
    """With no `event_type`, each row has its own in the `type` column."""
    sheet = _Sheet(table, event_type)
    return hourly_pieces(table.reading, table.cells(sheet.columns), sheet.convert)


def _is_hourly(event_type: str) -> bool:
    return issubclass(MODELS[event_type], HourlyEvent)


def _columns_of(event_type: str) -> list[str]:
    return [*event_fields(event_type), *(DATE_COLUMNS if _is_hourly(event_type) else ())]


class _Sheet:
    def __init__(self, table: Table, event_type: str | None) -> None:
        self._table, self._reading, self._type = table, table.reading, event_type
        types = [event_type] if event_type else _TYPES
        self.columns = [name for one in types for name in _columns_of(one) if name != "type" or not event_type]
        self._check_other_columns()
        timed = names_its_hours(table.header)
        dates = [name for name in dict.fromkeys([*DATE_COLUMNS, *DATES]) if name in self.columns]
        self._spelling = spelling_of(table, [name for name in AMOUNTS if name in self.columns], dates, hourly=timed)
        self._clock = Clock(table.header, self._spelling.order) if timed else None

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
        if others:
            self._reading.notice(f"columns not read: {', '.join(text[:40] for text in others[:20])}")

    def convert(self, cells: Cells) -> tuple[list[HourlyRows], list[Block]]:
        hourly: list[HourlyRows] = []
        blocks: list[Block] = []
        for event_type, some in self._by_type(cells):
            if _is_hourly(event_type) and self._clock:
                one_by_one = self._spans_hours(some, event_type)
                hourly.append(self._hourly_rows(some.where(~one_by_one), event_type, self._clock))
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
        """Rows that hold a list of values, or a day's rate."""
        spans = as_mask(pc.starts_with(cells[MODELS[event_type].VALUES[0]], "["))  # type: ignore[union-attr]
        if event_type == "billing_rate":
            spans = spans | np.logical_and.reduce([cells.is_blank(name) for name in HOUR_COLUMNS])
        return spans

    def _events(self, cells: Cells, event_type: str) -> Iterator[tuple[int, Event]]:
        names = [name for name in event_fields(event_type) if name != "type"]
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
        for name, text in row.items():
            try:
                fields[name] = read_field(name, text, self._spelling, self._reading)
            except ValueError as error:
                raise ValueError(f"{self._table.header.as_written(name)}: {error}") from None
        if "nodes" in fields and "pricing" not in fields:
            raise ValueError("pricing: is empty, but nodes are given: write nodal, or residual to leave them unused")
        if claim := {name: fields.pop(name) for name in ("discovered_on", "error_ended_on") if name in fields}:
            fields["claim"] = claim
        if event_type in ("meter_correction", "load_reconciliation") and "submitted_at" not in fields:
            # The row is checked first, so that a total row does not bring the notice about --submitted-at.
            event_from({**fields, "submitted_at": "2025-01-01T00:00:00Z"})
            fields["submitted_at"] = self._reading.submitted_at()
        return event_from(fields)

    def _hourly_rows(self, cells: Cells, event_type: str, clock: Clock) -> HourlyRows:
        model, feed = MODELS[event_type], Feed[event_type.upper()]
        assert issubclass(model, HourlyEvent)
        timed = clock.hours(cells, AMOUNTS)
        cells = timed.cells
        if len(cells) and model.VALUES[0] not in cells and "withdrawn" not in cells:
            raise self._table.header.missing(f"a sheet of {event_type}", model.VALUES[0], self.columns)
        refuse_short_rows(cells, model.VALUES[:1])
        if feed is Feed.BILLING_RATE:
            services, places = cells.distinct("service", _service)
            ids = pc.binary_join_element_wise(pc.take(services or [""], places), id_column(cells, "area"), ":")
        else:
            ids = id_column(cells, model.SUBJECT)
        values = read_values(cells, feed, model.VALUES, self._spelling.mark)
        withdrawn = cells.integers("withdrawn", partial(read_flag, default=False))
        values[withdrawn == 1] = [0] + [MISSING] * (feed.width - 1)
        tally_blanks(cells, model.VALUES[0], values)
        rows = HourlyRows.of(feed, timed, ids, values, cells.integers("revision", partial(read_count, default=1)))
        rows = replace(rows, flags=withdrawn * WITHDRAWN)
        if feed is Feed.METER_READING:
            agreed = cells.integers("agreed", partial(read_flag, default=True))
            rows = replace(rows, flags=rows.flags + (1 - agreed) * NOT_AGREED)
        if "submitted_at" in model.model_fields and len(cells):
            rows = replace(rows, submitted=cells.integers("submitted_at", partial(self._submitted, feed)))
        return rows

    def _submitted(self, feed: Feed, text: str) -> int:
        if text:
            return microseconds(read_moment(text, self._spelling.order, self._reading))
        return NO_TIME if feed is Feed.METER_READING else microseconds(self._reading.submitted_at())


def _service(text: str) -> str:
    if keyword(text) not in get_args(Service):
        raise ValueError(f"{text[:40]!r} is not one of {', '.join(get_args(Service))}")
    return keyword(text)
