"""The wheel, built and unpacked as pip would, beside a program that has modules with our folders' names."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

import trueup

ROOT = Path(__file__).parents[2]
EVENTS = ROOT / "tests" / "example-month" / "events.jsonl"
PROGRAM = """
import importlib, pkgutil, sys
import models, processors, settlement, trueup

assert trueup.__file__.startswith(sys.path[0]), trueup.__file__
print(trueup.settle(sys.argv[1], "2025-11").digest, trueup.InputError.__name__, models.OWNER)
for module in pkgutil.walk_packages(trueup.__path__, "trueup."):
    importlib.import_module(module.name)
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    [path] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path_factory.mktemp("dist")), versions=["standard"])
    with zipfile.ZipFile(path) as archive:
        yield archive


def test_the_wheel_installs_one_package_with_its_data_files(wheel):
    names = wheel.namelist()
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {"trueup"}
    assert len(names) == len(set(names))
    assert {"trueup/py.typed", "trueup/console/static/index.html", "trueup/_models/money.py"} <= set(names)


def test_a_program_with_a_models_module_of_its_own_can_settle(wheel, tmp_path):
    wheel.extractall(tmp_path)
    for name in ("models", "settlement", "processors"):
        (tmp_path / f"{name}.py").write_text('OWNER = "theirs"\n')
    (tmp_path / "program.py").write_text(PROGRAM)
    done = subprocess.run([sys.executable, tmp_path / "program.py", EVENTS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == [trueup.settle(EVENTS, "2025-11").digest, "InputError", "theirs"]
