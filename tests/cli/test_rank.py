import json
import re
import subprocess

import pytest
from typer.testing import CliRunner

from crowdsort import InputError
from crowdsort.cli.app import build
from tests.judges import shuffled
from tests.loopback import COMMAND


@pytest.fixture(autouse=True)
def items(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"d{n},text {n},{n},{n // 5}" for n in shuffled(20))
    (tmp_path / "items.csv").write_text("\n".join(["id,text,value,rough", *rows]))
    (tmp_path / "judges.py").write_text(
        "def exact(a, b): return int(a[5:]) > int(b[5:])\ndef first(a, b): return True\n"
    )


def run(command, *arguments, judge="exact"):
    line = [COMMAND, command, "items.csv", "--judge", f"python:judges:{judge}", *arguments]
    done = subprocess.run(line, capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done.returncode, [json.loads(row) for row in done.stdout.splitlines()], done.stderr


def test_a_spent_budget_is_success_with_scores_and_a_report():
    code, rows, err = run(
        "rank", "--budget", "30", "--top", "3", "--prior-column", "rough", "--gold-column", "value"
    )
    assert code == 0 and [row["id"] for row in rows] == ["d19", "d18", "d17"]
    assert rows[0]["score"] > rows[1]["score"] and rows[0]["stderr"] > 0
    assert "First shown wins" in err and "δ: no error seen" in err


def test_imported_votes_order_the_items_for_nothing(tmp_path):
    votes = (f"d{a},d{b},left" for a in range(20) for b in range(a))
    (tmp_path / "votes.csv").write_text("\n".join(["left,right,winner", *votes]))
    code, rows, _ = run("rank", "--budget", "0", "--answers", "votes.csv", judge="first")
    assert code == 0 and [row["id"] for row in rows] == [f"d{n}" for n in range(19, -1, -1)]


def test_a_useless_judge_is_warned_of_once():
    code, _, err = run("sort", judge="first")
    assert code == 0 and err.count("warning: the judge chose the item shown first") == 1


def test_audit_prints_a_report():
    code, (report,), _ = run("audit", "--size", "50", "--json")
    assert code == 0 and (report["answers"], report["cycles"]["share"]) == (50, 0)


@pytest.mark.parametrize(("name", "message"), [("bm25", "no column"), ("id", "not a number")])
def test_a_bad_prior_column(name, message):
    code, rows, err = run("rank", "--prior-column", name)
    assert (code, rows) == (2, []) and message in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--judge", "replay:votes.csv", "-o", "votes.csv"], "is the judge's file"),
        (["--judge", "simulated", "--answers", "votes.csv", "-o", "votes.csv"], "of answers"),
        (["--judge", "simulated", "-o", "out.parquet"], "name the result"),
    ],
)
def test_an_output_that_would_do_harm_is_refused(tmp_path, arguments, message):
    (tmp_path / "two.txt").write_text("1\n2\n")
    (tmp_path / "votes.csv").write_text("left,right,winner\n1,2,right\n")
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(build(), ["rank", "two.txt", *arguments], catch_exceptions=False)


def test_features_and_a_target_stop_early_and_are_reported():
    features = "--features", "text", "--features", "rough"
    code, rows, err = run("rank", *features, "--target-tau", "0.75", "--no-weigh-labellers")
    assert code == 0 and int(rows[0]["id"][1:]) >= 15
    assert int(re.search(r": (\d+) answers", err)[1]) < 100
    assert float(re.search(r"Expected tau ([\d.]+)", err)[1]) >= 0.75
    assert "What rough predicts: higher wins" in err


@pytest.mark.parametrize(
    ("flag", "value", "says"), [("--features", "ruogh", "rough"), ("--target-tau", "80", "below 1")]
)
def test_a_bad_feature_or_target_is_refused(flag, value, says):
    code, rows, err = run("rank", flag, value)
    assert (code, rows) == (2, []) and says in err
