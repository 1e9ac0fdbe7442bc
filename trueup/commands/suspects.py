"""`trueup suspects`."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import click
import orjson

from models.blocks import REGISTRY_DAY
from models.errors import InputError
from models.market_calendar import EASTERN, Month
from processors.settings import Settings
from trueup.analysis.suspects.drafts import as_power_meter_upload, as_sheet, drafts_of
from trueup.analysis.suspects.review import MonthFacts, Review, review
from trueup.analysis.suspects.table import show_review
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.commands.rule_options import member_option_for, rule_settings
from trueup.commands.run_options import from_option, json_option, paths_argument
from trueup.printing.terminal import counted, notice, progress
from trueup.readers import ReadOptions, read_facts
from trueup.readers.options import with_read_options
from trueup.runs.folder import RunFolder
from trueup.runs.sources import Source


def _drafts_file(ctx: click.Context, param: click.Parameter, path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".csv", ".xml"):
        raise click.BadParameter(f"{path} must end in .csv, for a sheet, or in .xml, for a Power Meter upload")
    return path


@click.command("suspects")
@paths_argument
@from_option(" Repeatable, for several months.")
@click.option("--since", type=MONTH, metavar="YYYY-MM", help="The first month to look at.  [default: the earliest]")
@click.option("--until", type=MONTH, metavar="YYYY-MM", help="The last month to look at.  [default: the latest]")
@click.option("--month", type=MONTH, metavar="YYYY-MM", help="Look at this month alone.")
@member_option_for("Only the meters to which this member is party.")
@click.option(
    "--drafts",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    callback=_drafts_file,
    help="Write the corrections for review: a sheet (.csv) or a Power Meter upload (.xml).",
)
@json_option
@with_read_options
@with_server_settings
def command(
    settings: Settings,
    paths: tuple[Path, ...],
    folders: tuple[Path, ...],
    since: Month | None,
    until: Month | None,
    month: Month | None,
    members: tuple[str, ...],
    drafts: Path | None,
    as_json: bool,
    read_options: ReadOptions,
) -> None:
    """Find meters that lastingly depart from their check readings or the state estimator. Nothing is filed or billed.

    It reads files, folders that --out wrote, or else the live system. Prices and load are optional.

    \b
    Example:
      trueup suspects readings.csv check_readings.csv meters.csv --drafts drafts.csv
    """
    if month and (since or until):
        raise InputError("--month cannot go with --since or --until")
    if since and until and since > until:
        raise InputError(f"--since {since} is after --until {until}")
    members = rule_settings(settings, members=members).members
    # A folder keeps its own view, and --member then only chooses among its suspects.
    source = Source(settings, folders, None, paths, read_options, allow_gaps=True, members=() if folders else members)
    held, read_month = _months_of(source)
    months = [one for one in held if (month or since or one) <= one <= (month or until or one)]
    if held and not months:
        raise InputError(f"there is no data in those months: it runs from {held[0]} to {held[-1]}")
    now = read_options.submitted_at or datetime.now(UTC)
    result = review(months, read_month, now.astimezone(EASTERN).date(), settings.holidays, members)
    if as_json:
        suspects = [record.as_json() for _, record in result.entries]
        whole = {"version": 1, "meters": result.meters, "meters_with_evidence": result.compared, "suspects": suspects}
        click.echo(orjson.dumps(whole, option=orjson.OPT_INDENT_2))
    else:
        show_review(result)
    if drafts:
        _write_drafts(drafts, result, now)


def _months_of(source: Source) -> tuple[list[Month], Callable[[Month], MonthFacts]]:
    """The months that have data, in order, and how to read one. Files are read once, for all of them."""
    files = None
    if source.paths:
        with progress("Reading") as on_progress:
            files = read_facts(source.paths, source.read_options or ReadOptions(), None, on_progress)
        months = {Month.of(day) for day in files.days() if day != REGISTRY_DAY}
    elif source.folders:
        months = {RunFolder(folder).record.month for folder in source.folders}
    else:
        from processors.alerts.evidence_feed import months_with_data
        from processors.kafka.topics import Topics

        months = months_with_data(Topics(source.settings))

    def read_month(month: Month) -> MonthFacts:
        version, settings = source.rules_for(month)
        return MonthFacts(files or source.facts(month, month.days), settings, version)

    return sorted(months), read_month


def _write_drafts(path: Path, result: Review, now: datetime) -> None:
    is_upload = path.suffix.lower() == ".xml"
    found = drafts_of(result, now.astimezone(EASTERN).date())
    if is_upload:
        found = found.for_power_meter()
    for reason in found.left_out:
        notice(f"No draft for {reason}.")
    if is_upload and not found.drafts:
        stale = " The file that is there is from an earlier time." if path.exists() else ""
        notice(f"{path} is not written, as a Power Meter upload cannot be empty.{stale}")
        return
    try:
        path.write_bytes(as_power_meter_upload(found.drafts) if is_upload else as_sheet(found.drafts, now))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    notice(f"Wrote {counted(len(found.drafts), 'draft')} to {path}, for review. Nothing has been filed.")
