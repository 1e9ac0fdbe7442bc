"""`python -m benchmarks.suspects PJM_DATA`: the search for suspect meters beside two plain rules."""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from benchmarks.suspects import backgrounds, trials
from benchmarks.suspects.backgrounds import Pair, check_meter, estimate, is_for_tuning
from benchmarks.suspects.detectors import by_check_reading, by_estimate, fixed_tolerance, spike_rule
from benchmarks.suspects.trials import Detector, faults_in, generated_plants
from trueup.printing.terminal import say, show_table

_BASELINES: tuple[Detector, ...] = (spike_rule, fixed_tolerance)
_TWO_DAYS, _WEEK = 48, 168
_TUNING_SEED = 1


@click.command()
@click.argument("data", metavar="PJM_DATA", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--tuning", is_flag=True, help="Use the ties, areas and seed that the thresholds were chosen on.")
@click.option("--seed", type=click.IntRange(_TUNING_SEED + 1), default=2026, show_default=True)
@click.option("--months", type=click.IntRange(60), default=6000, show_default=True, help="Healthy meter-months.")
@click.option("--misses", is_flag=True, help="Also list what was missed, by kind.")
def main(data: Path, tuning: bool, seed: int, months: int, misses: bool) -> None:
    """Plant faults in real and generated series, and count what is found. PJM_DATA is the folder of real files."""
    chance = np.random.default_rng(_TUNING_SEED if tuning else seed)
    ties = [tie for tie in backgrounds.agreeing_ties(data) if is_for_tuning(tie.name) == tuning]
    areas = {
        name: mwh for name, mwh in backgrounds.area_loads(data).items() if is_for_tuning(name.split()[0]) == tuning
    }
    checked_areas = [Pair(name, mwh, check_meter(chance, mwh)) for name, mwh in areas.items()]
    estimated_areas = [Pair(name, mwh, estimate(chance, mwh)) for name, mwh in areas.items()]
    plants = max(months // 50, 6)

    rows = []
    checked_plants = generated_plants(chance, plants, check_meter)
    for title, detector, pairs, rounds, least, within in (
        ("Check reading, real ties", by_check_reading, ties, 2, 0.05, _TWO_DAYS),
        ("Check reading, real area loads", by_check_reading, checked_areas, 2, 0.05, _TWO_DAYS),
        ("Check reading, generated", by_check_reading, checked_plants, 1, 0.05, _TWO_DAYS),
        ("Estimate, real area loads", by_estimate, estimated_areas, 2, 0.1, _WEEK),
        ("Estimate, generated", by_estimate, generated_plants(chance, plants, estimate), 1, 0.1, _WEEK),
    ):
        faults = list(faults_in(chance, pairs, rounds, least, within))
        ours, *others = (trials.score(one, faults, within) for one in (detector, *_BASELINES))
        counts = [ours.found, ours.right_kind, ours.right_mwh, *(other.found for other in others)]
        rows.append([f"{title}: {least:.0%}, {within} h", ours.planted, *(f"{n / ours.planted:.1%}" for n in counts)])
        if misses:
            say(f"{title}: {dict(ours.misses.most_common())}")
    header = ["Evidence: least error, time", "Faults", "Found", "Right kind", "MWh within 5%", "Spike rule", "Fixed 5%"]
    show_table("Planted faults", header, rows)

    rows = []
    for title, detector, pairs in (
        ("Real ties that agree within 1%", by_check_reading, ties),
        ("Real area loads, check reading", by_check_reading, checked_areas),
        ("Real area loads, estimate", by_estimate, estimated_areas),
        ("Generated, check reading", by_check_reading, list(generated_plants(chance, months // 3, check_meter))),
        ("Generated, estimate", by_estimate, list(generated_plants(chance, months - months // 3, estimate))),
    ):
        alarms = [[pair.name for pair in pairs if one(pair.read, pair.evidence)] for one in (detector, *_BASELINES)]
        rows.append([title, len(pairs), *map(len, alarms)])
        if misses:
            say(f"{title}: {alarms[0]}")
    show_table("Healthy series with a false alarm", ["Series", "Of", "Trueup", "Spike rule", "Fixed 5%"], rows)

    balances = trials.score_balances(chance, list(areas.values()), max(months // 20, 10), _WEEK)
    show_table("EDC balances alone, on real loads", ["What", "Count"], balances.items())
    show_table("The known real faults", ["Tie", "Differs by", "Found as"], _real_faults(data))


def _real_faults(data: Path) -> Iterator[list[str]]:
    for (area, _), tie in backgrounds.eia_ties(data).items():
        if area in ("PJM", "TEPC"):
            reports = by_check_reading(tie.read, tie.evidence)
            kinds = [f"shift of {found.shift_hours}" if found.kind == "shift" else found.kind for found in reports]
            yield [tie.name, f"{tie.disagreement:.0%}", ", ".join(kinds) or "NOT FOUND"]


if __name__ == "__main__":
    main()
