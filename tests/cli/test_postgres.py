"""The commands on a ledger in PostgreSQL, behind a password that none of them may show."""

import asyncio
import os
import subprocess
import sys

import pytest

import crowdsort
from crowdsort import CrowdsortWarning, Session
from crowdsort.cli.places import without_passwords
from crowdsort.jobs.voiding import change
from crowdsort.ledger.places import place_of
from tests import postgres
from tests.cli.test_void import VOTES
from tests.engine.test_voids import EVERY_PAIR, Crowd, on_three
from tests.judges import Office, descending, until

PASSWORD = "hunter2"
SORT = "sort items.txt --judge replay:votes.csv --method round_robin --votes 2 -v --ledger"
OFFICE = """
from tests.judges import Office

class Obliging(Office):
    async def withdraw(self, tickets):
        return list(tickets)

judge = Obliging()
"""


@pytest.fixture(scope="module")
def server():
    with postgres.Server(password=PASSWORD) as server:
        yield server


@pytest.fixture
def ledger(server):
    return server.ledger().replace("@", f":{PASSWORD}@")


@pytest.fixture
def command(tmp_path):
    (tmp_path / "votes.csv").write_text("\n".join(VOTES))
    (tmp_path / "items.txt").write_text("x\ny\nz\n")

    def run(line, code=0, start=("-m", "crowdsort"), **variables):
        path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        done = subprocess.run(
            [sys.executable, *start, *line.split()],
            env=os.environ | {"PYTHONPATH": path, "COLUMNS": "200"} | variables,
            cwd=tmp_path, capture_output=True, text=True, check=False,
        )  # fmt: skip
        said = done.stdout + done.stderr
        assert done.returncode == code, said
        assert PASSWORD not in said
        assert not list(tmp_path.glob("postgres*"))
        return said

    return run


def test_sort_void_and_verify_take_an_address(command, ledger):
    shown = place_of(ledger)
    assert f"Answers are kept in {shown}." in command(f"{SORT}={ledger}")
    assert "6 of them already paid for" in command(f"{SORT} {shown}", PGPASSWORD=PASSWORD)
    assert "Voided 3 of 3 answers from careless" in command(f"void {ledger} careless")
    assert command(f"void {ledger}").splitlines()[2].split()[::4] == ["careless", "3"]
    assert command(f"verify {ledger}", code=1).startswith("voided: ")
    assert "Restored 3 answers" in command(f"void {ledger} careless --restore")
    assert command(f"verify {ledger}").startswith("verified: ")


def test_a_ledger_is_copied_and_merged_either_way(command, ledger, tmp_path):
    command(f"{SORT} a.ledger")
    assert f"to {place_of(ledger)}" in command(f"ledger backup a.ledger {ledger}")
    (tmp_path / "job.toml").write_text(
        f'ledger = "{ledger}"\n[input]\nfile = "items.txt"\n[judge]\nspec = "replay:votes.csv"\n'
    )
    command("ledger backup job.toml b.ledger")
    assert "6 answers" in command(f"ledger merge b.ledger {ledger} -o{ledger}.toml")
    assert "6 of them already paid for" in command(f"{SORT} {ledger}.toml")
    assert "needs no repair" in command(f"ledger repair {ledger}.toml")


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("verify {}", 2, "no ledger at postgresql://test@127.0.0.1"),
        ("void {} --restore", 2, "`crowdsort void postgresql://test@"),
        ("verify a {}", 2, "unexpected extra argument"),
        ("sort items.txt --judge simulated:x --seed={}", 2, "Invalid value for"),
        ("status {}", 2, "cannot be read"),
        ("{}", 2, "No such command"),
        ("verify {}@home", 2, "write each @"),
    ],
)
def test_bad_input_names_its_cause_and_no_password(command, ledger, line, code, cause):
    assert cause in command(line.format(ledger), code)


def test_a_wrong_password_is_not_in_a_traceback(command, ledger):
    wrong = ledger.replace(PASSWORD, f"not-{PASSWORD}")
    assert "authentication failed" in command(f"{SORT} {wrong}", code=1)
    assert "Traceback" in command(f"verify {wrong}", code=1, CROWDSORT_DEBUG="1")


def test_what_is_meant_for_the_judge_is_left_as_it_is():
    text = "postgresql://me:pw@db/work will not connect"
    arguments = ["--query", text, f"--by={text}", "-O", f"source={text}"]
    assert without_passwords(arguments) == arguments


@pytest.mark.parametrize("line", [f"{SORT} {{}}", "verify {}"])
def test_without_the_extra_the_error_says_what_to_install(command, ledger, line):
    start = "import sys; sys.modules['psycopg'] = None; from crowdsort.cli.app import main; main()"
    said = command(line.format(ledger), code=1, start=("-c", start))
    assert said.endswith("needs an extra: pip install 'crowdsort[postgres]'\n")


async def test_every_running_session_takes_in_a_void(ledger):
    crowds = [Crowd(on_three, latency=0.1) for _ in range(2)]
    calls = [
        asyncio.create_task(
            Session(crowd, ledger=ledger, concurrency=2).k_sort(range(10), query=n, **EVERY_PAIR)
        )
        for n, crowd in enumerate(crowds)
    ]
    await until(lambda: all(len(crowd.spoiled) > 2 for crowd in crowds))
    assert (await asyncio.to_thread(change, place_of(ledger), None, "careless", 0.0)).running
    for ranking in await asyncio.gather(*calls):
        assert list(ranking) == descending(10)
        assert {judgment.labeller for judgment in ranking.judgments} == {"careful"}


async def test_withdraw_leaves_the_questions_of_a_running_process_and_says_so(
    command, ledger, tmp_path
):
    (tmp_path / "office.py").write_text(OFFICE)
    (office := Office()).working = False
    calls = [
        asyncio.create_task(Session(office, ledger=ledger).k_sort(range(n), query=n, **EVERY_PAIR))
        for n in (3, 4)
    ]
    await until(lambda: len(office.submitted) == 9)
    calls[0].cancel()
    await asyncio.wait(calls[:1])
    said = await asyncio.to_thread(command, f"withdraw {ledger} --judge python:office:judge")
    assert "Withdrew 3 questions" in said
    assert "6 open questions are on queries that another process is running" in said
    with pytest.warns(CrowdsortWarning, match="6 open questions"):
        assert await Session(office, ledger=ledger).withdraw() == 0
    office.working = True
    assert list(await calls[1]) == descending(4)
    assert (await crowdsort.k_sort(range(3), office, ledger=ledger, query=3)).comparisons
    assert len(office.submitted) > 9
