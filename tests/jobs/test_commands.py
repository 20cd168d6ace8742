import asyncio
import csv
import json
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from crowdsort import InputError
from crowdsort.cli.app import build
from tests.jobs.helper import rows
from tests.judges import until
from tests.loopback import COMMAND, judge_server

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def shipped(tmp_path):
    for folder in ("config", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)


def crowdsort(*arguments):
    return CliRunner().invoke(build(), arguments, catch_exceptions=False)


def write_job(judge, more=""):
    with open("in.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows()[0]))
        writer.writeheader()
        writer.writerows(rows())
    Path("job.toml").write_text(f"input.file = 'in.csv'\njudge = '{judge}'\n{more}")


def test_the_starter_runs_as_written_and_is_never_overwritten():
    assert crowdsort("init", "work/first.toml").exit_code == 0
    assert "not started" in crowdsort("status", "work/first.toml").stdout
    with pytest.raises(InputError, match="Run the job first"):
        crowdsort("export", "work/first.toml")
    done = crowdsort("run", "work/first.toml")
    assert (done.exit_code, done.stdout) == (0, "")
    assert "nDCG@3 1.000" in done.stderr
    assert Path("work/first-out/report.html").exists()
    assert len(crowdsort("export", "work/first.toml", "--run", "-").stdout.splitlines()) == 9
    with pytest.raises(InputError, match="exists already"):
        crowdsort("init", "work/first.toml")


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("config/*.toml")))
def test_every_shipped_job_plans_with_no_key_and_fits_its_budget(shipped, name):
    plan = json.loads(crowdsort("plan", "--json", f"config/{name}.toml").stdout)
    assert plan["comparisons"] > 0
    assert plan["affordable"] is None or plan["affordable"] > plan["comparisons"]
    if name in ("llm", "batch", "cascade"):
        assert "I forgot my password" in plan["prompt"]
    assert "A sample question" in crowdsort("plan", f"config/{name}.toml").stdout
    assert not Path("out").exists()


def test_the_demo_writes_every_output_and_points_to_its_report(shipped):
    done = crowdsort("run", "config/demo.toml")
    assert done.exit_code == 0
    assert done.stderr.endswith("Wrote the report to out/demo/report.html\n")
    written = {path.name: path.read_bytes() for path in Path("out/demo").iterdir()}
    for name in ("crowdsort.run", "qrels.txt", "rankings.csv", "pairs.jsonl", "triples.jsonl"):
        Path("out/demo", name).unlink()
        assert written[name].count(b"\n") > 50
    assert crowdsort("export", "config/demo.toml").exit_code == 0
    assert Path("out/demo/triples.jsonl").read_bytes() == written["triples.jsonl"]
    assert crowdsort("report", "config/demo.toml", "-o", "again.html").exit_code == 0
    assert "Help-desk search" in Path("again.html").read_text()


def test_out_of_budget_exits_3_with_the_partial_result():
    write_job("simulated:grade", "budget.comparisons = 90")
    assert "SHORT" in crowdsort("plan", "job.toml").stdout
    done = crowdsort("run", "job.toml")
    assert done.exit_code == 3
    assert "Raise it in job.toml" in done.stderr
    assert len(Path("job.rankings.jsonl").read_text().splitlines()) == len(rows())
    status = json.loads(crowdsort("status", "--json", "job.toml").stdout)
    assert (status["state"], status["comparisons"]) == ("stopped", 90)


async def start(*arguments):
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    return await asyncio.create_subprocess_exec(COMMAND, *arguments, "job.toml", **pipes)


@pytest.mark.parametrize(("how", "repeats"), [(signal.SIGKILL, 2), (signal.SIGINT, 0)])
async def test_a_job_that_was_ended_resumes(how, repeats):
    async with judge_server() as server:
        write_job(server.url, "limits.concurrency = 2")
        server.latency = 0.02
        process = await start("run")
        await until(lambda: len(server.requests) > 40)
        process.send_signal(how)
        _, said = await process.communicate()
        if how == signal.SIGINT:
            assert process.returncode == 130
            assert b"Run the same command to resume" in said
        server.latency = 0
        process = await start("run")
        await process.communicate()
    assert process.returncode == 0
    assert len(server.keys) - len(set(server.keys)) <= repeats
    ranked = [json.loads(line) for line in Path("job.rankings.jsonl").read_text().splitlines()]
    texts = [row["text"] for row in ranked if row["query_id"] == "q3"]
    assert texts == sorted((row["text"] for row in rows() if row["query_id"] == "q3"), reverse=True)
