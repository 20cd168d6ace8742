"""A job does in PostgreSQL what it does with a file."""

import asyncio
import subprocess
import sys
import traceback
from decimal import Decimal
from itertools import groupby

import pytest

from crowdsort import (
    BudgetExceeded,
    CrowdsortWarning,
    InputError,
    Interrupted,
    JudgeError,
    LedgerError,
)
from crowdsort.errors import Revised
from crowdsort.jobs import Job
from crowdsort.jobs.workers import tasks
from crowdsort.jobs.workers.runs import Run
from crowdsort.jobs.workers.terms import differences, terms_of
from crowdsort.jobs.workers.worker import Worker
from crowdsort.ledger.places import place_of
from crowdsort.ledger.postgres.parcel import Parcel
from crowdsort.ledger.postgres.reader import PostgresReader
from tests.connectors.web.rig import png
from tests.jobs.helper import Batches, Counting, best_first, job, rows
from tests.jobs.workers.processes import until, write_items

pytestmark = pytest.mark.filterwarnings("ignore::crowdsort.CrowdsortWarning")


def summary(result):
    return [(q.id, q.state, q.ids, q.comparisons, q.cost, q.error) for q in result.values()]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"goal": {"kind": "top", "n": 3}, "limits": {"queries": 2}},
        {"goal": "rank", "budget": {"cost": 3}},
        {"goal": {"kind": "rank", "per_item": 3, "learn_together": True}},
    ],
    ids=["sort", "top", "rank", "together"],
)
async def test_the_results_are_the_same_and_resuming_buys_nothing(tmp_path, server, settings):
    alone = await job(tmp_path, Counting("0.01"), **settings).run()
    judge, seen, settings = Counting("0.01"), [], settings | {"ledger": server.ledger()}
    assert job(tmp_path, judge, **settings).plan().done == 0
    shared = await job(tmp_path, judge, **settings).run(progress=seen.append)
    assert shared.complete and summary(shared) == summary(alone)
    assert (seen[-1].done, seen[-1].comparisons) == (6, alone.comparisons)
    assert summary(job(tmp_path, judge, **settings).status()) == summary(alone)
    assert summary(await job(tmp_path, judge, **settings).run()) == summary(alone)
    assert judge.asked.total() == alone.comparisons


async def test_a_short_budget_reaches_every_query_and_a_larger_one_buys_nothing_twice(
    tmp_path, server
):
    judge, data, ledger = Counting("0.01"), rows(20), server.ledger()
    short = await job(tmp_path, judge, data, ledger=ledger, budget={"cost": 3}).run()
    assert isinstance(short.stopped, BudgetExceeded)
    assert judge.asked.total() * Decimal("0.01") == short.cost <= 3
    assert short.counts["done"] >= 5 and not short.counts["waiting"]
    whole = await job(tmp_path, judge, data, ledger=ledger, budget={"cost": 30}).run()
    assert all(query.ids == best_first(data, query.id) for query in whole.values())
    assert set(judge.asked.values()) == {1}


async def test_a_round_is_one_batch(tmp_path, server):
    alone, shared = Batches(), Batches()
    await job(tmp_path, alone, rows(40)).run()
    assert (await job(tmp_path, shared, rows(40), ledger=server.ledger()).run()).complete
    assert shared.sizes == alone.sizes


async def test_many_quick_queries_share_tasks(tmp_path, server, monkeypatch):
    sizes, put = [], tasks.Tasks._put
    monkeypatch.setattr(
        tasks.Tasks, "_put", lambda self, size: sizes.append(size) or put(self, size)
    )
    data = rows(600, 3)
    result = await job(tmp_path, Counting(), data, ledger=server.ledger()).run()
    assert all(query.ids == best_first(data, query.id) for query in result.values())
    assert sizes[0] == 1 < max(sizes)


async def test_a_cap_on_queries_holds(tmp_path, server):
    order = []
    judge = Counting(before=lambda question: asyncio.sleep(0, order.append(question.query)))
    await job(tmp_path, judge, ledger=server.ledger(), limits={"queries": 1}).run()
    assert len(list(groupby(order))) == 6


async def test_queries_without_a_text_are_said_to_take_turns(tmp_path, server):
    data = [{key: row[key] for key in row if key != "query"} for row in rows()]
    with pytest.warns(CrowdsortWarning, match="6 of the 6 queries have the same text"):
        assert (await job(tmp_path, Counting(), data, ledger=server.ledger()).run()).complete


