"""No output replaces an input, and every command speaks of questions that were set aside."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from crowdsort import InputError
from crowdsort.cli.app import build
from tests.loopback import COMMAND

JUDGE = """
import time
import crowdsort

calls = []

def judge(a, b):
    if "elm" in (a, b):
        raise crowdsort.NoAnswer("filtered", final=True)
    return a > b

def slow_once(a, b):
    calls.append(a)
    time.sleep(50 if len(calls) == 2 else 0)
    return a > b
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("items.csv").write_text("id,text\nw,yew\nx,oak\ny,ash\nz,elm\n")
    Path("trees.py").write_text(JUDGE)
    for name in ("one.csv", "two, too.csv", "two.csv"):
        Path(name).write_text("left,right,left_wins,right_wins\nx,y,4,1\ny,z,5,0\nx,w,4,0\n")
    os.link("items.csv", "linked.csv")


def invoke(*words):
    return CliRunner().invoke(build(), words, catch_exceptions=False)


NESTED = json.dumps(["replay:one.csv", {"spec": "cascade:replay:one.csv,replay:two.csv"}])


@pytest.mark.parametrize(
    ("judge", "out"),
    [
        (["panel:replay:one.csv, replay:two.csv"], "two.csv"),
        (["panel", "-O", f"members={NESTED}"], "./two.csv"),
        (["replay:two, too.csv"], "two, too.csv"),
        (["python:trees.py:judge"], "trees.py"),
        (["python:trees.py:judge"], "items.csv.ledger-wal"),
        (["replay:one.csv"], "linked.csv"),
    ],
)
def test_an_output_that_is_an_input_is_refused(judge, out):
    before = Path(out).exists() and Path(out).read_bytes()
    with pytest.raises(InputError, match="somewhere else"):
        invoke("sort", "items.csv", "--judge", *judge, "-o", out)
    assert (Path(out).exists() and Path(out).read_bytes()) == before


def test_nor_may_it_be_standard_input_an_imported_judge_or_another_ledger():
    invoke(
        "sort", "items.csv", "--judge", "python:trees.py:judge", "--set-aside", "--ledger", "old"
    )
    for out in ("items.csv", "trees.py", "old"):
        before = Path(out).read_bytes()
        with open("items.csv") as items:
            words = [COMMAND, "sort", "-", "--judge", "python:trees:judge", "-o", out]
            done = subprocess.run(words, stdin=items, capture_output=True, text=True)
        assert (done.returncode, Path(out).read_bytes()) == (2, before), done.stderr


@pytest.mark.parametrize(
    "command",
    [["sort"], ["rank"], ["audit"], ["sort", "--budget", "5", "--method", "round_robin"]],
    ids=" ".join,
)
def test_even_a_quiet_command_says_what_was_set_aside(command):
    words = [
        COMMAND,
        *command,
        "items.csv",
        "--judge",
        "python:trees.py:judge",
        "--set-aside",
        "-q",
    ]
    done = subprocess.run(words, capture_output=True, text=True)
    assert "set aside" in done.stderr and "(filtered)" in done.stderr
    if command != ["audit"]:
        rows = [json.loads(line) for line in done.stdout.splitlines()]
        assert [row["unplaced_reason"] for row in rows] == [None, None, None, "filtered"]
        assert (rows[-1]["id"], rows[-1]["unplaced"], rows[-1].get("score")) == ("z", True, None)
        assert (
            "(filtered), leaving out 1 unplaced item" in invoke("verify", "items.csv.ledger").output
        )


def test_the_command_hedges():
    words = [COMMAND, "sort", "items.csv", "--judge", "python:trees.py:slow_once", "--hedge", "10"]
    done = subprocess.run(
        [*words, "-O", "price=1", "--method", "round_robin"],
        capture_output=True,
        text=True,
        timeout=40,
    )
    assert "of it unconfirmed" in done.stderr and done.returncode == 0
