"""What a close decides: its rules, its view, its cut, whether input is lost, and its outcome. Nothing here does I/O."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Literal

from models.errors import TrueupError
from models.outputs import CloseAnswer, CloseCommand, RuleSettings, RunCompleted
from processors.close.billing_record import MonthRecord
from processors.kafka.topics import Partition, by_source, flat
from settlement.findings import Finding
from settlement.rules import version_number

# Findings that come from the topics or the command, and that the facts alone do not give.
WORKERS_FINDINGS = ("lost_input", "trimmed_input", "not_as_previewed")
_MOST_DAYS_NAMED = 5


class CloseFailedError(TrueupError):
    """The close cannot be made as things stand. The command is answered with this message."""


def rules_version(asked: int | str | None, record: MonthRecord) -> int:
    """A billed month stays on its version until someone asks for another, so an upgrade bills nothing by itself."""
    return version_number(record.runs[-1].rules_version if asked is None and record.runs else asked)


def settings_of(command: CloseCommand, holidays: Sequence[date], members: Sequence[str]) -> RuleSettings:
    """`holidays` and `members` are the worker's, for a command that gives none."""
    return RuleSettings(
        allow_gaps=command.allow_gaps,
        holidays=tuple(sorted(set(holidays if command.holidays is None else command.holidays))),
        members=tuple(sorted(set(members if command.members is None else command.members))),
    )


def require_same_view(members: Sequence[str], record: MonthRecord) -> None:
    """Another view has other lines, so its close would take back every line that it lacks."""
    if record.runs and tuple(members) != (billed := record.runs[-1].settings.members):
        flags = " ".join(f"--member {member}" for member in billed)
        cure = f"Give {flags}" if billed else "Give no --member, and leave the setting members empty"
        raise CloseFailedError(
            f"{record.runs[-1].month} was billed in {_view(billed)}, and cannot be closed in {_view(members)}. {cure}."
        )


def _view(members: Sequence[str]) -> str:
    return f"the view of {', '.join(members)}" if members else "the whole market's view"


def cut_of(
    command: CloseCommand, ends: Mapping[Partition, int], topic_ids: Mapping[str, str], record: MonthRecord
) -> dict[Partition, int]:
    """Never behind the month's last close: a command that was overtaken must not take a run back."""
    asked = ends if command.offsets is None else flat(command.offsets)
    for (topic, partition), offset in asked.items():
        if offset > ends.get((topic, partition), -1):
            raise CloseFailedError(f"offsets: {topic}/{partition} is not an input partition that reaches {offset}")
    floor: dict[Partition, int] = {}
    if last := record.last_close:
        # The offsets of a topic that has since been created anew say nothing about this one.
        recreated = recreated_topics(last, topic_ids)
        floor = {partition: end for partition, end in flat(last.offsets).items() if partition[0] not in recreated}
    return {
        partition: min(end, max(asked.get(partition, 0), floor.get(partition, 0))) for partition, end in ends.items()
    }


def recreated_topics(result: RunCompleted, topic_ids: Mapping[str, str]) -> set[str]:
    return {topic for topic, topic_id in result.topic_ids.items() if topic_ids.get(topic) != topic_id}


def topics_with_lost_facts(last: RunCompleted, at_its_cut: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """`at_its_cut` and `now` are the month's control totals, as today's state gives them.

    The same facts at other offsets, as in a topic that was filled again, are no loss.
    """
    return [
        topic for topic, total in last.control_totals.items() if total not in (at_its_cut.get(topic), now.get(topic))
    ]


def lost_input(subject: str, cause: str, *, is_accepted: bool) -> Finding:
    if is_accepted:
        return Finding("warning", "lost_input", subject, cause)
    cure = (
        "A close would take billed lines back. Publish the month's records again, check `close --preview "
        "--accept-lost-input`, and then close with that flag"
    )
    return Finding("block", "lost_input", subject, f"{cause}. {cure}")


def past_the_last_close(offsets: Iterable[Mapping[int, int]], record: MonthRecord) -> dict[int, int]:
    """By source, the highest of these offsets, where no close of the month has covered it."""
    covered = by_source(record.last_close.offsets) if record.last_close else {}
    pairs = sorted(pair for of_day in offsets for pair in of_day.items())
    return {source: offset for source, offset in pairs if offset > covered.get(source, 0)}


def preview_with(digest: str, record: MonthRecord) -> CloseAnswer | None:
    answers = (answer for answer in (record.settled, *record.previews) if answer)
    matching = [
        answer for answer in answers if isinstance(answer.result, RunCompleted) and answer.result.digest == digest
    ]
    return matching[-1] if matching else None


def what_moved(
    previewed: RunCompleted, now: RunCompleted, changed_days: Sequence[str], moved_lines: int | None
) -> Iterable[str]:
    """Clauses for the message of a close whose statement is not the previewed one."""
    if moved_lines:
        yield "1 line has moved" if moved_lines == 1 else f"{moved_lines:,} lines have moved"
    elif moved_lines == 0:
        yield "no amount has moved, but a quantity or a rate has"
    then_offsets, now_offsets = flat(previewed.offsets), flat(now.offsets)
    if grown := sorted({topic for (topic, p), end in now_offsets.items() if end != then_offsets.get((topic, p), 0)}):
        yield f"records have come on {', '.join(grown)}"
    if changed_days:
        more = f" and {len(changed_days) - _MOST_DAYS_NAMED} more days" if len(changed_days) > _MOST_DAYS_NAMED else ""
        monthly = " (a month's corrections, costs and figures count under its first day)"
        has_first_day = str(now.month.first_day) in changed_days
        named = ", ".join(changed_days[:_MOST_DAYS_NAMED])
        yield f"the input of {named}{more} differs{monthly if has_first_day else ''}"
    if previewed.rules_version != now.rules_version:
        yield f"the preview was under rules version {previewed.rules_version}, not {now.rules_version}"
    for name, value in previewed.settings:
        if getattr(now.settings, name) != value:
            yield f"the preview had another {name}"


def outcome_of(
    command: CloseCommand, record: MonthRecord, version: int, *, is_blocked: bool, has_changes: bool
) -> Literal["billed", "unchanged", "previewed", "blocked"]:
    """A month's first run, and a move to other rules, are issued even with no lines: the run is their record."""
    if is_blocked:
        return "blocked"
    if command.preview:
        return "previewed"
    if has_changes or not record.runs or record.runs[-1].rules_version != version:
        return "billed"
    return "unchanged"
