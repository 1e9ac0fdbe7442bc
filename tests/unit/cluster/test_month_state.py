from datetime import date

import pytest

from models.market_calendar import Month
from models.outputs import CloseAnswer, RunCompleted
from processors.close.billing_record import MonthRecord
from processors.days.day_results import Basis, DayView
from processors.kafka.topics import source_of
from processors.view.status import MonthStatus


@pytest.mark.parametrize(
    ("corrections_end", "doubt", "state"),
    [(5, None, "closed"), (5, "workers are behind", "unknown"), (6, None, "unbilled changes")],
)
def test_a_month_that_the_first_release_closed_has_changed_if_it_has_records_past_the_cut(
    corrections_end, doubt, state
):
    run = RunCompleted.model_construct(offsets={"corrections": {0: 5}}, topic_ids={})
    answer = CloseAnswer.model_construct(result=run, coverage={"2025-11-01": "that release's hash"})
    spans = {source_of("corrections", 0): [(0, corrections_end)]}
    day = DayView(date(2025, 11, 1), Basis(1, 1, ""), {}, [], [], "today's hash", "", "", "", spans)
    assert MonthStatus(Month(2025, 11), [day], MonthRecord([run], answer), doubt).state == state
