"""A suspect as people and programs get it: in plain words, and with each month's MWh, money and deadlines."""

from collections.abc import Callable, Collection
from datetime import date
from decimal import Decimal

import numpy as np

from models import money
from models.alerts import FaultKind, SuspectMonth, SuspectRecord
from models.market_calendar import Month, day_of, hour_text
from settlement import deadlines
from settlement.suspects.faults import Fault
from settlement.suspects.robust import size
from settlement.suspects.search import Suspect

# A meter's correction price in a month, where it is known.
Prices = Callable[[Month, str], Decimal | None]
# Power Meter takes no more.
MWH_DECIMALS = 3
_FACTOR_DECIMALS = 4


def record_of(suspect: Suspect, prices: Prices, today: date, holidays: Collection[date] = ()) -> SuspectRecord:
    fault, meters = common_fault(suspect), suspect.meters
    has_factor = fault.kind == "scale" and not np.isnan(fault.factor)
    return SuspectRecord(
        meter=meters[0] if len(meters) == 1 else None,
        candidates=meters if len(meters) > 1 else None,
        kind=fault.kind,
        factor=f"{fault.factor:.{_FACTOR_DECIMALS}f}" if has_factor else None,
        shift_hours=fault.hours if fault.kind == "shift" else None,
        since=hour_text(suspect.since),
        until=None if suspect.until is None else hour_text(suspect.until),
        evidence=suspect.evidence,
        seen=_seen(suspect, fault),
        months=[_month(month, mwh, meters, prices, today, holidays) for month, mwh in monthly_mwh(suspect).items()],
    )


def common_fault(suspect: Suspect) -> Fault:
    """What can be said whichever candidate it is. A factor on which they differ is NaN."""
    faults = list(suspect.faults.values())
    kinds: set[tuple[FaultKind, int]] = {(fault.kind, fault.hours) for fault in faults}
    if len(kinds) > 1:
        return Fault("other")
    factors = [fault.factor for fault in faults]
    if faults[0].kind == "scale" and np.ptp(factors) > 0.02 * abs(factors[0]):
        return Fault("scale", factor=np.nan)
    return faults[0]


def monthly_mwh(suspect: Suspect) -> dict[Month, Decimal]:
    hours = suspect.hours[suspect.episode.hours]
    month, last = Month.of(day_of(int(hours[0]))), Month.of(day_of(int(hours[-1])))
    totals = {}
    while month <= last:
        start, stop = np.searchsorted(hours, [month.hours.start, month.hours.stop])
        if start < stop:
            totals[month] = money.round_to(Decimal(float(suspect.correction[start:stop].sum())), MWH_DECIMALS)
        month += 1
    return totals


@money.exact
def _month(
    month: Month, mwh: Decimal, meters: list[str], prices: Prices, today: date, holidays: Collection[date]
) -> SuspectMonth:
    candidates_prices = {prices(month, meter) for meter in meters}
    price = candidates_prices.pop() if len(candidates_prices) == 1 else None
    file_by, claim_by = deadlines.correction_due(month, holidays), deadlines.last_day_to_discover(month)
    return SuspectMonth(
        month=month,
        mwh=money.text(mwh, MWH_DECIMALS),
        amount=None if price is None else money.text(money.to_cents(mwh * price), 2),
        file_by=file_by,
        claim_by=claim_by,
        last_day=file_by if today <= file_by else claim_by,
    )


def evidence_name(suspect: Suspect) -> str:
    match suspect.evidence:
        case "check_reading":
            return f"its check readings from {suspect.against[0]}" if suspect.against else "its check readings"
        case "bus_energy":
            return f"the estimate at bus {suspect.against[0]}"
        case "edc_balance":
            return f"the estimated buses of {suspect.against[0]}"


def _seen(suspect: Suspect, fault: Fault) -> str:
    comparison, hours = suspect.comparison, suspect.episode.hours
    error = comparison.error[hours]
    hourly = size(error) / np.isfinite(error).sum()
    evidence = evidence_name(suspect)
    if len(suspect.meters) == 1 and suspect.evidence != "edc_balance":
        return f"Against {evidence}, it {_behaviour(suspect, fault, hourly)}."
    net = float(np.nansum(error))
    direction = "away from"
    if abs(net) > size(error) / 2:
        direction = "above" if net > 0 else "below"
    total = "Metered load" if suspect.evidence == "edc_balance" else "The sum of the meters"
    words = f"{total} is {_mwh(hourly)} an hour {direction} {evidence}"
    if mirrors := suspect.against[1:]:
        words += f", and {' and '.join(mirrors)} shows the opposite"
    if len(suspect.meters) > 1:
        return f"{words}. The data cannot tell which of these {len(suspect.meters)} meters it is."
    if fault.kind == "other":
        return f"{words}. Other evidence clears its other meters."
    return f"{words}. Only this meter fits: it {_behaviour(suspect, fault, hourly)}."


def _behaviour(suspect: Suspect, fault: Fault, hourly_error: float) -> str:
    match fault.kind:
        case "sign":
            return "reads with the opposite sign"
        case "scale" if 0 < fault.factor < 2:
            return f"reads {abs(fault.factor - 1):.1%} too {'high' if fault.factor > 1 else 'low'}"
        case "scale":
            return f"reads {fault.factor:,.2f} times the flow"
        case "shift":
            count = abs(fault.hours)
            return f"is stamped {count} hour{'' if count == 1 else 's'} {'late' if fault.hours > 0 else 'early'}"
        case "dead":
            return f"reads 0 while {_mwh(hourly_error)} an hour flows"
        case "stuck":
            return f"is stuck at {_mwh(fault.mwh)}"
        case "offset":
            return f"reads {_mwh(abs(fault.mwh))} too {'high' if fault.mwh > 0 else 'low'} every hour"
        case "drift":
            last = fault.drifted_factors(suspect.episode.stop)[-1]
            return f"has drifted to {abs(last - 1):.1%} too {'high' if last > 1 else 'low'}"
        case "other":
            return f"is off by {_mwh(hourly_error)} an hour, in no simple pattern"


def _mwh(mwh: float) -> str:
    return f"{mwh:,.{1 if abs(mwh) >= 1 else MWH_DECIMALS}f} MWh"
