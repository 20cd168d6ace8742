"""Workers that join, leave, are refused or fail, and commands from other machines."""

import json
import signal
from collections import Counter

from tests import postgres
from tests.jobs.workers.processes import Workers, until, write_items
from tests.loopback import replying

PROVIDER = """
import os, pathlib
from crowdsort.plugin import BatchJudge

FOLDER = pathlib.Path(os.environ["PROVIDER"])

class Batches(BatchJudge):
    identity = "batches"
    poll_seconds = (0.05, 0.05)

    async def submit(self, questions):
        with (FOLDER / "bill").open("a") as bill:
            print(*(question.id for question in questions), file=bill)
        return ["ticket"] * len(questions)

    async def collect(self, posted):
        asked = [each.question for each in posted] * (FOLDER / "ready").exists()
        return {each.id: each.a.text > each.b.text for each in asked}

judge = Batches()
"""


def is_right(rankings, queries):
    ids = [json.loads(line)["id"] for line in rankings.splitlines()]
    return ids == [f"d{n}" for n in range(7, -1, -1)] * queries


async def test_workers_come_and_go_and_other_machines_can_look(workers, judge):
    write_items(workers.folder, 60)
    workers.write(lines := f'judge.spec = "{judge.url}"\nlimits.concurrency = 2')
    judge.latency = 0.2
    first = workers.start()
    await until(workers.answers)
    second = workers.start()
    await until(lambda: len(workers.owners()) == 2)

    status = await workers.status()
    assert status["state"] == "running" and status["comparisons"] and status["done"] < 60
    report, export = workers.start("report"), workers.start("export", "--votes", "votes.csv")
    workers.write(lines, "goal.k = 3", "budget.cost = 5")
    other_file = workers.start()
    workers.write(lines)
    text = (items := workers.folder / "items.csv").read_text()
    items.write_text(text.replace("03 of 41", "03 of 41 edited"))
    other_input = workers.start()
    items.write_text(text)
    assert [await each.code() for each in (report, export, other_file, other_input)] == [0, 0, 2, 2]
    assert "search 0" in (report.folder / "job.html").read_text()
    assert len((export.folder / "votes.csv").read_text().splitlines()) > 1
    assert "budget.cost is 5 here and not set there; goal.k is 3 here" in other_file.said
    assert "the input differs, first in query 'q41'" in other_input.said

    first.send_signal(signal.SIGTERM)
    assert await first.code() == 130, first.said
    assert not (first.folder / "job.rankings.jsonl").exists()
    judge.latency = 0
    assert await second.code() == 0, second.said
    assert is_right(second.rankings, 60)
    late = workers.start()
    assert await late.code() == 0
    assert late.rankings == second.rankings
    assert len(judge.keys) == len(set(judge.keys)) == len(workers.answers())
    schema = f"crowdsort_{workers.ledger.partition('#')[2]}/%"
    left = f"SELECT 1 FROM dbos_crowdsort.workflow_status WHERE workflow_uuid LIKE '{schema}'"
    assert not workers.rows(left)


async def test_all_exit_with_the_code_of_a_job_in_which_a_query_fails(workers, judge):
    write_items(workers.folder, 20)
    workers.write(f'judge.spec = "{judge.url}"', "limits = {attempts = 1, concurrency = 2}")

    async def answer(request):
        await until(lambda: len(workers.joined()) == 2 or len(judge.requests) > 4)
        body = await request.json()
        winner = "a" if body["a"] > body["b"] else "b"
        return await replying(400 if body["query"] == "search 7" else 200, {"winner": winner})(
            request
        )

    judge.always = answer
    both = workers.start(), workers.start()
    assert [await each.code() for each in both] == [1, 1], [each.said for each in both]
    assert all("1 of 20 queries failed" in each.said and "Query q7" in each.said for each in both)
    assert both[0].rankings == both[1].rankings


async def test_a_worker_with_a_bad_key_leaves_the_job_to_the_others(workers, judge):
    write_items(workers.folder, 30)
    options = '{headers = {Authorization = "${KEY}"}}'
    workers.write(
        f'judge = {{spec = "{judge.url}", options = {options}}}', "limits.concurrency = 2"
    )

    async def answer(request):
        if request.headers["Authorization"] != "good-key":
            return await replying(401, {})(request)
        await until(lambda: any(each.poll() is not None for each in workers.all))
        body = await request.json()
        return await replying(200, {"winner": "a" if body["a"] > body["b"] else "b"})(request)

    judge.always = answer
    good = workers.start(KEY="good-key")
    await until(lambda: judge.requests)
    bad = workers.start(KEY="wrong-key")
    assert await bad.code() == 1 and "401" in bad.said, bad.said
    assert not (bad.folder / "job.rankings.jsonl").exists()
    assert await good.code() == 0, good.said
    assert is_right(good.rankings, 30)


async def test_another_worker_collects_a_dead_workers_batch(workers, tmp_path, monkeypatch):
    monkeypatch.setenv("PROVIDER", str(tmp_path))
    write_items(workers.folder, 30)
    (workers.folder / "provider.py").write_text(PROVIDER)
    workers.write('judge.spec = "python:provider.py:judge"', "goal.max_rounds = 3")
    both = [workers.start(), workers.start()]
    sent = "SELECT 1 FROM tickets WHERE ticket IS NOT NULL"
    await until(lambda: len(workers.joined()) == 2 and workers.rows(sent))
    (owner,) = workers.owners()
    owner.kill()
    (tmp_path / "ready").touch()
    both.remove(owner)
    assert await both[0].code() == 0, both[0].said
    assert is_right(both[0].rankings, 30)
    batches = (tmp_path / "bill").read_text().splitlines()
    assert len(batches) <= 3
    assert set(Counter(" ".join(batches).split()).values()) == {1}


async def test_the_password_is_in_nothing_that_a_job_says_or_stores(tmp_path, judge):
    with postgres.Server(password="s3cr3t-word") as server:
        workers = Workers(tmp_path, server)
        try:
            write_items(workers.folder, 3)
            lines = f'judge.spec = "{judge.url}"', 'output.report = "job.html"'
            workers.write(*lines)
            started = [workers.start(PGPASSWORD=key) for key in ("s3cr3t-word", "s3cr3t-wrong")]
            workers.ledger = workers.ledger.replace("@", ":s3cr3t-word@")
            workers.write(*lines)
            started.append(workers.start("run", "-v"))
            codes = [await each.code() for each in started]
        finally:
            workers.close()
        assert codes[0] == codes[2] == 0 != codes[1], [each.said for each in started]
        written = [each.said for each in started] + [(started[2].folder / "job.html").read_text()]
        tables = (
            "SELECT schemaname || '.' || tablename FROM pg_tables WHERE schemaname ~ 'crowdsort'"
        )
        written += [str(server.execute(f"TABLE {table}")) for (table,) in server.execute(tables)]
    assert "PGPASSWORD" in written[1]
    assert not any("s3cr3t" in text for text in written)
