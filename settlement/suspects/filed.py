"""Filed corrections held against the evidence, as Manual 28, 12.1 has PJM verify them. A warning changes no amount."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import msgspec
import numpy as np

from models.hourly_events import split_check_subject
from models.market_calendar import Month
from models.registry_events import Meter
from settlement.facts.operating_day import OperatingDay
from settlement.findings import Finding
from settlement.suspects.evidence import Members, Table, day_evidence

# A correction is contradicted in size if it is this many times too large, or too small.
_FAR = 2


class Differences(msgspec.Struct, frozen=True, gc=False):
    """One list item for each subject, over the hours that have both a reading and evidence."""

    subjects: list[str]
    hours: list[int]
    # Σ (evidence − read) and Σ |evidence|, in kWh.
    shortfall: list[int]
    flow: list[int]
    # The subjects that are a sum of several meters.
    shared: list[str]


class EvidenceTotals(msgspec.Struct, frozen=True, gc=False):
    """What a close needs of one day's evidence."""

    checks: Differences
    generation: Differences
    load: Differences


class _Trust(NamedTuple):
    # The share of the flow by which a month's total may be off, and the hours that it takes to say anything.
    margin: float
    hours: int


_CHECK, _ESTIMATE = _Trust(0.005, 24), _Trust(0.05, 7 * 24)


class _Witness(NamedTuple):
    """One piece of evidence on a month's correction, and the MWh that it calls for."""

    name: str
    hours: int
    mwh: float
    margin: float
    # What it calls for may be another meter's error.
    is_shared: bool


def evidence_totals(day: OperatingDay) -> EvidenceTotals:
    evidence = day_evidence(day)
    row_of = {name: row for row, name in enumerate(evidence.readings.names)}
    meter_of = {name: split_check_subject(name)[0] for name in evidence.checks.names}
    checks = evidence.checks.only({name for name, meter in meter_of.items() if meter in row_of})
    checked = Table(checks.names, evidence.readings.mwh[[row_of[meter_of[name]] for name in checks.names]])
    return EvidenceTotals(
        _differences(checked, checks, {}),
        _differences(evidence.generation.metered, evidence.generation.estimated, evidence.generation.members),
        _differences(evidence.load.metered, evidence.load.estimated, evidence.load.members),
    )


def _differences(read: Table, evidence: Table, members: Members) -> Differences:
    known = np.isfinite(read.mwh) & np.isfinite(evidence.mwh)
    # Whole kWh before they are added, so that every machine gets the same sums.
    read_kwh, kwh = (
        np.where(known, side.mwh * np.float64(1000), 0).round().astype(np.int64) for side in (read, evidence)
    )
    return Differences(
        list(read.names),
        known.sum(axis=1).tolist(),
        (kwh - read_kwh).sum(axis=1).tolist(),
        np.abs(kwh).sum(axis=1).tolist(),
        [name for name in read.names if len(members.get(name, ())) > 1],
    )


def contradicted_corrections(
    month: Month, corrections: Sequence[tuple[Meter, Decimal]], days: Iterable[EvidenceTotals | None]
) -> Iterator[Finding]:
    """The strongest kind of evidence that a meter has decides, and all of that kind must speak against the MWh."""
    totals = [day for day in days if day]
    if not corrections or not totals:
        return
    checks: dict[str, list[_Witness]] = defaultdict(list)
    for subject, witness in _witnesses([day.checks for day in totals], _CHECK).items():
        meter_id, source = split_check_subject(subject)
        checks[meter_id].append(witness._replace(name=f"the check readings{f' from {source}' if source else ''}"))
    buses = _witnesses([day.generation for day in totals], _ESTIMATE)
    edcs = _witnesses([day.load for day in totals], _ESTIMATE)
    at_buses, in_edcs = _memberships(corrections)
    filed = {meter.id: float(mwh) for meter, mwh in corrections}
    for meter, mwh in corrections:
        witnesses = (
            checks.get(meter.id)
            or _on_one_meter(meter.id, buses, at_buses, filed, "the estimates at bus {}")
            or _on_one_meter(meter.id, edcs, in_edcs, filed, "the estimated buses of {}")
        )
        objections = [_objection(float(mwh), witness, len(month.hours)) for witness in witnesses]
        if objections and all(objections):
            message = f"the correction of {mwh.normalize():f} MWh is billed, but {objections[0]}: see `trueup suspects`"
            yield Finding("warning", "contradicted_correction", meter.id, message)


def _witnesses(days: list[Differences], trust: _Trust) -> dict[str, _Witness]:
    by_subjects: dict[tuple[str, ...], list[list[list[int]]]] = defaultdict(list)
    for day in days:
        by_subjects[tuple(day.subjects)].append([day.hours, day.shortfall, day.flow])
    sums: dict[str, tuple[int, int, int]] = {}
    for subjects, columns in by_subjects.items():
        for subject, (hours, shortfall, flow) in zip(subjects, np.sum(columns, axis=0).T.tolist(), strict=True):
            before = sums.get(subject, (0, 0, 0))
            sums[subject] = (before[0] + hours, before[1] + shortfall, before[2] + flow)
    shared = {subject for day in days for subject in day.shared}
    return {
        subject: _Witness(subject, hours, shortfall / 1000, trust.margin * flow / 1000, subject in shared)
        for subject, (hours, shortfall, flow) in sorted(sums.items())
        if hours >= trust.hours
    }


def _memberships(corrections: Sequence[tuple[Meter, Decimal]]) -> tuple[Members, Members]:
    """The corrected meters at each generator bus, and around each EDC."""
    buses: Members = defaultdict(dict)
    edcs: Members = defaultdict(dict)
    for meter, _ in corrections:
        if meter.kind == "generator":
            buses[str(meter.pnode)][meter.id] = 1
        for role, sign in meter.of_kind.load_of(meter.kv500):
            edcs[str(getattr(meter, role))][meter.id] = sign
    return buses, edcs


def _on_one_meter(
    meter: str, witnesses: dict[str, _Witness], members: Members, filed: dict[str, float], name: str
) -> list[_Witness]:
    """What sums of meters call for on one of them. The others' corrections may be wrong, so they widen the margin."""
    found = []
    for subject, signs in members.items():
        if meter in signs and subject in witnesses:
            whole = witnesses[subject]
            margin = whole.margin + sum(abs(filed[other]) for other in signs if other != meter)
            found.append(whole._replace(name=name.format(subject), mwh=signs[meter] * whole.mwh, margin=margin))
    return found


def _objection(filed: float, witness: _Witness, hours_in_month: int) -> str | None:
    """Hours with no evidence may err like the others, or not at all."""
    seen = f"{witness.name} call for {witness.mwh:,.3f} MWh over the {witness.hours} hours that they cover"
    surely = abs(witness.mwh) - witness.margin
    at_most = (abs(witness.mwh) + witness.margin) * hours_in_month / witness.hours
    is_visible = not witness.is_shared or abs(filed) > witness.margin
    if surely > 0 and filed * witness.mwh < 0 and is_visible:
        return f"{seen}, which has the opposite sign"
    if abs(filed) > _FAR * at_most:
        return f"{seen}, which is far less"
    if abs(filed) * _FAR < surely and not witness.is_shared:
        return f"{seen}, which is far more"
    return None
