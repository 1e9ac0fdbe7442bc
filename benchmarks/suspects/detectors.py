"""The product's search and the two baselines, each as a function from two series to what it reports."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from models.market_calendar import hours_of
from settlement.suspects.evidence import DayEvidence, Members, Sums, Table
from settlement.suspects.history import History
from settlement.suspects.records import common_fault
from settlement.suspects.robust import MAD_TO_DEVIATION, Floats
from settlement.suspects.search import find_suspects

_FIRST_DAY = date(2025, 6, 1)
Named = Mapping[str, Floats]
# Which meters add up to each bus or EDC, and its estimates.
Estimated = tuple[Members, Named]
_NOTHING: Named = {}
_NO_ESTIMATES: Estimated = ({}, {})


class Report(NamedTuple):
    # Hours from the start of the series.
    start: int
    stop: int
    kind: str = ""
    mwh: float = 0.0
    shift_hours: int = 0
    meters: tuple[str, ...] = ()


def days_of_evidence(readings: Named, checks: Named, generation: Estimated, load: Estimated) -> list[DayEvidence]:
    """The series cut into days, as a worker has them."""
    days = -(-len(next(iter(readings.values()))) // 24)

    def tables(series: Named) -> list[Table]:
        mwh = np.full((len(series), days * 24), np.nan, np.float32)
        for row, values in zip(mwh, series.values(), strict=True):
            row[: len(values)] = values
        return [Table(tuple(series), day) for day in np.hsplit(mwh, days)]

    def sums(members: Members, estimated: Named) -> list[Sums]:
        metered = {
            name: np.sum([sign * readings[meter] for meter, sign in signs.items()], axis=0)
            for name, signs in members.items()
        }
        return [Sums(members, *pair) for pair in zip(tables(metered), tables(estimated), strict=True)]

    parts = zip(tables(readings), tables(checks), sums(*generation), sums(*load), strict=True)
    return [DayEvidence(_FIRST_DAY + timedelta(day), *part) for day, part in enumerate(parts)]


def search(
    readings: Named, checks: Named = _NOTHING, generation: Estimated = _NO_ESTIMATES, load: Estimated = _NO_ESTIMATES
) -> list[Report]:
    history = History(days_of_evidence(readings, checks, generation, load))
    reports = []
    for suspect in find_suspects(history):
        fault, start = common_fault(suspect), suspect.since - hours_of(_FIRST_DAY).start
        mwh = float(suspect.correction.sum())
        reports.append(Report(start, suspect.episode.stop, fault.kind, mwh, fault.hours, tuple(suspect.meters)))
    return reports


def by_check_reading(read: Floats, evidence: Floats) -> list[Report]:
    return search({"M": read}, checks={"M": evidence})


def by_estimate(read: Floats, evidence: Floats) -> list[Report]:
    return search({"M": read}, generation=({"BUS": {"M": 1}}, {"BUS": evidence}))


def spike_rule(read: Floats, evidence: Floats) -> list[Report]:
    """An hour more than six robust standard deviations from the median of the week before. It needs no evidence."""
    flagged = []
    for start in range(24, len(read), 24):
        week = read[max(start - 168, 0) : start]
        if np.isfinite(week).any():
            middle = np.nanmedian(week)
            limit = 6 * MAD_TO_DEVIATION * np.nanmedian(np.abs(week - middle))
            flagged += (start + np.flatnonzero(np.abs(read[start : start + 24] - middle) > limit)).tolist()
    return [Report(hour, hour + 1) for hour in flagged]


def fixed_tolerance(read: Floats, evidence: Floats) -> list[Report]:
    """A day whose total differs from that of the evidence by more than 5% of its flow."""
    reports = []
    for start in range(0, len(read), 24):
        difference, flow = (evidence - read)[start : start + 24], np.abs(evidence[start : start + 24])
        if abs(np.nansum(difference)) > 0.05 * flow[np.isfinite(difference)].sum():
            reports.append(Report(start, start + 24, mwh=float(np.nansum(difference))))
    return reports
