from datetime import date

import pytest

from models.errors import InputError
from trueup.commands.configuration import load_settings


@pytest.fixture
def toml(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("BROKERS", "PREFIX", "DATA_DIR", "CONFIG"):
        monkeypatch.delenv(f"TRUEUP_{name}", raising=False)
    return (tmp_path / "trueup.toml").write_text


def test_a_flag_beats_a_variable_and_a_variable_beats_the_file(toml, monkeypatch):
    toml('brokers = "file:1"\nprefix = "file."\npartitions = 3\nholidays = [2025-12-26]\n[line_items]\nrecon_psi = 9\n')
    monkeypatch.setenv("TRUEUP_BROKERS", "variable:1")
    monkeypatch.setenv("TRUEUP_PREFIX", "variable.")
    settings = load_settings(brokers="flag:1", prefix=None)
    assert (settings.brokers, settings.prefix, settings.partitions) == ("flag:1", "variable.", 3)
    assert (settings.holidays, settings.line_items) == ((date(2025, 12, 26),), {"recon_psi": "9"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("brokres = 'x'", "trueup.toml: brokres: there is no such setting"),
        ("brokers = ", r"trueup.toml: Invalid value \(at "),
        ("holidays = ['26/12/2025']", "holidays: '26/12/2025' is not a day"),
        ("line_items = {energy = 1}", "energy is not one of"),
        ("security_protocol = 'SASL_SSL'", "needs sasl_username and sasl_password"),
        ("security_protocol = 'SASL_SSL'\nsasl_mechanism = 'OAUTHBEARER'", "needs oauth_token_url"),
        ("oauth_token_url = 'http://login.example/token'", "oauth_token_url: must be an https:// URL"),
    ],
)
def test_a_bad_setting_is_named_with_its_place(toml, content, message):
    toml(content)
    with pytest.raises(InputError, match=message):
        load_settings()


def test_line_items_take_an_item_that_the_registry_defines(toml, monkeypatch):
    monkeypatch.setenv("TRUEUP_LINE_ITEMS", "recon_black_start=1380, recon_psi=9")
    assert load_settings().line_items == {"recon_black_start": "1380", "recon_psi": "9"}


def test_a_secret_is_in_no_error_and_no_repr(toml, monkeypatch):
    monkeypatch.setenv("TRUEUP_REDIS_URL", "http://:hunter2@127.0.0.1")
    with pytest.raises(InputError, match="TRUEUP_REDIS_URL") as raised:
        load_settings()
    assert "hunter2" not in str(raised.value)
    assert "hunter2" not in repr(load_settings(redis_url="redis://:hunter2@127.0.0.1", sasl_password="hunter2"))
