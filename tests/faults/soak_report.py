"""What a soak did and found, as the tables of docs/failures.md."""

import statistics
from collections import defaultdict
from dataclasses import dataclass, field

import click

from tests.faults.verifier import Verdict

_TOTALS = {
    "Runs billed": "runs",
    "Lines billed": "lines",
    "Lines lost": "lost",
    "Lines doubled": "doubled",
    "Digests changed": "digests_changed",
    "Silently unbilled": "silently_unbilled",
}


@dataclass
class LaneResult:
    # Each fault that was survived: its kind, and its seconds to recover.
    recoveries: list[tuple[str, float]] = field(default_factory=list)
    # One for each deployment.
    verdicts: list[Verdict] = field(default_factory=list)
    audits: int = 0
    failures: list[str] = field(default_factory=list)


def report(results, kinds, faults_begun):
    """Prints the figures, and says whether all is well."""
    by_kind, by_family = defaultdict(list), defaultdict(list)
    recoveries = sorted(pair for result in results for pair in result.recoveries)
    for kind, seconds in recoveries:
        by_kind[f"`{kind}`"].append(seconds)
        by_family[f"`{kind.partition(':')[0]}`"].append(seconds)
    if recoveries:
        _show_recoveries(by_kind)
        _show_recoveries(by_family | {"All": [seconds for _, seconds in recoveries]})

    verdicts = [verdict for result in results for verdict in result.verdicts]
    totals = [f"{sum(getattr(verdict, name) for verdict in verdicts):,}" for name in _TOTALS.values()]
    _show_table(["Faults survived", *_TOTALS], [[f"{len(recoveries):,} of {faults_begun:,}", *totals]])
    click.echo(f"{len(by_kind)} of {len(kinds)} kinds; {len(verdicts)} deployments, ", nl=False)
    click.echo(f"of which {sum(result.audits for result in results)} ended with the audit that was due")
    if missing := [kind for kind in kinds if f"`{kind}`" not in by_kind]:
        click.echo(f"not reached, or not survived: {', '.join(missing)}")
    failures = [failure for result in results for failure in result.failures]
    for problem in [*failures, *(problem for verdict in verdicts for problem in verdict.problems)]:
        click.echo(f"FAILED {problem}")
    return bool(recoveries) and not failures and all(verdict.is_clean for verdict in verdicts)


def _show_recoveries(seconds_by_name):
    rows = [
        [name, f"{len(seconds):,}", f"{statistics.median(seconds):.1f}", f"{max(seconds):.1f}"]
        for name, seconds in seconds_by_name.items()
    ]
    _show_table(["Faults", "Count", "Median, s", "Longest, s"], rows)


def _show_table(heading, rows):
    lines = [f"| {' | '.join(cells)} |" for cells in [heading, *rows]]
    click.echo("\n".join([lines[0], "|---" * len(heading) + "|", *lines[1:], ""]))
