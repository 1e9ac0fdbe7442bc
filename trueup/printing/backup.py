"""What a backup holds."""

from collections import Counter
from contextlib import suppress

from pydantic import ValidationError

from models.outputs import RunCompleted
from processors.backup.folder import BackupFolder
from trueup.printing.terminal import notice, show_table


def show_backup(backup: BackupFolder) -> None:
    records: Counter[str] = Counter()
    for (topic, partition), copy in backup.copies().items():
        records[topic] += copy.records
        for first, end in copy.missed:
            notice(f"Offsets {first} to {end - 1} of {topic}/{partition} were removed before a backup had read them.")
    title = f"Backup as of {backup.manifest.completed_at:%Y-%m-%d %H:%M:%S} UTC"
    show_table(title, ("Topic", "Records"), [(topic, f"{count:,}") for topic, count in records.items()])
    if runs := _last_runs(backup):
        rows = [(run.month, run.run, run.digest[:16]) for run in runs]
        show_table("The last run of each month", ("Month", "Run", "Digest"), rows)


def _last_runs(backup: BackupFolder) -> list[RunCompleted]:
    runs = {}
    for segment in backup.copies()["runs", 0].complete_segments:
        for record in backup.records(("runs", 0), segment):
            # Blocked closes are in this topic too.
            with suppress(ValidationError):
                run = RunCompleted.model_validate_json(record.value or b"")
                runs[run.month] = run
    return [runs[month] for month in sorted(runs)]
