"""Whatever the series, the search ends, and what it reports is well formed."""

import os
from decimal import Decimal

import numpy as np
import pytest

from benchmarks.suspects.detectors import days_of_evidence
from settlement.suspects.history import History
from settlement.suspects.records import record_of
from settlement.suspects.search import find_suspects
from tests.unit.suspects.series import NOVEMBER

SEEDS = int(os.environ.get("TRUEUP_TEST_SEEDS", 20))


def mangled(chance, series):
    series = series.copy()
    for _ in range(chance.integers(0, 4)):
        start, stop = sorted(chance.integers(0, len(series) + 1, 2))
        part = series[start:stop]
        junk = chance.normal(0, 50, len(part))
        holes = np.where(chance.random(len(part)) < 0.8, np.nan, part)
        choices = [
            np.nan,
            0,
            7.5,
            -part,
            part * 1000,
            part * 0.8,
            part.round(),
            part + 30,
            np.roll(part, 5),
            junk,
            holes,
        ]
        series[start:stop] = choices[chance.integers(len(choices))]
    return np.clip(series, -9e6, 9e6).round(6)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(SEEDS))
def test_no_series_breaks_the_search(seed):
    chance = np.random.default_rng(seed)
    hours = int(chance.choice([1, 13, 30, 100, 300]))
    shape = np.sin(np.arange(hours) / 4)
    shapes = [0 * shape, 1 + 0 * shape, shape, 2 + shape, np.maximum(shape, 0), 1.0 * (shape > 0.95)]
    true = {name: shapes[chance.integers(len(shapes))] * chance.choice([1e-4, 1, 100]) for name in "PQRST"}
    buses = {"one": {"P": 1}, "two": {"Q": 1, "R": 1}}
    edcs = {"A": {"P": 1, "S": 1, "T": 1}, "B": {"Q": 1, "R": 1, "S": -1}}

    def estimates(members):
        sums = {name: sum(sign * true[meter] for meter, sign in signs.items()) for name, signs in members.items()}
        return members, {name: mangled(chance, mwh) for name, mwh in sums.items()}

    readings = {name: mangled(chance, mwh) for name, mwh in true.items()}
    checks = {name: mangled(chance, true[name]) for name in "QT"}
    for suspect in find_suspects(History(days_of_evidence(readings, checks, estimates(buses), estimates(edcs)))):
        record = record_of(suspect, lambda month, meter: Decimal(30), NOVEMBER.last_day)
        assert set(record.meters) <= set(true)
        assert suspect.until is None or suspect.since < suspect.until
        assert record.months
        assert all(Decimal(month.mwh).is_finite() for month in record.months)
        assert "nan" not in record.seen
        assert "inf" not in record.seen
