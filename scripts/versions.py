#!/usr/bin/env python3
"""Run the demo and a quick part of the tests at either end of the versions that we declare.

    python scripts/versions.py lowest   # each dependency at its minimum, on the oldest Python
    python scripts/versions.py newest   # the newest dependencies, on the newest Python

Either fails on a warning of ours. The Python is one of those on PATH or in pyenv, unless `--python`
names it. The environment is made anew, in `.venv-lowest` or `.venv-newest` in this clone. It needs
Linux or macOS, and make.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
SOURCES = (ROOT / "crowdsort", ROOT / "connectors")
# The extras that are for users, and whose minimums are therefore a promise.
EXTRAS = ("parquet", "postgres")
# Between them, these use every declared dependency. A new dependency needs a test here.
TESTS = (
    "tests/cli/test_outputs.py",  # typer
    "tests/cli/test_rank.py",
    "tests/cli/test_sort.py::test_a_terminal_gets_a_bar_with_the_spend_and_a_table",  # rich
    "tests/connectors/llm/test_anthropic.py",  # aiohttp, genai-prices
    "tests/connectors/llm/test_openai.py",
    "tests/connectors/llm/test_pricing.py",
    "tests/connectors/test_http.py",  # aiohttp, yarl, tenacity
    "tests/connectors/web/test_api.py",  # aiohttp's server, pydantic, filelock
    "tests/connectors/web/test_formatting.py",  # markdown-it-py
    "tests/formats",  # charset-normalizer, openpyxl, pyarrow
    "tests/jobs/test_commands.py",  # jinja2
    "tests/jobs/test_jobfile.py",  # pydantic
    "tests/jobs/workers/test_jobs.py::test_a_round_is_one_batch",  # dbos
    "tests/ledger/test_contract.py",  # filelock, psycopg
    "tests/scoring/test_bradley_terry.py",  # numpy, scipy, threadpoolctl
)

Version = tuple[int, ...]


class Failed(Exception):
    """The check did not pass, for the reason in the message."""


@dataclass(frozen=True)
class Logged:
    """A line of warning_log.py's log."""

    category: str
    message: str
    blamed: str
    raised: str

    def ours(self) -> bool:
        """Whether our code gave the warning, or another's code gave it about ours."""
        folders = tuple(f"{source}{os.sep}" for source in SOURCES)
        return self.blamed.startswith(folders) or self.raised.startswith(folders)

    def __str__(self) -> str:
        origin = f" (from {self.raised})" if self.raised not in ("", self.blamed) else ""
        return f"{self.blamed}: {self.category}: {self.message}{origin}"


