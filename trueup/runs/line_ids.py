"""Line ids, and the lines that an id from another run of the month could name."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from models.documents import Document
from models.errors import InputError
from models.market_calendar import Month
from models.meter_kinds import Pool
from models.monthly_events import PsiUsage
from models.registry_events import Contract, Edc, Meter, Participant
from settlement.meter_corrections import allocations, corrections
from settlement.reconciliation.lines import REMAINDER
from settlement.statement import LineKey


class LineId(NamedTuple):
    month: Month
    run: int
    # A hash of the participant, the line item and the ref, so it is the same in every run.
    line: str

    @classmethod
    def parse(cls, text: str) -> "LineId":
        match = re.fullmatch(r"([0-9]{4}-[0-9]{2})-([0-9]{1,9})-([0-9a-f]{1,40})", text.strip().lower())
        try:
            if match:
                return cls(Month.parse(match[1]), int(match[2]), match[3])
        except ValueError as error:
            raise InputError(str(error)) from None
        raise InputError(f"{text[:60]!r} is not a line id such as 2025-11-1-0f3a9c27d41b8e6650ac")


def possible_lines(documents: Iterable[Document], line_items: Iterable[str]) -> Iterator[LineKey]:
    """Every line that any revision of these documents could have given, and so every line of an earlier run."""
    events = [document.event for document in documents]
    schedule_9_items = [item for item in line_items if item.startswith("psi_")]
    reconciliation_items = [item for item in line_items if item.startswith("recon_")]

    edcs = {event.id for event in events if isinstance(event, Edc)}
    edcs |= {event.edc for event in events if isinstance(event, Contract) and event.edc}
    participants = {event.id for event in events if isinstance(event, Participant)}
    participants |= {event.participant for event in events if isinstance(event, PsiUsage)}
    participants |= {event.lse for event in events if isinstance(event, Contract) and event.lse}
    pools = [*(pool.value for pool in Pool), allocations.REVERSAL, *(allocations.PASS_THROUGH + edc for edc in edcs)]

    for participant in participants | edcs:
        yield from ((participant, allocations.LINE_ITEM, pool) for pool in pools)
        yield from ((participant, item, "") for item in schedule_9_items)
    for edc in edcs:
        yield from ((edc, item, REMAINDER) for item in reconciliation_items)
    for event in events:
        if isinstance(event, Meter):
            yield from ((side, corrections.LINE_ITEM, event.id) for side in (event.party, event.counterparty) if side)
        elif isinstance(event, Contract) and event.lse:
            yield from ((event.lse, item, event.id) for item in reconciliation_items)
