"""Faults to plant. They are written apart from the formulas that look for them."""

from typing import NamedTuple

import numpy as np

from benchmarks.suspects.backgrounds import Chance
from settlement.suspects.robust import Floats

KINDS = ("sign", "scale", "shift", "dead", "stuck", "offset", "drift")


class Planted(NamedTuple):
    kind: str
    start: int
    read: Floats
    healthy: Floats

    def share(self, hours: int) -> float:
        """The error over the fault's first hours, as a share of the flow."""
        span = slice(self.start, self.start + hours)
        flow = np.nansum(np.abs(self.healthy[span]))
        return float(np.nansum(np.abs(self.read - self.healthy)[span]) / flow) if flow else 0.0


def planted(chance: Chance, healthy: Floats, kind: str, start: int, least: float, within: int) -> Planted:
    """Half of the sizes are under twice `least`. A drift averages its size over its first `within` hours."""
    share = least * (chance.uniform(1, 2) if chance.random() < 0.5 else chance.uniform(2, 0.6 / least))
    share *= chance.choice([-1, 1])
    match kind:
        case "sign":
            faulty = -healthy
        case "scale":
            faulty = healthy * (1 + share if chance.random() < 0.8 else chance.choice([1 / 3, 2 / 3, 2, 10, 1000]))
        case "shift":
            hours = int(chance.choice([-1, 1]) * chance.integers(1, 9))
            sources = np.arange(len(healthy)) - hours
            faulty = np.where((sources >= 0) & (sources < len(healthy)), healthy[sources % len(healthy)], np.nan)
        case "dead":
            faulty = healthy * 0
        case "stuck":
            faulty = np.full(len(healthy), healthy[start - 1])
        case "offset":
            faulty = healthy + share * np.nanmean(np.abs(healthy[start : start + within]))
        case _:
            faulty = healthy * (1 + np.clip(2 * share * (np.arange(len(healthy)) - start) / within, -0.95, None))
    read = np.concatenate([healthy[:start], faulty[start:]]).round(3)
    # A meter that is stuck at 0 is dead.
    return Planted("dead" if kind == "stuck" and not healthy[start - 1] else kind, start, read, healthy)
