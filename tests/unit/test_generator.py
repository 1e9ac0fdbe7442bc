"""The invented month, read back with nothing but a JSON parser."""

import csv
import hashlib
import json
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cache

import pytest
from click.testing import CliRunner

from models.decoding import decode_lines
from models.errors import InputError
from models.fact_store import MemoryFacts
from models.market_calendar import Month
from models.outputs import RuleSettings
from settlement.close import settle_facts
from settlement.reconciliation.items import RATE_ITEMS
from trueup.commands.generate import command
from trueup.generator import InventedMonth

SMALLEST = 0.002
SUBJECT_FIELDS = ("pnode", "meter", "contract", "edc", "service", "area")
VALUE_FIELDS = ("total", "energy", "congestion", "loss", "mwh", "kwh", "factor", "rate")


def lines(batches):
    return [value for batch in batches for value in batch.values]


def parsed(values):
    return [json.loads(value, parse_float=Decimal) for value in values]


def hourly_values(events):
    """(type, subject, hour, revision) and the values, for each hour of each event."""
    for event in events:
        if "start" in event:
            subject = ":".join(str(event[name]) for name in SUBJECT_FIELDS if name in event)
            columns = [event[name] for name in VALUE_FIELDS if name in event]
            rows = zip(*columns, strict=True) if isinstance(columns[0], list) else [tuple(columns)]
            start = datetime.fromisoformat(event["start"])
            for later, row in enumerate(rows):
                yield (event["type"], subject, start + timedelta(hours=later), event.get("revision", 1)), row


@cache
def month_events(shape="lists", month="2025-11", seed=1):
    return parsed(lines(InventedMonth(month, SMALLEST, seed).records(shape)))


def of_type(events, event_type):
    return [event for event in events if event["type"] == event_type]


def test_full_scale_has_the_size_of_pjm():
    month = InventedMonth()
    registry = parsed(next(month.records("values")).values)

    sizes = Counter(entry["type"] for entry in registry)
    assert sizes == {"pnode": 14_386, "edc": 29, "participant": 1_100, "meter": 3_000, "contract": 2_000}
    assert len({(entry["type"], entry["id"]) for entry in registry}) == len(registry)
    kinds = Counter(node["kind"] for node in of_type(registry, "pnode"))
    assert (kinds["load"], kinds["generator"]) == (11_686, 2_139)
    assert max(int(node["id"]) for node in of_type(registry, "pnode")) > 2**31
    assert month.hourly_facts == 22_588_930


def test_the_seed_decides_the_bytes_and_months_share_a_registry():
    november = lines(InventedMonth("2025-11", SMALLEST, 7).records("lists"))
    registry = next(InventedMonth("2024-03", SMALLEST, 7).records("lists")).values

    assert november == lines(InventedMonth("2025-11", SMALLEST, 7).records("lists"))
    assert november != lines(InventedMonth("2025-11", SMALLEST, 8).records("lists"))
    assert november[: len(registry)] == registry


def test_the_month_of_rules_version_1_has_the_bytes_that_its_release_gave():
    month = InventedMonth(scale=SMALLEST, rules=1)

    assert hashlib.sha256(b"\n".join(lines(month.records("lists")))).hexdigest()[:16] == "c252d8b5e8c15a33"


@pytest.mark.parametrize("five_minute", [False, True])
def test_the_month_settles_with_no_finding_and_shows_exactly_the_items_in_force(five_minute):
    month, facts = Month(2025, 11), MemoryFacts()
    records = lines(InventedMonth(str(month), SMALLEST, five_minute=five_minute).records("lists"))
    facts.add(decode_lines(b"\n".join(records), 0, 1)[0].blocks)

    settlement = settle_facts(facts, month, RuleSettings())

    billed = {line.line_item for line in settlement.statement.lines}
    assert settlement.findings == []
    assert all((item.line_item in billed) == item.is_in_force(month.first_day) for item in RATE_ITEMS)


