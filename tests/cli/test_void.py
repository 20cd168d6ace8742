"""`crowdsort void` on a ledger of replayed votes."""

import subprocess
import sys

import pytest

VOTES = ["worker,left,right,label"] + [
    f"{worker},{a},{b},{max(a, b) if worker == 'careful' else min(a, b)}"
    for a, b in ("xy", "yz", "xz")
    for worker in ("careful", "careless")
]
SORT = "sort items.txt --judge replay:votes.csv --ledger l --method round_robin --votes 2 -q"


@pytest.fixture(scope="module")
def crowdsort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("void")
    (folder / "votes.csv").write_text("\n".join(VOTES))
    (folder / "items.txt").write_text("x\ny\nz\n")

    def run(line):
        command = [sys.executable, "-m", "crowdsort", *line.split()]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)

    assert run(SORT).returncode == 0
    return run


def test_a_voided_workers_votes_are_replaced_by_the_others(crowdsort):
    assert "Voided 3 of 3 answers from careless" in crowdsort("void l careless --since 2h").stderr
    assert crowdsort("verify l").stdout.startswith("voided: ")
    ranked = crowdsort(f"{SORT} --format csv").stdout.splitlines()[1:]
    assert [next(c for c in row.split(",") if c.isalpha()) for row in ranked] == ["z", "y", "x"]
    assert crowdsort("verify l").stdout.startswith("verified: ")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("l Careles", "careless"),
        ("l careless --since yesterday", "neither a time"),
        ("l careless --since 2999-01-01", "in the future"),
        ("l careless --since 1h --restore", "leave out --since"),
        ("l --restore", "name the labeller"),
        ("missing careless", "no ledger"),
    ],
)
def test_bad_input_names_its_cause(crowdsort, line, cause):
    done = crowdsort(f"void {line}")
    assert (done.returncode, cause in done.stderr) == (2, True)
