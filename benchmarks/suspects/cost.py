"""`python -m benchmarks.suspects.cost`: the processor time that watching for suspect meters adds to a month."""

import time
from collections import Counter

import click

from models.decoding import decode_lines
from models.fact_store import FactStore, MemoryFacts
from models.market_calendar import Month
from processors.alerts.stored_evidence import packed_evidence, unpack_evidence
from settlement.arrays.day_summary import summarise
from settlement.close import operating_day, registry_of
from settlement.suspects.filed import evidence_totals
from settlement.suspects.history import History
from settlement.suspects.search import find_suspects
from trueup.generator import InventedMonth
from trueup.printing.terminal import say, show_table


def watch_seconds(facts: FactStore, month: Month) -> dict[str, float]:
    """By step. The days' summaries, which a worker makes anyway, are there for comparison."""
    seconds: Counter[str] = Counter()
    registry, stored = registry_of(facts), []
    for day in month.days:
        operating = operating_day(facts, registry, day)
        started = time.process_time()
        summarise(operating)
        summarised = time.process_time()
        stored.append(packed_evidence(operating))
        evidence_totals(operating)
        seconds["summaries"] += summarised - started
        seconds["evidence"] += time.process_time() - summarised
    started = time.process_time()
    suspects = find_suspects(History(filter(None, map(unpack_evidence, stored))))
    seconds["search"] = time.process_time() - started
    say(f"{len(suspects)} suspects, from {sum(map(len, stored)) / 1e6:.1f} MB of evidence.")
    return dict(seconds)


@click.command()
@click.option("--scale", type=click.FloatRange(0.002), default=1.0, show_default=True, help="1 is the size of PJM.")
def main(scale: float) -> None:
    """Time each day's evidence and one search of a generated month, to hold against that month's ingest."""
    month, facts = Month(2025, 11), MemoryFacts()
    for source, batch in enumerate(InventedMonth(str(month), scale).records("lists", stage="first_bill")):
        facts.add(decode_lines(b"\n".join(batch.values), source, 1)[0].blocks)
    rows = [(step, f"{seconds:.2f}") for step, seconds in watch_seconds(facts, month).items()]
    show_table("Processor time", ["Step", "Seconds"], rows)


if __name__ == "__main__":
    main()
