"""A close's answer on the terminal."""

from models.errors import TrueupError
from models.outputs import CloseAnswer, RunBlocked, RunCompleted
from settlement.findings import Finding
from trueup.printing.results import blocked, say_load_weighted_price, show_changes, show_findings
from trueup.printing.terminal import figure, notice, say


def result_of(answer: CloseAnswer) -> RunCompleted | RunBlocked:
    if answer.result is None:
        raise TrueupError(f"the close of {answer.month} failed: {answer.error}")
    return answer.result


def show_answer(answer: CloseAnswer, *, findings: bool = True) -> None:
    """Raises CloseBlockedError after the causes have been shown."""
    for sentence in answer.notices:
        notice(sentence)
    result = result_of(answer)
    records = [*(result.causes if isinstance(result, RunBlocked) else []), *result.warnings]
    if findings or isinstance(result, RunBlocked):
        show_findings([Finding(r.severity, r.code, r.subject, r.message) for r in records], result.finding_counts)
    if isinstance(result, RunBlocked):
        show_changes("What has moved since the preview (previous: as previewed)", answer.changes, len(answer.changes))
        raise blocked(result.month, result.finding_counts)
    changed = result.lines.charges + result.lines.allocations
    show_changes("Largest changes (positive: the participant pays)", answer.changes, changed)
    say()
    say_load_weighted_price(result.load_weighted_price)
    say(f"Statement: {result.lines.statement:,} lines, digest {result.digest}")
    view = f", in the view of {', '.join(result.settings.members)}" if result.settings.members else ""
    say(f"Rules version {result.rules_version}{view}")
    lines = f"{result.lines.charges:,} charges and {result.lines.allocations:,} allocations"
    if answer.outcome == "billed":
        say(f"Billed run {result.run} of {result.month}: {lines}, net ${figure(result.totals.delta)}.", "bold green")
    elif answer.preview and answer.last_run and not changed:
        say(f"Preview, nothing billed: no amount has changed since run {answer.last_run} of {result.month}.", "bold")
    elif not answer.preview:
        say(f"Nothing has changed since run {answer.last_run} of {result.month}: no run was issued.", "bold")
    else:
        say(f"Preview, nothing billed: run {result.run} of {result.month} would have {lines}.", "bold")
