"""The figures of one benchmark run, and the targets that they are held against."""

import json
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from trueup.printing.terminal import notice, show_table


class Figures(dict[str, float]):
    """A figure that is measured several times is the median of its samples."""

    def __init__(self) -> None:
        super().__init__()
        self.samples: dict[str, list[float]] = {}

    def __setitem__(self, name: str, value: float) -> None:
        notice(f"  {name} = {value:,.3f}")
        super().__setitem__(name, value)

    def sample(self, name: str, value: float) -> None:
        notice(f"  {name} = {value:,.3f}")
        self.samples.setdefault(name, []).append(value)
        super().__setitem__(name, statistics.median(self.samples[name]))

    def spread(self, name: str) -> str:
        samples = self.samples.get(name, [])
        return f"{_number(min(samples))} to {_number(max(samples))}" if len(samples) > 1 else ""


class Target(NamedTuple):
    what: str
    ratio: Callable[[dict[str, float]], float]
    at_least: float | None = None
    at_most: float | None = None


def _over(top: str, bottom: str) -> Callable[[dict[str, float]], float]:
    return lambda figures: figures[top] / figures[bottom]


def _itself(name: str) -> Callable[[dict[str, float]], float]:
    return lambda figures: figures[name]


_INGEST, _RATE = "one-value ingest before the closes, s", "Trueup, events/s"
_BESIDE_LISTS, _BESIDE_HARD = "one-value ingest beside lists, s", "one-value ingest beside hard input, s"
_SETTLE = "settle, s"
TARGETS = [
    Target("One-value events, × Flink", _over(_RATE, "Flink, events/s"), at_least=1.2),
    Target("One-value events, × Kafka Streams", _over(_RATE, "Kafka Streams, events/s"), at_least=2),
    Target("One-value events, × record-at-a-time Faust", _over(_RATE, "Faust, events/s"), at_least=100),
    Target("List events in values a second, × one-value", _over("lists, values/s", "one-value, values/s"), at_least=5),
    Target("The close, × one-value ingest time", _over("close, s", _INGEST), at_most=1 / 10),
    Target(
        "The proof, × the rest of the close",
        lambda figures: figures["the close's proof, s"] / (figures["close, s"] - figures["the close's proof, s"]),
        at_most=1 / 5,
    ),
    Target(
        "The proof with 20 to 24 months kept, × with 1 to 5",
        _over("a close's proof in the last five months, s", "a close's proof in the first five months, s"),
        at_most=1.5,
    ),
    Target("Closing again after 100 corrections, × ingest time", _over("close again, s", _INGEST), at_most=1 / 30),
    Target("Recovery on an empty disk, × ingest time", _over("recovery, s", _INGEST), at_most=1 / 4),
    Target("Rerun of a month among twelve, × alone", _over("rerun among twelve, s", "rerun alone, s"), at_most=1.5),
    Target("rerun --run, × ingest time", _over("rerun --run 1, s", _INGEST), at_most=1),
    Target("The watch for suspects, × ingest time", _over("watch for suspects, CPU s", _INGEST), at_most=1 / 20),
    Target("settle, × DuckDB's time", _over(_SETTLE, "DuckDB, s"), at_most=1.3),
    *(
        Target(f"{name}, × settle", _over(f"{name}, s", _SETTLE), at_most=1 / 15)
        for name in ("explain", "report statement", "what-if", "console's first page")
    ),
    Target("diff, × settle", _over("diff, s", _SETTLE), at_most=1 / 8),
    *(
        Target(f"{name} among 24 months, × alone", _over(f"{name} among 24, s", f"{name} alone, s"), at_most=1.5)
        for name in ("close --out", "first live explain")
    ),
    Target(
        "List events, × the first release's rate",
        _over("first release's lists ingest, s", "lists ingest beside the first release, s"),
        at_least=2,
    ),
    Target("settle, × the first release's time", _over("settle --rules 1, s", "first release's settle, s"), at_most=1),
    Target(
        "settle of the init month, × the first release's time",
        _over("settle of the init month, s", "first release's settle of the init month, s"),
        at_most=0.5,
    ),
    *(
        Target(
            f"Five-minute month's {name} for each value, × hourly",
            _over(f"five-minute month's {name}, µs a value", f"hourly month's {name}, µs a value"),
            at_most=1,
        )
        for name in ("ingest", "settle --out")
    ),
    Target("Five-minute month: a worker's peak, GB", _itself("five-minute month's worker peak, GB"), at_most=2),
    Target("Five-minute month: settle's peak, GB", _itself("five-minute month's settle peak, GB"), at_most=3),
    Target("Peak memory of a worker, GB", _itself("worker peak, GB"), at_most=2),
    Target("Peak memory of settle, GB", _itself("settle peak, GB"), at_most=2),
    Target("Memory after 24 months, × after 3", _over("after 24 months, GB", "after 3 months, GB"), at_most=1.3),
    Target("Ten times the data, × the time", _over(_BESIDE_LISTS, "a tenth's ingest, s"), at_most=12),
    Target("Internal topics, × the one-value JSON", _over("internal topics, GB", "one-value JSON, GB"), at_most=0.5),
    Target("From an event to status at the live rate, p99, s", _itself("live p99, s"), at_most=2),
    Target("An idle worker, share of a core", _itself("idle, cores"), at_most=0.05),
    Target("Two workers: the larger share of CPU time", _itself("two workers, larger CPU share"), at_most=0.6),
    Target("Two workers: CPU time, × one's", _over("two workers, CPU s", "one worker beside two, CPU s"), at_most=1.2),
    Target("Shuffled input, × the time", _over("shuffled ingest, s", _BESIDE_HARD), at_most=2),
    Target("One bad record in a hundred, × the time", _over("bad records ingest, s", _BESIDE_HARD), at_most=2),
    Target("The slowest console page, s", _itself("slowest console page, s"), at_most=1),
]


