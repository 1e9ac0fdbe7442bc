import importlib
import shlex

import pytest
from click.testing import CliRunner

from models.errors import InputError
from tests.unit.readers.reading import Read


@pytest.fixture
def save(tmp_path):
    def saved(content, name="file.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved


@pytest.fixture
def read(save):
    return lambda content, name="file.csv", **options: Read(save(content, name), **options)


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def refused(content, name="file.csv", **options):
        with pytest.raises(InputError) as error:
            read(content, name, **options)
        assert name in str(error.value)
        return str(error.value)

    return refused


@pytest.fixture
def trueup(tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, fails=None):
        name, *arguments = shlex.split(line)
        result = CliRunner().invoke(importlib.import_module(f"trueup.commands.{name}").command, arguments)
        assert (result.exception and type(result.exception)) == fails, (result.exception, result.output)
        return result.output + str(result.exception or "")

    return run
