"""The demo: one invented month, closed three times as its corrections and reconciliations come in."""

import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path

from pydantic import SecretStr

from models.decoding import decode_lines
from models.errors import TrueupError
from models.fact_store import MemoryFacts
from models.market_calendar import Month
from models.outputs import RuleSettings, RunCompleted
from processors.close.request import request_close
from processors.close.run_events import changed_lines, largest
from processors.kafka.topics import Topics, ensure_all_topics
from processors.settings import Settings
from settlement.close import Settlement, settle_facts
from settlement.statement import LineKey
from trueup.analysis.suspects.review import MonthFacts, review
from trueup.analysis.suspects.table import show_suspects
from trueup.generator.planted_fault import FAULT_IN_WORDS, MonthWithFault
from trueup.generator.sending import send_records
from trueup.local import LocalStack, StackUnavailableError
from trueup.local.worker_process import READY, interrupted_by_sigterm, local_environment, worker_process
from trueup.printing.closes import result_of
from trueup.printing.results import show_changes, show_settlement
from trueup.printing.terminal import figure, notice, progress, say
from trueup.runs.folder import RunFolder, prepare_run_folder, write_run_folder
from trueup.runs.live import replay

_MONTH = Month(2025, 11)
_SCALE = 0.004
_STAGES = {
    "first_bill": "The first bill: the registry, hourly prices and readings, and Schedule 9",
    "corrections": "A month later: meter corrections",
    "reconciliation": "Two months later: load reconciliation",
}
_CHANGES_SHOWN = 5


def run_demo(out: Path, seed: int) -> None:
    month = MonthWithFault(str(_MONTH), _SCALE, seed)
    folders = [out / f"run-{number}" for number in range(1, len(_STAGES) + 1)]
    for folder in folders:
        prepare_run_folder(folder)
    say(f"Trueup settles {_MONTH}: an invented month of {month.hourly_facts:,} hourly values.", "bold")
    with interrupted_by_sigterm(), ExitStack() as cleanup:
        try:
            runs = _through_kafka(_start_stack(cleanup), month, folders)
        except StackUnavailableError as error:
            notice(f"Kafka cannot run here: {error}")
            say("There is no Kafka, so the same month is settled in this process.", "bold")
            runs = _in_process(month, folders)
        *_, settlement = runs
    show_settlement(settlement)
    _find_the_fault(folders[-1])
    _point_onwards(settlement, folders)


def _start_stack(cleanup: ExitStack) -> Topics:
    scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="trueup-demo-")))
    with progress("Starting Kafka (the first start downloads it) and Redis") as on_progress:
        stack = cleanup.enter_context(LocalStack(scratch, progress=on_progress))
    settings = Settings(brokers=stack.brokers, redis_url=SecretStr(stack.redis_url), data_dir=scratch, partitions=2)
    topics = ensure_all_topics(settings)
    # The user's own settings are for another system, and must not reach this worker.
    unset = {f"TRUEUP_{name.upper()}": "" for name in Settings.model_fields} | {"TRUEUP_CONFIG": os.devnull}
    environment = unset | local_environment(stack.brokers, stack.redis_url, settings.prefix, scratch)
    with progress("Starting a worker"):
        cleanup.enter_context(worker_process(environment, scratch / "worker.log")).wait_for_log(READY, 300)
    say(f"Kafka is at {stack.brokers}, Redis is at {stack.redis_url}, and one worker is ready.")
    return topics


def _through_kafka(topics: Topics, month: MonthWithFault, folders: list[Path]) -> Iterator[Settlement]:
    for (stage, title), folder in zip(_STAGES.items(), folders, strict=True):
        say(f"\n{title}", "bold cyan")
        with progress("Publishing and closing"):
            sent = send_records(topics, month.records("lists", stage=stage))
            answer = request_close(topics, _MONTH)
            run = result_of(answer)
            if not isinstance(run, RunCompleted):
                raise TrueupError(f"the demo's month is blocked: {run.causes[0].message}")
            settlement, facts = replay(topics, run)
            write_run_folder(folder, settlement, facts, "close", line_items={}, run=run.run, offsets=run.offsets)
        say(f"Published {sent.records.total():,} events, and closed the month.")
        say(
            f"Run {run.run} billed {run.lines.charges:,} charges and {run.lines.allocations:,} allocations, net "
            f"${figure(run.totals.delta)}. A replay of the topics gives the same digest, {run.digest[:12]}."
        )
        show_changes("Its largest lines (positive: the participant pays)", answer.changes[:_CHANGES_SHOWN], 0)
        yield settlement
    say("\nEverything is published a second time, and the month is closed once more", "bold cyan")
    with progress("Publishing and closing"):
        sent = send_records(topics, month.records("lists", shuffled=True))
        outcome = request_close(topics, _MONTH).outcome
    if outcome != "unchanged":
        raise TrueupError(f"a close after mere repeats was {outcome}, where it should have changed nothing")
    say(f"{sent.records.total():,} shuffled repeats changed nothing, and no run was issued.")


def _in_process(month: MonthWithFault, folders: list[Path]) -> Iterator[Settlement]:
    facts = MemoryFacts(list(_STAGES).__getitem__)
    billed: dict[LineKey, Decimal] = {}
    for source, ((stage, title), folder) in enumerate(zip(_STAGES.items(), folders, strict=True)):
        say(f"\n{title}", "bold cyan")
        lines = b"\n".join(value for records in month.records("lists", stage=stage) for value in records.values)
        facts.add(decode_lines(lines, source, 1)[0].blocks)
        settlement = settle_facts(facts, _MONTH, RuleSettings())
        write_run_folder(folder, settlement, facts, "settle", line_items={})
        changes = changed_lines(settlement.statement.lines, billed)
        billed = {line.key: line.amount for line in settlement.statement.lines}
        say(f"A close would bill {len(changes):,} lines. The statement's digest is {settlement.statement.digest[:12]}.")
        show_changes("Its largest lines (positive: the participant pays)", largest(changes)[:_CHANGES_SHOWN], 0)
        yield settlement


def _find_the_fault(folder: Path) -> None:
    say(f"\nOne fault was planted in the readings: {FAULT_IN_WORDS}. This is what the search finds", "bold cyan")
    found = review([_MONTH], lambda month: MonthFacts(RunFolder(folder), RuleSettings()), _MONTH.last_day)
    show_suspects([record for _, record in found.entries])


def _point_onwards(settlement: Settlement, folders: list[Path]) -> None:
    corrections = [line for line in settlement.statement.lines if line.line_item == "meter_correction"]
    participant = max(corrections, key=lambda line: abs(line.amount)).participant
    program = _program()
    sources = [argument for folder in folders for argument in ("--from", str(folder))]
    say(f"\nAll servers are stopped. The runs are in {folders[0].parent}. To see how any cent came about:", "bold")
    say("  " + shlex.join([*program, "explain", str(_MONTH), participant, *sources[-2:]]))
    say("  " + shlex.join([*program, "suspects", *sources[-2:]]))
    say("  " + shlex.join([*program, "console", *sources]))


def _program() -> list[str]:
    """How this user starts Trueup."""
    if shutil.which("trueup"):
        return ["trueup"]
    script = Path(sys.executable).with_name("trueup")
    if not script.exists():
        return [sys.executable, "-m", "trueup"]
    return [str(script.relative_to(Path.cwd()) if script.parent.parent.parent == Path.cwd() else script)]
