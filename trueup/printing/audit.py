"""An audit on the terminal."""

from processors.audit.runs import Audit, CheckedClose
from trueup.printing.terminal import figure, notice, say, show_table

_MOST_NOTICES = 20
_DIGEST_SHOWN = 12


def show_audit(audit: Audit) -> None:
    for sentence in audit.notices[:_MOST_NOTICES]:
        notice(sentence)
    if audit.closes:
        headings = ("Month", "Close", "Rules", "Digest", "Charges to date $", "Credits to date $", "Result")
        show_table("Closes, settled again from the input topics", headings, list(map(_row, audit.closes)))
        say()
    for close in audit.closes:
        for difference in close.differences:
            say(f"{close.month}, {_name(close)}: {difference}", "red")
    for difference in audit.other_differences:
        say(difference, "red")
    if not audit.difference_count:
        agreed = "Every digest and every posted total agrees with the input."
        say(agreed if audit.closes else "No month has a run yet, and billing has been sent nothing.", "bold green")


def _name(close: CheckedClose) -> str:
    return f"run {close.run}" if close.run else "last close"


def _row(close: CheckedClose) -> tuple[str, ...]:
    result = "DIFFERS" if close.differences else "agrees"
    return (
        close.month,
        _name(close),
        str(close.rules_version),
        close.digest[:_DIGEST_SHOWN],
        figure(close.charges),
        figure(close.credits),
        result,
    )
