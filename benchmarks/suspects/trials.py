"""Planting faults, and counting what each detector makes of them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from benchmarks.suspects.backgrounds import PLANTS, Chance, Pair, correlated, estimate, plant
from benchmarks.suspects.detectors import Report, search
from benchmarks.suspects.planting import KINDS, Planted, planted
from settlement.suspects.evidence import Members
from settlement.suspects.robust import Floats

Detector = Callable[[Floats, Floats], list[Report]]


@dataclass
class Score:
    planted: int = 0
    found: int = 0
    right_kind: int = 0
    right_mwh: int = 0
    misses: Counter[str] = field(default_factory=Counter)


def faults_in(
    chance: Chance, pairs: Iterable[Pair], rounds: int, least: float, within: int
) -> Iterator[tuple[Pair, Planted]]:
    """Each kind, at a random hour. A fault counts if it errs by `least` of the flow over its first `within` hours."""
    for pair in pairs:
        for kind in KINDS * rounds:
            start = int(chance.integers(1, len(pair.read) - within - 8))
            fault = planted(chance, pair.read, kind, start, least, within)
            if fault.share(within) >= least:
                yield pair, fault


def score(detector: Detector, faults: Iterable[tuple[Pair, Planted]], within: int) -> Score:
    """The detector sees the data up to `within` hours after the fault began, and no more."""
    result = Score()
    for pair, fault in faults:
        end = fault.start + within
        reports = [report for report in detector(fault.read[:end], pair.evidence[:end]) if report.stop > fault.start]
        result.planted += 1
        if not reports:
            result.misses[f"{fault.kind} not found"] += 1
            continue
        result.found += 1
        kind = max(reports, key=lambda report: report.stop - report.start).kind
        result.right_kind += kind == fault.kind
        if kind != fault.kind:
            result.misses[f"{fault.kind} as {kind}"] += 1
        true = float(np.nansum((fault.healthy - fault.read)[:end]))
        if abs(sum(report.mwh for report in reports) - true) <= 0.05 * abs(true) + 0.001:
            result.right_mwh += 1
        else:
            result.misses[f"{fault.kind} MWh"] += 1
    return result


def generated_plants(chance: Chance, count: int, evidence: Callable[[Chance, Floats], Floats]) -> Iterator[Pair]:
    for number in range(count):
        kind = PLANTS[number % len(PLANTS)]
        output = plant(chance, kind)
        yield Pair(kind, output, evidence(chance, output))


def three_edcs(chance: Chance, loads: list[Floats]) -> tuple[dict[str, Floats], Members, dict[str, Floats]]:
    """Three EDCs with real loads. Each has a plant, an external tie, and two ties to the next one."""
    names = ["A", "B", "C"]
    hours = min(map(len, loads))
    load = {name: loads[pick][:hours] for name, pick in zip(names, chance.permutation(len(loads)), strict=False)}
    readings: dict[str, Floats] = {}
    members: Members = {name: {} for name in names}
    for name, neighbour in zip(names, [*names[1:], names[0]], strict=True):
        smaller = min(load[name].mean(), load[neighbour].mean())
        for tie in (f"{name}{neighbour}1", f"{name}{neighbour}2"):
            readings[tie] = smaller * chance.uniform(0.15, 0.4) * (1 + 0.3 * correlated(chance, hours, 0.9))
            members[name][tie], members[neighbour][tie] = 1, -1
        output = plant(chance, "cycling", hours)
        readings[f"G{name}"], members[name][f"G{name}"] = output / output.mean() * load[name].mean() / 2, 1
    for name in names:
        readings[f"X{name}"] = load[name] - np.sum([sign * readings[m] for m, sign in members[name].items()], axis=0)
        members[name][f"X{name}"] = 1
    # Over many buses, much of the estimator's noise cancels.
    return readings, members, {name: estimate(chance, load[name], 0.02, 0.012) for name in names}


def score_balances(chance: Chance, loads: list[Floats], markets: int, within: int) -> Counter[str]:
    """One faulty meter in each market, with no evidence but the EDCs' balances. It errs by 5% of an EDC's load."""
    counts: Counter[str] = Counter()
    for _ in range(markets):
        readings, members, estimated = three_edcs(chance, loads)
        hours = len(estimated["A"])
        counts["healthy meter-days"] += len(readings) * (hours // 24)
        counts["false alarms"] += len(search(readings, load=(members, estimated)))
        meter, start = str(chance.choice(list(readings))), int(chance.integers(1, hours - within))
        fault = planted(chance, readings[meter], str(chance.choice(KINDS)), start, 0.1, within)
        end = start + within
        smallest = min(estimated[edc][start:end].sum() for edc in members if meter in members[edc])
        if np.nansum(np.abs(fault.read - fault.healthy)[start:end]) < 0.05 * smallest:
            continue
        so_far = {name: read[:end] for name, read in (readings | {meter: fault.read}).items()}
        reports = search(so_far, load=(members, {edc: mwh[:end] for edc, mwh in estimated.items()}))
        counts["planted"] += 1
        counts["found"] += any(meter in report.meters for report in reports)
        counts["named alone"] += any(report.meters == (meter,) for report in reports)
        counts["wrong meter"] += any(meter not in report.meters for report in reports)
    return counts
