"""Each participant's own data and the exported figures give its lines. TRUEUP_TEST_SEEDS=40 runs more months."""

import os
from fractions import Fraction
from functools import cache

import pytest

import trueup
from tests.support.member_data import PARTICIPANTS, market_of
from tests.support.settling import jsonl

SEEDS = range(int(os.environ.get("TRUEUP_TEST_SEEDS", "2")))


@cache
def market(seed):
    # Near the limits of size, a published figure's decimals are too few for the cent.
    return market_of(seed, size="coarse" if seed % 3 == 1 else "ordinary")


def own_lines(events, month, member, folder):
    path = folder / "own.jsonl"
    path.write_bytes(jsonl(events))
    settled = trueup.settle(path, month, members=[member])
    assert not settled.blocked, [finding for finding in settled.findings if finding.severity == "block"]
    return {(line.participant, line.line_item, line.ref): Fraction(line.amount) for line in settled.lines}


@pytest.mark.parametrize("member", PARTICIPANTS)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_members_own_data_and_the_figures_give_its_lines_of_the_whole_market(seed, member, tmp_path):
    whole = market(seed)

    lines = own_lines(whole.input_of(member), whole.month, member, tmp_path)

    assert whole.differences(member, lines) == {}


def test_the_members_are_all_who_have_lines_and_they_have_every_family_of_charges():
    keys = {key for seed in SEEDS for key in market(seed).amounts}

    assert {participant for participant, _, _ in keys} <= set(PARTICIPANTS)
    assert {"meter_correction", "recon_congestion", "recon_psi", "psi_1"} <= {item for _, item, _ in keys}
    assert {"all_lses", "mid_atlantic", "pass_through_reversal", "remainder"} <= {ref for _, _, ref in keys}


def test_the_comparison_notices_a_missing_figure(tmp_path):
    whole = market(0)
    events = [event for event in whole.input_of("E1") if event.get("id") != "all_lses"]

    lines = own_lines(events, whole.month, "E1", tmp_path)

    assert whole.differences("E1", lines).keys() == {("E1", "meter_correction_allocation", "all_lses")}
