"""Every input event, the topic that it belongs on, and the one way from a record's bytes to its model."""

import json
import re
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from typing import Any, NoReturn

import orjson
from pydantic import ValidationError

from models import limits
from models.framing import frame_length
from models.hourly_events import (
    AdjustedRate,
    BillingRate,
    BusEnergy,
    CheckReading,
    EhvLosses,
    Lmp,
    Lmp5Min,
    LoadReconciliation,
    LoadSchedule,
    LossFactor,
    MeterReading,
    MeterReading5Min,
)
from models.monthly_events import DayAccounted, MarketFigure, MeterCorrection, PsiCost, PsiUsage
from models.registry_events import Contract, Edc, Meter, Participant, Pnode, ReconciliationItem
from models.versions import FIELDS_SINCE_VERSION_2

RegistryEvent = Participant | Edc | Pnode | Meter | Contract | ReconciliationItem
MonthlyEvent = MeterCorrection | PsiCost | PsiUsage | MarketFigure
Event = (
    RegistryEvent
    | MonthlyEvent
    | DayAccounted
    | Lmp
    | Lmp5Min
    | MeterReading
    | MeterReading5Min
    | CheckReading
    | BusEnergy
    | LoadSchedule
    | EhvLosses
    | LossFactor
    | LoadReconciliation
    | BillingRate
    | AdjustedRate
)

# Stored blocks name a topic by its index here: only append.
INPUT_TOPICS: dict[str, tuple[type[Event], ...]] = {
    "registry": (Participant, Edc, Pnode, Meter, Contract, ReconciliationItem),
    "lmp": (Lmp, Lmp5Min),
    "readings": (
        MeterReading,
        BusEnergy,
        LoadSchedule,
        LossFactor,
        DayAccounted,
        MeterReading5Min,
        CheckReading,
        EhvLosses,
    ),
    "corrections": (MeterCorrection,),
    "reconciliations": (LoadReconciliation,),
    "rates": (BillingRate, PsiCost, PsiUsage, MarketFigure, AdjustedRate),
}
MODELS: dict[str, type[Event]] = {
    model.model_fields["type"].default: model for models in INPUT_TOPICS.values() for model in models
}
TOPIC_OF: dict[str, str] = {
    model.model_fields["type"].default: topic for topic, models in INPUT_TOPICS.items() for model in models
}
# An object's brace and its first name's quote. Avro's first byte alone may happen to be a brace.
_BEGINS_AS_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*["}]')
_FIVE_MINUTE_TYPES = ("lmp_5min", "meter_reading_5min")


class BadRecordError(ValueError):
    """The record is not an event. The message is the reason, in plain words."""


class BadNewFieldError(BadRecordError):
    """All that is wrong lies in fields that rules version 1 ignores. `event` is the record without them."""

    def __init__(self, reason: str, event: Event) -> None:
        super().__init__(reason)
        self.event = event


def parse_event(record: bytes | None) -> Event:
    """One event from plain JSON."""
    if record and len(record) > limits.RECORD_BYTES and b"_5min" in record:
        fields = parse_object(record, limits.FIVE_MINUTE_RECORD_BYTES)
        if fields.get("type") in _FIVE_MINUTE_TYPES:
            return event_from(fields)
    return event_from(parse_object(record))


def unframed(record: bytes | None) -> bytes | None:
    """A Kafka record's JSON, without the frame that a Schema Registry serializer may have put before it."""
    if not record or not (length := frame_length(record)):
        return record
    if not _BEGINS_AS_JSON.match(record, length):
        raise BadRecordError(
            "the record has a Schema Registry frame, but no JSON after it: it is probably Avro or Protobuf. "
            "Produce with a JSON Schema serializer"
        )
    return record[length:]


def event_from(fields: Mapping[str, Any]) -> Event:
    try:
        return _validated(fields)
    except BadRecordError as error:
        new = FIELDS_SINCE_VERSION_2.get(str(fields.get("type")), ())
        if fields.keys().isdisjoint(new):
            raise
        without = _validated({name: value for name, value in fields.items() if name not in new})
        raise BadNewFieldError(str(error), without) from None


def _validated(fields: Mapping[str, Any]) -> Event:
    kind = fields.get("type")
    if kind is None:
        raise BadRecordError("type: missing")
    if not isinstance(kind, str) or kind not in MODELS:
        raise BadRecordError(f"type: {str(kind)[:40]!r} is unknown; known types are {', '.join(MODELS)}")
    try:
        event = MODELS[kind].model_validate(fields)
    except ValidationError as error:
        raise BadRecordError(f"{kind}: {describe(error)}") from None
    # These have lists that can grow when written out, and what is stored has to be read again as a record.
    has_lists = kind in ("edc", "contract") or (kind == "pnode" and "nodes" in fields)
    if has_lists and (size := len(event_bytes(event))) > limits.RECORD_BYTES:
        raise BadRecordError(f"{kind}: written out in full it has {size:,} bytes; the limit is {limits.RECORD_BYTES:,}")
    return event


def event_bytes(event: Event) -> bytes:
    """The event as a record. Equal events give equal bytes."""
    fields = event.model_dump(by_alias=True, exclude_defaults=True)
    return orjson.dumps({"type": event.type, **fields}, option=orjson.OPT_SORT_KEYS)


def describe(error: ValidationError) -> str:
    causes = []
    for detail in error.errors(include_url=False, include_input=False)[:5]:
        cause = "missing" if detail["type"] == "missing" else detail["msg"].removeprefix("Value error, ")
        field = ".".join(str(part)[:40] for part in detail["loc"])
        causes.append(f"{field}: {cause}" if field else cause)
    return "; ".join(causes).encode(errors="replace").decode()


def parse_object(record: bytes | None, most_bytes: int = limits.RECORD_BYTES) -> dict[str, Any]:
    """A JSON object whose numbers are exact."""
    if record is None:
        raise BadRecordError("the record has no value (a tombstone); to take a fact back, send withdrawn: true")
    if len(record) > most_bytes:
        raise BadRecordError(f"the record has {len(record):,} bytes; the limit is {most_bytes:,}")
    try:
        value = _JSON.decode(record.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        raise BadRecordError(f"not UTF-8: byte {error.start + 1} is invalid") from None
    except json.JSONDecodeError as error:
        raise BadRecordError(f"not JSON: {error.msg.removesuffix(' at')} at character {error.pos + 1}") from None
    except RecursionError:
        raise BadRecordError(_TOO_DEEP) from None
    except BadRecordError:
        raise
    except (ValueError, InvalidOperation):
        raise BadRecordError("a number has too many digits") from None
    if not isinstance(value, dict):
        raise BadRecordError("not a JSON object: a record holds one event")
    if record.count(b"[") + record.count(b"{") > limits.NESTING:
        _check_nesting(value)
    return value


_TOO_DEEP = f"nested more than {limits.NESTING} levels deep"


def _check_nesting(value: object) -> None:
    level = [value]
    for _ in range(limits.NESTING):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)  # type: ignore[attr-defined]
            if isinstance(inner, dict | list)
        ]
    if level:
        raise BadRecordError(_TOO_DEEP)


def _refuse_constant(name: str) -> NoReturn:
    raise BadRecordError(f"{name} is not a finite number")


def _refuse_repeated_names(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        seen = set()
        for name, _ in pairs:
            if name in seen:
                raise BadRecordError(f"the field {name[:40]!r} appears twice")
            seen.add(name)
    return fields


_JSON = json.JSONDecoder(parse_float=Decimal, parse_constant=_refuse_constant, object_pairs_hook=_refuse_repeated_names)
