import re
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.servers import KAFKA_IMAGE, REDIS_IMAGE
from trueup.local.jars import pinned

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def locked_requirements():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    return [Requirement(line) for line in lines if not line.startswith("#")]


def run_py_after(preparation, script, *arguments):
    code = f"import runpy, sys; {preparation}; sys.argv.pop(0); runpy.run_path(sys.argv[0], run_name='__main__')"
    return subprocess.run([sys.executable, "-c", code, script, *arguments], capture_output=True, text=True)


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_every_service_has_a_health_check_and_a_declared_volume():
    for service in SERVICES.values():
        assert service["healthcheck"]["test"][0] == "CMD"
        assert set() < {mount.split(":")[0] for mount in service["volumes"]} <= set(COMPOSE["volumes"])


def test_nothing_limits_the_workers_to_one():
    assert not {"container_name", "ports"} & set(SERVICES["worker"])


def test_workers_use_the_address_that_kafka_advertises_and_are_probed_on_their_own_port():
    worker = SERVICES["worker"]
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    assert f"INTERNAL://{worker['environment']['TRUEUP_BROKERS']}" in advertised
    assert f":{worker['environment']['TRUEUP_HTTP_PORT']}/ready" in worker["healthcheck"]["test"][-1]


def test_the_image_runs_as_a_user_who_owns_every_folder_that_is_mounted():
    [user] = re.findall(r"^USER (\d+)$", DOCKERFILE, re.MULTILINE)
    assert user != "0" and f"useradd --uid {user} " in DOCKERFILE
    [owned] = re.findall(r"install -d -o trueup -g trueup (.*)", DOCKERFILE)
    assert {mount.split(":")[1] for mount in SERVICES["worker"]["volumes"]} == set(owned.split())


def test_the_build_context_has_all_that_the_wheel_is_built_from():
    let_in = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    packages = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert let_in >= {*packages, PROJECT["project"]["readme"], "pyproject.toml", "requirements.lock"}


def test_compose_the_test_containers_and_the_local_stack_run_the_same_kafka():
    assert (SERVICES["kafka"]["image"], SERVICES["redis"]["image"]) == (KAFKA_IMAGE, REDIS_IMAGE)
    jars = pinned("broker-jars.txt") + pinned("tool-jars.txt")
    versions = {jar.coordinates.split(":")[2] for jar in jars if jar.coordinates.startswith("org.apache.kafka:")}
    assert versions == {KAFKA_IMAGE.split(":")[1]}


def test_the_lock_holds_exact_versions_and_no_urls():
    assert "://" not in (ROOT / "requirements.lock").read_text()
    assert {clause.operator for pin in locked_requirements() for clause in pin.specifier} == {"=="}


def test_the_lock_satisfies_every_declared_dependency():
    project = PROJECT["project"]
    declared = project["dependencies"] + [line for extra in project["optional-dependencies"].values() for line in extra]
    for wanted in map(Requirement, declared):
        pins = [pin for pin in locked_requirements() if pin.name == canonicalize_name(wanted.name)]
        versions = [clause.version for pin in pins for clause in pin.specifier]
        assert versions and all(v in wanted.specifier for v in versions), f"{wanted}: run `python3 run.py lock`"


def test_run_py_tells_an_old_python_what_it_needs():
    result = run_py_after("sys.version_info = (3, 9, 0)", ROOT / "run.py", "demo")
    assert result.returncode == 1
    assert "needs Python 3.11 or later" in result.stderr


def test_run_py_names_the_fix_when_it_cannot_create_its_environment(tmp_path):
    for name in ("run.py", "pyproject.toml", "requirements.lock"):
        (tmp_path / name).write_bytes((ROOT / name).read_bytes())
    (tmp_path / "venv.py").write_text("raise SystemExit('ensurepip is not available')")
    result = run_py_after(f"import os; os.environ['PYTHONPATH'] = {str(tmp_path)!r}", tmp_path / "run.py", "demo")
    assert result.returncode == 1
    assert "ensurepip is not available" in result.stderr and "python3-venv" in result.stderr