def test_a_malformed_address_is_not_repeated_in_a_traceback():
    settings = {"ledger": "postgresql:/me:s3cr3t@127.0.0.1/db"}
    with pytest.raises(InputError) as caught:
        Job(settings)
    assert "s3cr3t" not in "".join(traceback.format_exception(caught.value))


async def test_a_leader_that_takes_no_task_knows_what_was_spent(workers, judge, monkeypatch):
    write_items(workers.folder, 4)
    workers.write(f'judge.spec = "{judge.url}"')
    monkeypatch.setattr(Worker, "_work", lambda *_: asyncio.sleep(0.5))
    leading = asyncio.create_task(Job.load(workers.folder / "job.toml").run())
    await until(lambda: workers.rows("SELECT 1 FROM runs"))
    other = workers.start()
    result = await leading
    assert await other.code() == 0
    assert (result.bought, result.comparisons) == (0, len(judge.requests))


async def test_a_worker_that_is_back_only_after_the_end_writes_the_outputs(
    workers, judge, monkeypatch
):
    write_items(workers.folder, 30)
    workers.write(f'judge.spec = "{judge.url}"', "budget.comparisons = 200")
    judge.latency, leader, join = 1, workers.start(), Run.join

    async def late(store, terms, left):
        if left is not None:
            judge.latency = 0
            await leader.code()
        return await join(store, terms, left)

    monkeypatch.setattr(Run, "join", late)
    await until(lambda: judge.requests)
    running = asyncio.create_task((made := Job.load(workers.folder / "job.toml")).run())
    await until(lambda: len(workers.rows("SELECT 1 FROM workers WHERE run = 1")) == 2)
    made._runner._engine.stop(Revised("as after a void"))
    assert isinstance((await running).stopped, BudgetExceeded)
    assert (workers.folder / "job.rankings.jsonl").read_text() == leader.rankings


async def test_a_lost_cache_is_filled_a_part_at_a_time(tmp_path, server, monkeypatch):
    ledger, sizes, text = server.ledger(), [], Parcel.text
    await job(tmp_path, Counting(), rows(450, 2), ledger=ledger).run()
    server.execute("DELETE FROM outcomes", ledger)
    monkeypatch.setattr(Parcel, "text", lambda p: sizes.append(len(p.rows["outcomes"])) or text(p))
    assert not (await job(tmp_path, Counting(), rows(450, 2), ledger=ledger).run()).bought
    assert server.execute("SELECT count(*) FROM outcomes", ledger) == [(450,)]
    assert max(sizes) <= 200


def test_a_long_read_outlasts_its_connection(server):
    with PostgresReader(place_of(ledger := server.ledger()), create=True) as reader:
        made = "SELECT n, n, 'judge', 'name', n, 1 FROM generate_series(1, 2500) AS n"
        server.execute(f"INSERT INTO topics {made}", ledger)
        first = next(topics := reader.each_topic())
        server.execute(f"SELECT pg_terminate_backend({reader.connection.db.info.backend_pid})")
        assert [int(topic.query) for topic in (first, *topics)] == list(range(1, 2501))


@pytest.mark.parametrize("judge", [Counting, Batches])
@pytest.mark.parametrize("table", ["topics", "answers"])
async def test_a_database_that_refuses_writes_ends_the_run(tmp_path, server, judge, table):
    PostgresReader(place_of(ledger := server.ledger()), create=True).close()
    server.execute(f"ALTER TABLE {table} ADD CONSTRAINT no_room CHECK (false)", ledger)
    with pytest.raises(LedgerError, match="no_room"):
        await job(tmp_path, judge(), rows(40), ledger=ledger).run()


async def test_stopping_keeps_the_answers_in_flight(tmp_path, server):
    async def before(_):
        if judge.asked.total() >= 30:
            made.stop()
        await asyncio.sleep(0.01 * (judge.asked.total() >= 30))

    judge, ledger = Counting(before=before), server.ledger()
    result = await (made := job(tmp_path, judge, ledger=ledger)).run()
    assert isinstance(result.stopped, Interrupted) and result.counts["partial"]
    assert sum(query.comparisons for query in result.values()) == judge.asked.total()
    assert (await job(tmp_path, judge, ledger=ledger).run()).complete
    assert set(judge.asked.values()) == {1}


