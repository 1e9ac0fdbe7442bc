from decimal import Decimal

import pytest
from click.testing import CliRunner

import trueup
from tests.support.settling import jsonl
from tests.support.small_month import REGISTRY, correction, hourly
from trueup.cli import _COMMANDS, _trueup


def test_settle_gives_lines_prices_and_a_digest(tmp_path):
    (tmp_path / "events.jsonl").write_bytes(jsonl([*REGISTRY, *hourly("2025-11"), correction("2025-11", "10")]))
    month = trueup.settle(str(tmp_path), "2025-11")
    assert month.lines[0] == trueup.Line("EAST", "meter_correction", "TIE", Decimal(10), Decimal(35), Decimal(350))
    assert month.prices == (trueup.Price("load", "RTO", Decimal(40 * 721), Decimal(35)),)
    assert (month.blocked, len(month.digest)) == (False, 64)

    other = trueup.settle([tmp_path], "2025-12")
    assert (other.blocked, other.lines, other.digest) == (True, (), None)
    assert "no_load" in {finding.code for finding in other.findings}


def test_bad_input_raises_an_error_that_names_the_place(tmp_path):
    (tmp_path / "events.jsonl").write_bytes(jsonl(REGISTRY) + b'{"type": "lmp"}\n')
    with pytest.raises(trueup.InputError, match=r"events.jsonl.* line 11.*missing"):
        trueup.settle(tmp_path, "2025-11")


@pytest.mark.parametrize("name", _COMMANDS)
def test_every_command_has_help(name):
    result = CliRunner().invoke(_trueup, [name, "--help"])
    assert result.exit_code == 0
    assert len(result.output.splitlines()) > 5
