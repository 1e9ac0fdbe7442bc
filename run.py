#!/usr/bin/env python3
"""Set Trueup up in .venv, if that is not done yet, and run it. Needs only Python 3.11 or later.

python3 run.py demo            settle an invented month on a local Kafka
python3 run.py test [ARGS]     run the tests; ARGS go to pytest
python3 run.py test --quick    run only the tests that need no server and no browser
python3 run.py check           run ruff, mypy and import-linter (with a PATH, it is `trueup check`)
python3 run.py bench [ARGS]    run the benchmarks
python3 run.py lock [ARGS]     bring requirements.lock in line with pyproject.toml; --upgrade moves every pin
python3 run.py COMMAND [ARGS]  any other trueup command; --help lists them
"""

# Older Pythons must be able to parse this file, to be told that they are too old.
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

_ROOT = Path(__file__).resolve().parent
_LOCK = _ROOT / "requirements.lock"
_VENV = _ROOT / ".venv"
_PROGRAMS = _VENV / ("Scripts" if os.name == "nt" else "bin")
_PYTHON = str(_PROGRAMS / ("python.exe" if os.name == "nt" else "python"))
_STAMP = _VENV / "trueup-installed"
_OLDEST_PYTHON = (3, 11)
# Tests on real servers spend much of their time waiting, so three files run at once.
_PYTEST = ["pytest", "--numprocesses=3", "--dist=loadfile"]
# Numba compiles on first use. Tests and workers that start together would each do that.
_COMPILE = """
from models.decoding import load_scanner
from settlement.facts.hourly_facts import load_compiled_steps
load_scanner()
load_compiled_steps()
"""
_NEED_SERVERS = ("tests/broker", "tests/browser", "tests/faults")
_CHECKS = (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"])


def main(arguments):
    if sys.version_info[:2] < _OLDEST_PYTHON:
        found = sys.version.split()[0]
        sys.exit(f"Error: Trueup needs Python 3.11 or later, and this is {found}. Run this file with a newer Python.")
    if not arguments:
        print(__doc__)
        return 0
    command, rest = arguments[0], arguments[1:]
    if command == "check" and not rest:
        _set_up("local,dev")
        return _check()
    if command == "lock":
        return _lock(rest)
    if command in ("test", "bench"):
        _set_up("local,dev")
        os.chdir(_ROOT)
        return _become([_PYTHON, "-m", *(_pytest(rest) if command == "test" else ["benchmarks", *rest])])
    _set_up("local")
    return _become([_PYTHON, "-P", "-m", "trueup", *arguments])


def _pytest(arguments):
    if "--quick" not in arguments:
        return [*_PYTEST, *arguments]
    left_out = [f"--ignore={folder}" for folder in _NEED_SERVERS]
    return [*_PYTEST, *left_out, *(argument for argument in arguments if argument != "--quick")]


def _set_up(extras):
    """Install the project and `extras` at the locked versions, unless the same or more is already there."""
    inputs = hashlib.sha256(_LOCK.read_bytes() + (_ROOT / "pyproject.toml").read_bytes() + bytes(_ROOT)).hexdigest()
    stamp = f"{inputs} {extras}"
    if os.path.exists(_PYTHON) and _STAMP.exists() and _STAMP.read_text().startswith(stamp):
        return
    _say(f"Installing Trueup and its packages in {_VENV}. This is done once, and takes a minute or two.")
    _create_venv()
    _STAMP.unlink(missing_ok=True)
    _pip_install("--constraint", _LOCK.name, "--editable", f".[{extras}]")
    subprocess.run([_PYTHON, "-c", _COMPILE], cwd=_ROOT, check=False)
    _STAMP.write_text(stamp)


def _create_venv():
    if os.path.exists(_PYTHON) and subprocess.run([_PYTHON, "-m", "pip", "-V"], capture_output=True).returncode == 0:
        return
    made = subprocess.run([sys.executable, "-m", "venv", "--clear", str(_VENV)], capture_output=True, text=True)
    if made.returncode != 0:
        sys.exit(
            f"Error: cannot create {_VENV}:\n{(made.stdout + made.stderr).strip()}\n"
            "Python needs its venv and ensurepip modules. On Debian and Ubuntu: sudo apt-get install python3-venv"
        )


def _pip_install(*arguments):
    pip = [_PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, *arguments], cwd=_ROOT, stdout=sys.stderr) != 0:
        sys.exit("Error: pip could not install the packages, for the reason above. Mend that and run this again.")


def _check():
    failed = []
    for check in _CHECKS:
        _say("$ " + " ".join(check))
        if subprocess.call([str(_PROGRAMS / check[0]), *check[1:]], cwd=_ROOT) != 0:
            failed.append(" ".join(check))
    if failed:
        _say("Failed: " + ", ".join(failed))
    return 1 if failed else 0


def _lock(arguments):
    """Does without the set-up, which fails when pyproject.toml no longer agrees with the lock."""
    uv = shutil.which("uv") or shutil.which("uv", path=str(_PROGRAMS))
    if uv is None:
        _create_venv()
        _pip_install("uv")
        uv = str(_PROGRAMS / "uv")
    options = ["--universal", "--all-extras", "--python-version", "3.11", "--no-annotate", "--quiet"]
    options += ["--custom-compile-command", "python3 run.py lock", "--output-file", _LOCK.name]
    return subprocess.call([uv, "pip", "compile", "pyproject.toml", *options, *arguments], cwd=_ROOT)


def _become(command):
    """Replace this process, so that signals and the exit status are the command's own."""
    os.environ["PATH"] = str(_PROGRAMS) + os.pathsep + os.environ.get("PATH", os.defpath)
    if os.name == "nt":
        return subprocess.call(command)
    return os.execv(command[0], command)


def _say(text):
    print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