async def test_a_cancelled_run_leaves_nothing_in_the_way(tmp_path, server):
    ledger, began = server.ledger(), []
    stuck = Counting(before=lambda _: began.append(1) or asyncio.sleep(600))
    running = asyncio.create_task(job(tmp_path, stuck, ledger=ledger).run())
    await until(lambda: began)
    running.cancel()
    await asyncio.wait([running])
    assert running.cancelled() and not server.execute("TABLE workers", ledger)
    assert (await job(tmp_path, Counting(), ledger=ledger).run()).complete


async def test_the_clock_ends_a_run(tmp_path, server):
    slow = Counting(before=lambda _: asyncio.sleep(0.2))
    made = job(tmp_path, slow, rows(200), ledger=server.ledger(), budget={"seconds": 3})
    result = await made.run()
    assert "3 seconds" in str(result.stopped) and result.counts["waiting"]


async def test_bad_queries_in_a_row_do_not_keep_the_rest_from_finishing(tmp_path, server):
    async def before(question):
        if int(question.query.split()[1]) < 7:
            raise ValueError("no")

    made = job(tmp_path, Counting(before=before), rows(30), ledger=server.ledger())
    try:
        await made.run()
    except JudgeError as error:
        assert "no" in str(error)
    assert made.status().counts["done"] == 23


async def test_two_jobs_in_one_process_take_turns(tmp_path, server):
    judge, ledger = Counting(), server.ledger()
    made = [job(tmp_path, judge, ledger=each) for each in (ledger, ledger, server.ledger())]
    assert all(result.complete for result in await asyncio.gather(*(m.run() for m in made)))
    assert set(judge.asked.values()) == {2}


def test_a_process_with_its_own_dbos_is_told_so_and_keeps_it(tmp_path, server):
    script = f"""
from dbos import DBOS
from crowdsort import LedgerError
from crowdsort.jobs import Job
DBOS(config={{"name": "theirs", "executor_id": "mine"}})
DBOS.launch()
data = [{{"text": "1"}}, {{"text": "2"}}]
try:
    Job({{"ledger": "{server.ledger()}", "judge": "simulated:text"}}, data=data).run_sync()
except LedgerError as error:
    print(error, DBOS.executor_id, DBOS.list_workflows())
DBOS.destroy()
"""
    ran = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert "a process of its own" in ran.stdout and "mine []" in ran.stdout, ran.stderr


def terms(server, data=None, **settings):
    settings = {"ledger": server.url, "judge": "simulated:grade"} | settings
    return terms_of(Job(settings, data=data or rows())._setup)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"goal": {"seed": 4}}, "goal.seed is 4 here and 0 there"),
        ({"budget": {"cost": "1.50"}}, "budget.cost is 1.5 here and not set there"),
        ({"limits": {"rate": 5}}, "limits.rate is 5"),
        ({"output": {"run": "my.run"}}, "output.run is a file here and not set there"),
        (
            {"judge": {"spec": "simulated:grade", "options": {"delta": 77}}},
            "judge.options.delta is set here and not set there",
        ),
        ({"data": rows(5)}, "the input has 5 queries here and 6 there"),
        ({"data": rows(6, 11)}, "the input has 66 candidates here and 72 there"),
        ({"data": rows()[12:] + rows()[:12]}, "query 'q1' here in the place of 'q0' there"),
        ({"data": [*rows()[:-1], rows()[-1] | {"text": "new"}]}, "first in query 'q5'"),
    ],
)
def test_a_difference_is_named(server, change, said):
    assert said in "; ".join(differences(terms(server, **change), terms(server)))


def test_where_the_files_are_makes_no_difference_but_an_images_content_does(tmp_path, server):
    def with_images(name, red):
        (folder := tmp_path / name).mkdir()
        for n in range(2):
            (folder / f"{n}.png").write_bytes(png(red + n))
        (folder / "items.csv").write_text("id,image,grade\na,0.png,1\nb,1.png,2\n")
        given = {"input": {"file": folder / "items.csv"}, "output": {"run": folder / name}}
        return terms_of(Job({"ledger": server.url, "judge": "simulated:grade", **given})._setup)

    assert with_images("one", 0) == with_images("two", 0) != with_images("three", 5)