def test_every_generator_has_five_minute_prices_and_readings_that_average_to_its_hours():
    events = parsed(lines(InventedMonth(scale=SMALLEST, five_minute=True).records("lists")))
    hourly = {
        (e["meter"], e["start"]): e["mwh"] for e in of_type(month_events(), "meter_reading") if "revision" not in e
    }
    meters = {meter["id"]: meter["pnode"] for meter in of_type(events, "meter") if meter["kind"] == "generator"}
    readings = [event for event in of_type(events, "meter_reading_5min") if "revision" not in event]

    assert {str(event["pnode"]) for event in of_type(events, "lmp_5min")} == set(meters.values())
    assert {event["meter"] for event in readings} == meters.keys()
    assert meters.keys().isdisjoint(event["meter"] for event in of_type(events, "meter_reading"))
    assert {len(event["mw"]) for event in readings} == {288, 300}
    for event in readings:
        twelves = [event["mw"][at : at + 12] for at in range(0, len(event["mw"]), 12)]
        assert [sum(twelve) / 12 for twelve in twelves] == hourly[event["meter"], event["start"]]
        assert len(set(event["mw"])) > 25


def test_both_shapes_carry_the_same_facts():
    assert dict(hourly_values(month_events("values"))) == dict(hourly_values(month_events("lists")))


@pytest.mark.parametrize(("month", "hours"), [("2025-11", 721), ("2024-03", 743), ("2023-02", 672)])
def test_every_series_covers_every_hour_of_the_month(month, hours):
    facts = dict(hourly_values(month_events(month=month)))
    series = Counter((kind, subject) for kind, subject, _, revision in facts if revision == 1)

    assert set(series.values()) == {hours}
    assert series.total() == InventedMonth(month, SMALLEST).hourly_facts


def test_one_value_in_a_hundred_is_restated_and_one_in_twenty_is_repeated():
    sent = list(hourly_values(month_events("values")))
    facts = dict(sent)
    restated = [key for key in facts if key[3] == 2]

    assert 0.007 < len(restated) / len(facts) < 0.013
    assert all(facts[key] != facts[(*key[:3], 1)] for key in restated)
    assert 0.045 < len(sent) / len(facts) - 1 < 0.055
    assert len(set(sent)) == len(facts)
    assert sum(batch.hourly_values for batch in InventedMonth(scale=SMALLEST).records("values")) == len(sent)


@pytest.mark.parametrize("shape", ["values", "lists"])
def test_shuffling_mixes_the_days_and_keeps_the_records(shape):
    month = InventedMonth(scale=SMALLEST)
    shuffled = lines(month.records(shape, shuffled=True))

    assert sorted(shuffled) == sorted(lines(month.records(shape)))
    assert len({event["start"][:10] for event in of_type(parsed(shuffled[:150]), "lmp")}) > 15


def test_the_stages_add_up_to_the_month():
    month = InventedMonth(scale=SMALLEST)
    first, second, third = (
        lines(month.records("lists", stage=stage)) for stage in ("first_bill", "corrections", "reconciliation")
    )

    assert sorted(first + second + third) == sorted(lines(month.records("lists")))
    assert {event["type"] for event in parsed(second)} == {"meter_correction"}
    assert {event["type"] for event in parsed(third)} == {"load_reconciliation", "billing_rate"}


@pytest.mark.parametrize("shape", ["values", "lists"])
def test_bad_records_are_added_and_no_good_one_is_lost(shape):
    month = InventedMonth(scale=SMALLEST)
    good = lines(month.records(shape))
    known = set(good)
    mixed = lines(month.records(shape, bad_share=0.01))

    assert [value for value in mixed if value in known] == good
    assert 0.009 < len(mixed) / len(good) - 1 <= 0.01


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_smallest_month_corrects_every_meter_kind_and_reconciles_every_pricing(seed):
    events = month_events(seed=seed)
    corrected = {event["meter"] for event in of_type(events, "meter_correction")}
    reconciled = {event["contract"] for event in of_type(events, "load_reconciliation")}

    kinds = {(meter["kind"], meter["kv500"]) for meter in of_type(events, "meter") if meter["id"] in corrected}
    assert len({kind for kind, _ in kinds}) == 7
    assert {kind for kind, kv500 in kinds if kv500} == {"internal_tie", "external_tie", "generator"}
    pricings = {contract["pricing"] for contract in of_type(events, "contract") if contract["id"] in reconciled}
    assert pricings == {"residual", "nodal"}


