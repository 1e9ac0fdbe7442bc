"""What a backup holds."""

from collections import Counter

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
    billing = backup.billing_record
    last_runs = [record.runs[-1] for _, record in sorted(billing.months.items()) if record.runs]
    if rows := [(run.month, run.run, run.digest[:16]) for run in last_runs]:
        show_table("The last run of each month", ("Month", "Run", "Digest"), rows)
    for doubt in billing.doubts:
        notice(doubt)
