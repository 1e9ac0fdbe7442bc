"""`trueup rejects`."""

import re
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import click

from models.outputs import Reject
from processors.intake.rejects import kind_of_reason, original_bytes, read_rejects
from processors.kafka.topics import Topics
from processors.settings import Settings
from trueup.commands.configuration import with_server_settings
from trueup.printing.terminal import notice, say, show_table

_SHOWN_OF_A_RECORD = 100


@click.command("rejects")
@click.option("--topic", metavar="NAME", help="Only those of this topic, such as lmp.")
@click.option("--reason", metavar="TEXT", help="Only those whose reason holds this text.")
@click.option("--limit", type=click.IntRange(0), default=20, show_default=True, help="How many records to list.")
@click.option("--json", "as_json", is_flag=True, help="Print every reject event, one a line, instead of the tables.")
@click.option(
    "--export",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write the original records to a new .jsonl file, to be mended and published.",
)
@with_server_settings
def command(
    settings: Settings, topic: str | None, reason: str | None, limit: int, as_json: bool, export: Path | None
) -> None:
    """List and group the records that workers rejected, or export them.

    `trueup check FILE` names what is still wrong in an exported file, and `trueup publish FILE` sends it again.
    """
    topics = Topics(settings)
    groups: Counter[tuple[str, str]] = Counter()
    listed: list[tuple[str, str, str]] = []
    exported = 0
    with ExitStack() as cleanup:
        file = cleanup.enter_context(export.open("xb")) if export else None
        for reject in read_rejects(topics):
            if (topic and reject.topic not in (topic, topics.name(topic))) or (reason or "") not in reject.reason:
                continue
            groups[reject.topic, kind_of_reason(reject)] += 1
            if as_json:
                click.echo(reject.model_dump_json())
            elif len(listed) < limit:
                listed.append((f"{reject.topic}/{reject.partition}@{reject.offset}", reject.reason, _start_of(reject)))
            if file and (original := original_bytes(reject)) and not reject.truncated:
                file.write(re.sub(rb"[\r\n]", b" ", original) + b"\n")
                exported += 1
    if not as_json:
        _show(groups, listed)
    if export:
        left_out = groups.total() - exported
        omitted = f" {left_out:,} were empty, or too long for their reject event to hold." if left_out else ""
        notice(f"Wrote {exported:,} records to {export}.{omitted}")


def _start_of(reject: Reject) -> str:
    original = original_bytes(reject)
    if original is None:
        return "(no value)"
    text = " ".join(original[:_SHOWN_OF_A_RECORD].decode(errors="replace").split())
    return f"{text}…" if reject.size > _SHOWN_OF_A_RECORD else text


def _show(groups: Counter[tuple[str, str]], listed: list[tuple[str, str, str]]) -> None:
    if not groups:
        say("No rejected records.")
        return
    rows = [(topic, f"{count:,}", reason) for (topic, reason), count in groups.most_common(50)]
    show_table(f"{groups.total():,} rejected records, by cause", ("Topic", "Records", "Reason"), rows)
    if listed:
        show_table(f"The first {len(listed):,}", ("Place", "Reason", "Record"), listed)
