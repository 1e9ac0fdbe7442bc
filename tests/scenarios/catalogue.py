"""The scenario folders, for any test that wants to run them: in one process, from files or through Kafka."""

import csv
import io
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

from tests.support.reference import LATEST

_ROOT = Path(__file__).parent


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def _columns(rows, *names):
    return sorted(tuple(row[name] for name in names) for row in rows)


@dataclass(frozen=True)
class Close:
    name: str
    month: str
    # The keywords of RuleSettings.
    settings: dict
    # The event files that this close adds, and those together with the earlier closes'.
    new_files: list
    files: list
    expected: dict
    version: int = LATEST

    def under(self, version):
        """The same close, with what is expected of it under another rules version."""
        return replace(self, version=version)

    def rows(self, name):
        """The file's top holds for the latest version. A table [rules_N] replaces keys for version N and before."""
        tables = [self.expected.get(f"rules_{version}", {}) for version in range(self.version, LATEST)]
        return table(next((each[name] for each in [*tables, self.expected] if name in each), ""))

    @property
    def members(self):
        """Not empty for a close in the member's view, which version 1 does not have."""
        return self.settings.get("members", [])

    @property
    def blocked(self):
        return any(row["severity"] == "block" for row in self.rows("findings"))

    def check(self, statement, prices, findings):
        """Takes the rows of the three CSV files, as dicts."""
        key = ("severity", "code", "subject")
        expected = self.rows("findings")
        notes = _columns((row for row in expected if row["severity"] == "note"), *key)
        found = [row for row in _columns(findings, *key) if row[0] != "note" or row in notes]
        assert found == _columns(expected, *key), findings
        for row in expected:
            said = [each["message"] for each in findings if all(each[name] == row[name] for name in key)]
            assert any(row["says"] in message for message in said), (row, said)
        for name, rows, columns in (
            ("statement", statement, ("participant", "line_item", "ref", "amount")),
            ("prices", prices, ("kind", "id", "price")),
        ):
            assert _columns(rows, *columns) == _columns(self.rows(name), *columns), rows

    def check_folder(self, folder):
        """Takes a folder that --out wrote."""
        paths = [folder / f"{name}.csv" for name in ("statement", "prices", "findings")]
        self.check(*(table(path.read_text("utf-8")) if path.exists() else [] for path in paths))


def _closes(folder):
    files = []
    for path in sorted(folder.glob("**/expected.toml")):
        expected = tomllib.loads(path.read_text("utf-8"))
        new_files = list(path.parent.glob("events.jsonl"))
        files = files + new_files
        settings = {name: expected[name] for name in ("allow_gaps", "holidays", "members") if name in expected}
        name = path.parent.relative_to(_ROOT).as_posix()
        yield Close(name, expected["month"], settings, new_files, files, expected)


# Each scenario's closes, in order.
SCENARIOS = {path.parent.name: list(_closes(path.parent)) for path in sorted(_ROOT.glob("*/README.md"))}
CLOSES = [close for closes in SCENARIOS.values() for close in closes]