def show(figures: Figures) -> None:
    measured = [(name, _number(value), figures.spread(name)) for name, value in figures.items()]
    show_table("Figures", ("What", "Measured", "Range"), measured)
    rows = []
    for target in TARGETS:
        wanted = f"≥ {target.at_least:.3g}" if target.at_least else f"≤ {target.at_most:.3g}"
        try:
            ratio = target.ratio(figures)
        except KeyError:
            rows.append((target.what, "", wanted, "not run"))
        else:
            met = ratio >= target.at_least if target.at_least else ratio <= (target.at_most or 0)
            rows.append((target.what, _number(ratio), wanted, "met" if met else "MISSED"))
    show_table("Targets", ("What", "Measured", "Target", "Result"), rows)


def _number(value: float) -> str:
    """Three digits or more."""
    decimals = sum(value < limit for limit in (100, 10, 1))
    return f"{value:,.{decimals}f}"


def save(figures: Figures, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "figures.json").write_text(json.dumps({"figures": figures, "samples": figures.samples}, indent=2) + "\n")
    rates = {name.removesuffix(", events/s"): rate for name, rate in figures.items() if name.endswith(", events/s")}
    if rates:
        (folder / "throughput.svg").write_text(_chart(rates), "utf-8")


def _chart(rates: dict[str, float]) -> str:
    parts = ['<text x="16" y="26" font-weight="600">One-value events a second, on the same broker and topics</text>']
    for row, (name, rate) in enumerate(sorted(rates.items(), key=lambda item: item[1])):
        top, width = 46 + 30 * row, max(1, round(400 * rate / max(rates.values())))
        peer_colour = "#c9d1d9" if "reading" in name else "#6e7781"
        colour = "#1f6feb" if name == "Trueup" else peer_colour
        parts += [
            f'<text x="200" y="{top + 15}" text-anchor="end">{name}</text>',
            f'<rect x="210" y="{top}" width="{width}" height="20" fill="{colour}"/>',
            f'<text x="{218 + width}" y="{top + 15}">{rate:,.0f}</text>',
        ]
    size = f'width="710" height="{56 + 30 * len(rates)}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="14" fill="#1f2328">'
    return "\n".join([head, f'<rect {size} fill="#fff"/>', *parts, "</svg>\n"])
