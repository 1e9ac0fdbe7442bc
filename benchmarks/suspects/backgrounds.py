"""Healthy series to plant faults in: real ties, real area loads, and generated plants with their estimates."""

import csv
import re
import zlib
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from settlement.suspects.robust import Floats

Chance = np.random.Generator
MONTH_HOURS = 720
PLANTS = ("baseload", "cycling", "peaker", "solar", "wind", "battery")


class Pair(NamedTuple):
    name: str
    read: Floats
    evidence: Floats

    @property
    def disagreement(self) -> float:
        both = np.isfinite(self.read + self.evidence)
        return float(np.abs(self.read - self.evidence)[both].sum() / max(np.abs(self.evidence[both]).sum(), 1e-9))


def is_for_tuning(name: str) -> bool:
    """A third of the ties and areas, by a hash of the name. The rest are only ever scored."""
    return zlib.crc32(name.encode()) % 3 == 0


def eia_ties(folder: Path) -> dict[tuple[str, str], Pair]:
    """Each tie twice: as the first area reports it, with the second's report as its check reading."""
    with (folder / "eia930_raw_2021-07.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    reports = {}
    for name, cells in zip(header, zip(*rows, strict=True), strict=True):
        if tie := re.fullmatch(r"E_(\w+)-(\w+)_ID", name):
            reports[tie[1], tie[2]] = np.array([float(cell or "nan") for cell in cells])
    return {
        (area, other): Pair(f"{area}-{other}", read, -reports[other, area])
        for (area, other), read in reports.items()
        if (other, area) in reports and np.isfinite(read + reports[other, area]).any()
    }


def agreeing_ties(folder: Path) -> list[Pair]:
    return [pair for (area, other), pair in eia_ties(folder).items() if area < other and pair.disagreement <= 0.01]


def area_loads(folder: Path) -> dict[str, Floats]:
    """By area and month, such as `AECO 2022-12`."""
    loads: dict[str, dict[datetime, float]] = defaultdict(dict)
    for month, ending in (("2022-12", ""), ("2025-11", "_later")):
        with (folder / f"hrl_load_metered_areas_{month}{ending}.csv").open(newline="", encoding="utf-8-sig") as file:
            for row in csv.DictReader(file):
                start = datetime.strptime(row["datetime_beginning_utc"], "%m/%d/%Y %I:%M:%S %p").replace(tzinfo=UTC)
                if row["load_area"] != "RTO":
                    loads[f"{row['load_area']} {month}"][start] = float(row["mw"])
    return {name: np.array([hours[start] for start in sorted(hours)]) for name, hours in sorted(loads.items())}


def correlated(chance: Chance, hours: int, carried_over: float) -> Floats:
    """Noise of standard deviation 1, of which each hour carries a share over to the next."""
    memory = min(int(8 / (1 - carried_over)), 4 * hours)
    weights = carried_over ** np.arange(memory)
    return np.convolve(chance.standard_normal(hours + memory - 1), weights, "valid") / np.sqrt(np.sum(weights**2))


def check_meter(chance: Chance, true: Floats) -> Floats:
    """From a second revenue meter to telemetry: a bias of up to 0.5%, and noise of 0.1% to 1%."""
    noise = chance.uniform(0.001, 0.01) * correlated(chance, len(true), chance.uniform(0, 0.5))
    return (true * (1 + chance.uniform(-0.005, 0.005) + noise)).round(3)


def estimate(chance: Chance, true: Floats, most_bias: float = 0.03, most_noise: float = 0.04) -> Floats:
    """A steady bias, a slow wander, noise that lasts for hours, some noise while idle, and one wild hour in 200."""
    hours = len(true)
    noise = chance.uniform(most_noise / 4, most_noise) * correlated(chance, hours, chance.uniform(0.3, 0.9))
    wander = most_noise / 8 * correlated(chance, hours, 0.99)
    idle = most_noise / 16 * np.abs(true).max() * chance.standard_normal(hours)
    wild = np.where(chance.random(hours) < 0.005, chance.uniform(0, 2, hours), 1)
    return (true * (1 + chance.uniform(-most_bias, most_bias) + noise + wander) * wild + idle).round(3)


def plant(chance: Chance, kind: str, hours: int = MONTH_HOURS) -> Floats:
    of_day, days = np.arange(hours) % 24, np.arange(hours) // 24

    def daily(low: float, high: float) -> Floats:
        return chance.uniform(low, high, hours // 24 + 1)[days]

    match kind:
        case "baseload":
            outage = np.abs(days - chance.integers(0, 3 * days[-1])) < 2
            output = (0.95 + 0.01 * correlated(chance, hours, 0.95)) * ~outage
        case "cycling":
            swing = 0.25 * np.sin((of_day - 10) / 24 * 2 * np.pi) + 0.08 * correlated(chance, hours, 0.9)
            output = np.clip(0.65 + swing, 0.3, 1)
        case "peaker":
            output = (np.abs(of_day - 17) <= daily(1, 4)) * (daily(0, 1) < 0.7) * chance.uniform(0.6, 1, hours)
        case "solar":
            sun = np.clip(np.cos((of_day - 12) / 12 * np.pi), 0, None).round(6)
            output = sun * daily(0.3, 1) * chance.uniform(0.8, 1, hours)
        case "wind":
            output = np.clip(0.35 + 0.3 * correlated(chance, hours, 0.93), 0, 1)
        case _:
            cycle = 0.87 * (np.abs(of_day - 18) <= 1) - 1.0 * (np.abs(of_day - 3) <= 1)
            output = cycle * daily(0.5, 1) + 0.03 * chance.standard_normal(hours)
    return (np.exp(chance.uniform(np.log(10), np.log(1000))) * output).round(3)
