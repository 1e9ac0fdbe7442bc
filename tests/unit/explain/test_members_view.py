"""L2's own bill, from its contract and from what PJM would publish of the four-bus example."""

import pytest

from models.outputs import line_id
from tests.unit.explain import small_month as small
from tests.unit.explain.small_month import DAY, EVENTS, START, as_json, node, settled, trueup, values, written

ON_THE_DAY = {"from": DAY, "until": DAY}


def figure(name, value, subject=None, **more):
    event = {"type": "market_figure", "month": "2025-11", "name": name, "value": value, **more}
    return event | ({"id": subject} if subject else {})


SUPPLIER = [
    {"type": "contract", "id": "R", "edc": "E", "lse": "L2", "pricing_point": "E_AGG", **ON_THE_DAY},
    small.schedule("R", 60, hours=24),
    small.reconciled("R", 1000),
    small.lmp("E_AGG", 34, hours=24),
    {"type": "adjusted_rate", "pnode": "E_AGG", "start": START, "congestion": "0.5", "loss": 0},
    {"type": "psi_usage", "participant": "L2", "month": "2025-11", "invoices": 3},
    figure("psi_rate", "170.005", "psi_1"),
    figure("pool_amount", "-352.50", "all_lses"),
    figure("pool_load", 2400, "all_lses"),
]
TIE_OWNER = [
    {"type": "meter", "id": "T", "kind": "external_tie", "party": "E"},
    {"type": "meter", "id": "OTHER", "kind": "external_tie", "party": "F"},
    small.correction(10),
    figure("load_weighted_lmp", "35.25"),
]


@pytest.fixture(scope="module")
def supplier(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("member"), SUPPLIER, "run", "--member", "L2")


def line_of(folder, item, ref, *flags):
    return node(folder, line_id("2025-11", 0, "L2", item, ref), *flags)


def test_an_allocation_is_the_published_amount_by_the_members_load_over_the_published_load(supplier):
    share = line_of(supplier, "meter_correction_allocation", "all_lses")

    assert values(share, "input") == {"pool": "-352.50", "load": "1440.000000", "total_load": "2400.000000"}
    assert share["children"][0]["facts"][0]["subject"] == "pool_amount:all_lses"
    assert share["value"] == "-211.50"


def test_a_schedule_9_line_is_usage_at_the_published_rate_rounded_once(supplier):
    line = line_of(supplier, "psi_1", "")

    assert values(line, "piece") == {"exact": "510.015000", "rounding": "0.005000"}
    assert values(line, "input") == {"usage": "3.000000", "rate": "170.005000000000"}


def test_congestion_is_at_the_published_price_and_the_published_adjusted_rate(supplier):
    hour = line_of(supplier, "recon_congestion", "R", "--path", f"{DAY}/{DAY}T00:00-05:00")

    assert (hour["value"], hour["formula"]) == ("34.500000", "1 MWh × 4.5 $/MWh + 60 MWh × 0.5 $/MWh")
    assert hour["children"][-1]["facts"][0]["standing"]["value"] == "congestion 0.5, loss 0"


def test_a_revised_figure_is_the_cause_of_a_difference(supplier, tmp_path):
    more = [figure("pool_load", 4800, "all_lses", revision=2), figure("psi_rate", 100, "psi_1", revision=2)]
    new = settled(tmp_path, [*SUPPLIER, *more], "new", "--member", "L2")

    rate, share = as_json("diff", supplier, new)["changes"]

    assert (rate["price"], [fact["subject"] for fact in rate["revised"]["facts"]]) == ("-210.02", ["psi_rate:psi_1"])
    assert (share["share"], [fact["subject"] for fact in share["revised"]["facts"]]) == (
        "105.75",
        ["pool_load:all_lses"],
    )


def test_two_views_are_not_subtracted(supplier, tmp_path):
    assert "trueup compare" in trueup("diff", supplier, settled(tmp_path, EVENTS), status=2).error


def test_a_comparison_leaves_out_other_participants_and_says_which_figures_the_run_lacks(supplier, tmp_path):
    sheet = tmp_path / "bill.csv"
    sheet.write_text("participant,line_item,amount\nL2,psi_1,510.02\nL2,recon_psi,0.30\nL1,psi_1,170\n")

    result = as_json("compare", supplier, sheet, status=4)

    assert [(row["participant"], row["status"]) for row in result["not_compared"]] == [("L1", "not_a_member")]
    assert any("no market_figure psi_rate for psi_2a" in note for note in result["notes"])


def test_a_member_with_no_bus_loads_gets_an_estimate(tmp_path):
    estimate = as_json("estimate", "2025-11", written(tmp_path, SUPPLIER), "--member", "L2")

    assert (estimate["through"], estimate["members"]) == (DAY, ["L2"])
    assert {line["line_item"]: line["amount"] for line in estimate["lines"]}["recon_energy"] == "30.00"


def test_a_ties_owner_explains_and_tries_a_correction_at_the_published_price(tmp_path):
    folder = settled(tmp_path, TIE_OWNER, "run", "--member", "E")

    price = node(folder, line_id("2025-11", 0, "E", "meter_correction", "T"), "--path", "load")
    tried = as_json("what-if", "2025-11", "--from", folder, "--meter", "T", "--mwh", 20)

    assert price["facts"][0]["subject"] == "load_weighted_lmp"
    assert (tried["participants"], tried["members"]) == ({"E": "352.50"}, ["E"])
    refused = trueup("what-if", "2025-11", "--from", folder, "--meter", "OTHER", "--mwh", 1, status=2)
    assert "is not one of E" in refused.error


def test_a_price_from_downloads_is_marked_as_an_estimate_and_opens_to_them(tmp_path):
    downloads = [
        {
            "type": "pnode",
            "id": "RTO",
            "kind": "load",
            "edc": "PJM",
            "fallback": True,
            "region_total": True,
            **ON_THE_DAY,
        },
        small.energy("RTO", 1000, hours=24),
        small.lmp("RTO", 40, hours=24),
    ]
    folder = settled(tmp_path, [*TIE_OWNER[:-1], *downloads], "run", "--member", "E")

    [line] = as_json("explain", "2025-11", "E", "--from", folder)["lines"]

    assert line["amount"] == "400.00"
    assert "An estimate" in line["explanation"]["children"][0]["notes"][0]
    assert line["trail"][-1]["path"][-3:] == ["downloaded", f"{DAY}T00:00-05:00", "RTO"]