def test_each_edcs_meters_add_up_to_about_its_estimated_load():
    events = month_events()
    mwh = defaultdict(Decimal)
    for (_, subject, _, revision), row in dict(hourly_values(events)).items():
        mwh[subject] += row[0] if revision == 1 and len(row) == 1 else 0
    metered, estimated = defaultdict(Decimal), defaultdict(Decimal)
    for meter in of_type(events, "meter"):
        if meter["kind"] == "internal_tie" or (meter["kind"] == "external_tie" and not meter["kv500"]):
            metered[meter["party"]] += mwh[meter["id"]]
        if "counterparty" in meter:
            metered[meter["counterparty"]] += mwh[meter["id"]] * (1 if meter["kind"] == "generator" else -1)
    for node in of_type(events, "pnode"):
        if node["kind"] == "load":
            estimated[node["edc"]] += mwh[node["id"]]

    assert len(estimated) == 4
    assert all(abs(metered[edc] / load - 1) < Decimal("0.04") for edc, load in estimated.items())


def test_prices_equal_their_components_and_some_prices_and_loads_are_negative():
    facts = dict(hourly_values(month_events()))
    prices = [row for key, row in facts.items() if key[0] == "lmp"]
    reversed_hours = Counter(key[1] for key, row in facts.items() if key[0] == "bus_energy" and row[0] < 0)

    assert all(total == sum(components) for total, *components in prices)
    assert 0 < sum(row[0] < 0 for row in prices) < len(prices) / 20
    assert max(reversed_hours.values()) > 721 / 10


def test_more_corrections_come_in_time_at_rising_revisions():
    month = InventedMonth(scale=0.05)
    for number in (1, 40):
        corrections = parsed(lines(month.more_corrections(100, round=number)))

        assert len({event["meter"] for event in corrections}) == 100
        assert {event["revision"] for event in corrections} == {number + 1}
        assert all("2025-12-01" < event["submitted_at"] < "2025-12-24" for event in corrections)


def test_the_data_miner_csv_has_the_same_prices_as_the_events(tmp_path):
    paths = InventedMonth(scale=SMALLEST).write_files(tmp_path, lmp_csv=True)
    with (tmp_path / "rt_hrl_lmps.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    prices = {key: row for key, row in hourly_values(month_events()) if key[0] == "lmp"}

    assert set(paths) == set(tmp_path.iterdir()) and tmp_path / "lmp.jsonl" not in paths
    assert len(rows) == len(prices)
    for row in rows:
        hour = datetime.strptime(row["datetime_beginning_utc"], "%m/%d/%Y %I:%M:%S %p").replace(tzinfo=UTC)
        columns = ("total_lmp_rt", "system_energy_price_rt", "congestion_price_rt", "marginal_loss_price_rt")
        version = int(row["version_nbr"])
        assert prices["lmp", row["pnode_id"], hour, version] == tuple(Decimal(row[name]) for name in columns)
        assert row["row_is_current"] == str(("lmp", row["pnode_id"], hour, version + 1) not in prices)


@pytest.mark.parametrize(
    "arguments", [{"month": "2023-01"}, {"month": "2025-13"}, {"scale": 0.0}, {"scale": float("nan")}]
)
def test_a_month_or_scale_out_of_range_is_refused(arguments):
    with pytest.raises(InputError, match=str(*arguments.values())):
        InventedMonth(**arguments)


def test_the_command_writes_a_month_but_not_over_other_files(tmp_path):
    arguments = [str(tmp_path / "month"), "--scale", str(SMALLEST)]

    assert CliRunner().invoke(command, arguments).exit_code == 0
    written = [line for path in (tmp_path / "month").iterdir() for line in path.read_bytes().splitlines()]
    assert sorted(written) == sorted(lines(InventedMonth(scale=SMALLEST).records("lists")))
    with pytest.raises(InputError, match="not empty"):
        CliRunner().invoke(command, arguments, catch_exceptions=False)
