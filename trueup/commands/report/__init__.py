"""`trueup report`: one subcommand for each report."""

import click

from trueup.commands.report import across_months, billed, hourly, postings


@click.group("report", commands=[*billed.COMMANDS, *hourly.COMMANDS, *across_months.COMMANDS, postings.command])
def command() -> None:
    """Write a report as CSV, or a participant's statement as CSV, xlsx or a printable page.

    A report reads the files named, or folders that --out wrote (--from), or else the live system. It goes to standard
    output or to --out. Missing data is an empty cell or an absent row, never a zero, and is named on standard error.

    \b
    Examples:
      trueup report residual-prices --from november --out prices.csv
      trueup report statement --month 2025-11 --participant ACME --out acme.xlsx
      trueup report reverse-flows events/ --quarter 2025-Q4
      trueup report postings --after 2025-11:1 --out postings.xlsx
    """
