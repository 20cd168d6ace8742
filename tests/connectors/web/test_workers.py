"""People answer for a job that many workers run."""

import asyncio
import json

import pytest

from tests import postgres
from tests.connectors.web.rig import larger
from tests.jobs.workers.processes import Workers, until, write_items


@pytest.fixture
def workers(tmp_path):
    yield (made := Workers(tmp_path, postgres.shared()))
    made.close()


async def test_a_dead_workers_questions_and_a_void_reach_the_others(workers, rig):
    spammer, honest = await rig.team(2)
    write_items(workers.folder, 3, size=4)
    items = workers.folder / "items.csv"
    items.write_text(items.read_text().replace(" of ", ""))
    options = '{by = "larger", price = "0.10"}'
    workers.write(f'judge = {{spec = "web:{rig.url}", options = {options}}}')
    three = [workers.start() for _ in range(3)]
    sent = "SELECT 1 FROM tickets WHERE ticket IS NOT NULL"
    await until(lambda: len(workers.joined()) == 3 and workers.rows(sent))
    assert len(await spammer.work(lambda task: "ab"[larger(task) == "a"], most=3)) == 3
    await spammer.call("release")
    await until(lambda: len(workers.answers()) == 3)
    three.remove(owner := workers.owners()[0])
    owner.kill()
    void = workers.start("void", "labeller-1")
    assert await void.code() == 0, void.said

    ended = asyncio.gather(*(each.code() for each in three))
    await honest.work_on(ended)
    assert await ended == [0, 0], [each.said for each in three]
    for each in three:
        ids = [json.loads(line)["id"] for line in each.rankings.splitlines()]
        assert ids == ["d3", "d2", "d1", "d0"] * 3
    status = await workers.status()
    assert status["voided"] == {"labeller-1": 3} and not status["open"]
    assert float(status["cost"]) == pytest.approx(float((await rig.status())["spend"]))
