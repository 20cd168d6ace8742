import asyncio
import csv
import json
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from aiohttp.test_utils import TestServer
from typer.testing import CliRunner

from crowdsort import InputError
from crowdsort.cli.app import build
from crowdsort.jobs import Job
from tests.connectors.label_studio.mock import Mock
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


def test_a_changed_judge_shows_what_the_earlier_one_cost():
    write_job("simulated:grade")
    text = Path("job.toml").read_text().replace("judge =", "judge.spec =")
    Path("job.toml").write_text(text + "judge.options.price = 0.01\nbudget.cost = 0.5")
    crowdsort("run", "job.toml")
    assert "Earlier" not in crowdsort("plan", "job.toml").stdout
    Path("job.toml").write_text(text + "judge.options.noise = 1")
    for command in ("plan", "status"):
        assert "$0.50 on 50 answers from simulated" in crowdsort(command, "job.toml").stdout
        assert json.loads(crowdsort(command, "--json", "job.toml").stdout)["earlier"] == [
            {"judge": "simulated:grade", "comparisons": 50, "cost": "0.50", "open": 0}
        ]
    said = crowdsort("run", "--quiet", "job.toml").stderr
    assert said.startswith("warning: $0.50 was spent with another judge")
    assert "$0.50 more was spent" in crowdsort("report", "job.toml", "-o", "-").stdout


def test_an_earlier_panel_and_its_members_are_counted_once():
    write_job("panel")
    text = Path("job.toml").read_text().replace("judge =", "judge.spec =")
    members = ", ".join(f"{{spec = 'simulated:grade', price = {p}}}" for p in (0.01, 0.02))
    Path("job.toml").write_text(
        f"{text}judge.options.members = [{members}]\nbudget.comparisons = 10"
    )
    assert "$0.30 on 10 answers" in crowdsort("run", "job.toml").stderr
    Path("job.toml").write_text(
        text.replace("panel", "simulated:grade") + "judge.options.noise = 1"
    )
    assert "$0.30 was spent" in crowdsort("status", "job.toml").stdout


def test_what_a_judges_module_prints_stays_out_of_the_results():
    Path("chatty_judge.py").write_text("print('loading')\ndef judge(a, b, query): return a > b\n")
    write_job("python:chatty_judge:judge")
    assert json.loads(crowdsort("status", "--json", "job.toml").stdout)["queries"] == 6


async def test_withdraw_takes_a_job_file_or_a_ledger(monkeypatch):
    async def command(*arguments):
        return (await asyncio.to_thread(crowdsort, "withdraw", *arguments)).stderr

    mock = Mock()
    monkeypatch.setenv("LABEL_STUDIO_API_KEY", mock.tokens["owner"])
    async with TestServer(mock.app, host="127.0.0.1") as server:
        spec = f"label-studio:http://127.0.0.1:{server.port}"
        Path("work").mkdir()
        Path("work/in.csv").write_text("id,text\na,one\nb,two\nc,three\n")
        Path("work/job.toml").write_text(
            "input.file = 'in.csv'\ngoal.method = 'round_robin'\n"
            f"judge.spec = '{spec}'\njudge.options.by = 'the clearest'\n"
        )
        job, seen = Job.load("work/job.toml"), []
        task = asyncio.create_task(job._run(seen.append))
        await until(lambda: seen and seen[-1].open == 3)
        job.stop()
        await task
        Path("work/in.csv").unlink()
        other = await command("work/job.ledger", "--judge", spec, "--by", "the shortest")
        assert "Withdrew 0" in other
        assert "has 3 open questions" in other
        assert "Withdrew 3 questions" in await command("work/job.toml")
    with pytest.raises(InputError, match="names its judge"):
        await command("work/job.toml", "--judge", spec)
    with pytest.raises(InputError, match="a ledger with --judge"):
        await command("work/job.ledger")