def minimums(project: dict[str, Any]) -> list[str]:
    """Each requirement that a user installs, pinned at its minimum."""
    extras = [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    pins = []
    for line in project["dependencies"] + extras:
        requirement, semicolon, marker = line.partition(";")
        found = re.match(r"([\w.-]+).*?(?:>=|~=|==)\s*([\w.]+)", requirement)
        if not found:
            raise Failed(f"{line!r} in pyproject.toml declares no minimum")
        pins.append(f"{found[1]}=={found[2]}{semicolon}{marker}")
    return pins


def version_of(python: Path) -> Version | None:
    """None for one that cannot run, as pyenv's shims often cannot, or cannot make a venv."""
    probe = "import ensurepip, sys; print(*sys.version_info[:3])"
    try:
        done = subprocess.run([python, "-c", probe], capture_output=True, text=True, check=True)
        return tuple(map(int, done.stdout.split()))
    except (OSError, ValueError, subprocess.CalledProcessError):
        return None


def pythons() -> dict[Version, Path]:
    """This Python, and those on PATH and in pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/3.*/bin"))]
    named = [path for folder in folders for path in folder.glob("python3.[1-9][0-9]")]
    return {
        version: path for path in [*named, Path(sys.executable)] if (version := version_of(path))
    }


def dotted(version: Version) -> str:
    return ".".join(map(str, version))


def run(what: str, *command: str | Path, **options: Any) -> subprocess.CompletedProcess[str]:
    options.setdefault("cwd", ROOT)
    done = subprocess.run(command, stdin=subprocess.DEVNULL, text=True, **options)
    if done.returncode:
        print(done.stdout or "", done.stderr or "", sep="", end="", flush=True)
        raise Failed(f"{what} ended with exit code {done.returncode}")
    return done


class Environment:
    """A new virtual environment with this clone in it, whose processes log their warnings."""

    def __init__(self, home: Path, python: Path, pins: list[str]) -> None:
        self.home, self.python = home, home / "bin" / "python"
        run("making the environment", python, "-m", "venv", "--clear", home)
        pip = (self.python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
        done = run("pip", *pip, "--editable", ".[test]", *pins, capture_output=True)
        # pip takes a yanked release only when it is pinned, so no user's range would give it.
        if yanked := [line for line in done.stderr.splitlines() if "yanked" in line]:
            raise Failed("\n".join(["a minimum is a withdrawn release", *yanked]))
        (packages,) = home.glob("lib/*/site-packages")
        shutil.copy(Path(__file__).with_name("warning_log.py"), packages)
        (packages / "warning_log.pth").write_text("import warning_log\n")

    def watch(self, what: str, *command: str | Path, **options: Any) -> tuple[str, list[Logged]]:
        """Run a command, and give its stderr, if that was captured, and its warnings."""
        log = self.home / "warnings.jsonl"
        log.write_text("")
        variables = {"CROWDSORT_WARNING_LOG": str(log), "OPENBLAS_NUM_THREADS": "1"}
        done = run(what, *command, env=os.environ | variables, **options)
        lines = dict.fromkeys(log.read_text(encoding="utf-8").splitlines())
        return done.stderr or "", [Logged(**json.loads(line)) for line in lines]


def refuse(what: str, warnings: list[Logged] | list[str]) -> None:
    if warnings:
        raise Failed("\n  ".join([f"{what} gave warnings of ours:", *map(str, warnings)]))


def check_the_log(environment: Environment) -> None:
    """The log depends on a private hook, and a Python without it would seem free of warnings."""
    code = "import os, warnings; warnings.warn('', DeprecationWarning); open(os.devnull)"
    _, logged = environment.watch("a trial of the log", environment.python, "-c", code)
    if not {"DeprecationWarning", "ResourceWarning"} <= {each.category for each in logged}:
        raise Failed("scripts/warning_log.py does not see this Python's warnings")


def check_compiling(environment: Environment) -> None:
    """A SyntaxWarning is given only when there is no bytecode yet."""
    command = (environment.python, "-m", "compileall", "-f", "-q", *SOURCES)
    _, logged = environment.watch("compiling", *command)
    refuse("compiling", [each for each in logged if each.ours()])


def check_demo(environment: Environment) -> None:
    """`make demo` and the help, in a copy: here, an earlier demo's ledger has every answer."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("config", "examples"):
            shutil.copytree(ROOT / name, Path(folder, name))
        Path(folder, "venv").symlink_to(environment.home)
        make = ("make", "-f", ROOT / "Makefile", "VENV=venv", "-o", "venv/.with-nothing")
        for what, command in {
            "the demo": (*make, "demo"),
            "--help": ("venv/bin/crowdsort", "--help"),
            "sort --help": ("venv/bin/crowdsort", "sort", "--help"),
        }.items():
            stderr, logged = environment.watch(what, *command, cwd=folder, capture_output=True)
            # A leak is blamed on whatever code is running when it is collected, so all count.
            refuse(what, [w for w in logged if w.ours() or w.category == "ResourceWarning"])
            # What is collected as Python shuts down is too late for the log.
            refuse(what, re.findall(r".*(?:ResourceWarning|Exception ignored).*", stderr))
            print(f"{what}: ran with no warnings of ours", flush=True)


def check_usage(environment: Environment) -> None:
    """A typer too old for its click runs the demo, but passes None for a missing argument."""
    command = (environment.home / "bin" / "crowdsort", "sort")
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if "Missing argument" not in done.stderr:
        raise Failed(f"`crowdsort sort` does not ask for its file, but says: {done.stderr.strip()}")


def check_tests(environment: Environment) -> None:
    pytest = (environment.python, "-m", "pytest", "-q", "--disable-warnings", "--tb=short")
    parallel = ("-m", "not real_server", "-n", "auto", "--dist", "loadfile")
    _, logged = environment.watch("pytest", *pytest, *parallel, *TESTS)
    # Tests provoke our messages to users, and their own leaks may be collected in our code.
    expected = ("CrowdsortWarning", "ResourceWarning")
    refuse("the tests", [w for w in logged if w.ours() and w.category not in expected])


def check(end: str, chosen: Path | None) -> str:
    """Check one end, and say what was checked."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    oldest = tuple(map(int, project["requires-python"].removeprefix(">=").split(".")[:2]))
    found = {version_of(chosen) or (): chosen} if chosen else pythons()
    usable = [version for version in found if version >= oldest]
    if not usable:
        raise Failed(f"{chosen or 'what was found'} is no working Python {dotted(oldest)} or later")
    version = min(usable) if end == "lowest" else max(usable)
    if end == "newest" and version[:2] == oldest:
        return f"NOT CHECKED: no Python newer than {dotted(oldest)} was found; --python names one"

    pins = minimums(project) if end == "lowest" else []
    print(f"{end}: Python {dotted(version)}", *pins, flush=True)
    environment = Environment(ROOT / f".venv-{end}", found[version], pins)
    for step in (check_the_log, check_compiling, check_demo, check_usage, check_tests):
        step(environment)
    outcome = f"passed on Python {dotted(version)}, with no warnings of ours"
    if end == "lowest" and version[:2] != oldest:
        return f"{outcome}. NOT CHECKED: Python {dotted(oldest)}, the declared minimum"
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("end", choices=["lowest", "newest"])
    parser.add_argument("--python", type=Path, help="the interpreter to use")
    arguments = parser.parse_args()
    try:
        print(f"{arguments.end}: {check(arguments.end, arguments.python)}")
    except Failed as error:
        sys.exit(f"{arguments.end}: FAILED: {error}")


if __name__ == "__main__":
    main()
