"""Jobs whose answers are voided, or that are changed half way, against the server's own bill."""

import asyncio
import csv
import json
import random
import sys
import time
from datetime import UTC, datetime
from decimal import Decimal

import pytest

import crowdsort
from crowdsort import Budget, CrowdsortWarning, load_judge
from crowdsort.jobs import Job
from crowdsort_connectors.web.client import Client
from crowdsort_connectors.web.judge import TeamJudge
from tests.connectors.web.rig import larger, until

pytestmark = pytest.mark.filterwarnings("ignore:.*(ledger holds|not finished|changed or been)")

SPAMMER, PRICE = "labeller-1", Decimal("0.10")
EVERY_PAIR = 'goal.method = "round_robin"'
ITEMS = ["3", "14", "1", "59", "26", "5"]
BEST_FIRST = sorted(ITEMS, key=int, reverse=True)


def smaller(task):
    return "b" if larger(task) == "a" else "a"


class Project:
    """A folder with a job of two queries with five candidates each, and a team of three."""

    def __init__(self, rig, folder, people):
        self.rig, self.folder = rig, folder
        self.spammer, *self.others = self.people = people
        self.write_items()
        self.write(EVERY_PAIR)

    def write_items(self, queries=(1, 2), size=5):
        rows = [
            f"q{q},search {q},{q}{n},{q}{n}\n"
            for q in queries
            for n in random.Random(q).sample(range(size), size)
        ]
        (self.folder / "items.csv").write_text("query_id,query,id,text\n" + "".join(rows))

    def write(self, *lines, instructions="Read both."):
        options = f'{{by = "larger", price = "{PRICE}", instructions = "{instructions}"}}'
        head = ['input.file = "items.csv"', f'judge.spec = "web:{self.rig.url}"']
        text = "\n".join([*head, f"judge.options = {options}", *lines])
        (self.folder / "job.toml").write_text(text)

    def load(self):
        return Job.load(self.folder / "job.toml")

    async def start(self):
        """Once it has questions open."""
        self.job = self.load()
        running = asyncio.create_task(self.job.run())
        await until(self.spammer.tasks)
        await self.spammer.call("release")
        return running

    async def stop(self, running):
        self.job.stop()
        return await running

    async def finish(self, running=None, people=None):
        running = running or asyncio.create_task(self.load().run())
        done = await asyncio.gather(*(each.work_on(running) for each in people or self.others))
        self.answered = [task for own in done for task in own]
        result = running.result()
        assert await self.bill() == result.cost + self.earlier()
        assert result.open == 0
        assert [await person.tasks() for person in self.others] == [[], []]
        return result

    def earlier(self):
        return sum(spend.cost for _, spend in self.load()._setup.other_judges())

    async def spoil(self, count=6):
        """Run the job to its end, with so many wrong answers."""
        running = await self.start()
        assert len(await self.spammer.work(smaller, most=count)) == count
        await self.spammer.call("release")
        return await self.finish(running)

    async def bill(self):
        return round(Decimal((await self.rig.status())["spend"]), 2)

    async def command(self, *arguments):
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "crowdsort", *arguments),
            cwd=self.folder,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
        )
        said = (await process.communicate())[0].decode()
        assert process.returncode == 0, said
        return said

    def workers(self):
        self.load().export(votes=self.folder / "votes.csv")
        with (self.folder / "votes.csv").open() as file:
            return [row["worker"] for row in csv.DictReader(file)]


@pytest.fixture
async def project(rig, tmp_path):
    return Project(rig, tmp_path, await rig.team(3))


def is_right(result):
    return result.complete and all(q.ids == sorted(q.ids, reverse=True) for q in result.values())


async def test_a_void_by_command_reaches_the_server_the_exports_and_a_finished_job(project, rig):
    assert not is_right(await project.spoil())
    said = await project.command("void", "job.toml", SPAMMER)
    assert "Voided 6 of 6 answers" in said
    assert "$0.60" in said
    assert (await rig.status())["voided"] == 6
    assert (await project.command("void", "job.toml")).splitlines()[1].split()[::4] == [
        SPAMMER,
        "6",
    ]
    status = json.loads(await project.command("status", "job.toml", "--json"))
    assert (status["state"], status["voided"], status["cost"]) == ("stopped", {SPAMMER: 6}, "2.0")
    assert (len(project.workers()), SPAMMER in project.workers()) == (14, False)
    files = {kind: project.folder / f"{kind}.jsonl" for kind in ("pairs", "trl")}
    project.load().export(**files, report=project.folder / "report.html")
    for path in files.values():
        rows = list(map(json.loads, path.read_text().splitlines()))
        assert [row["chosen"] > row["rejected"] for row in rows] == [True] * 14
    assert "Voided answers: 6." in (project.folder / "report.html").read_text()

    result = await project.finish()
    assert (is_right(result), len(project.answered), result.cost) == (True, 6, 26 * PRICE)
    assert SPAMMER not in project.workers()

    assert "Restored 6 answers" in await project.command("void", "job.toml", SPAMMER, "--restore")
    assert (await rig.status())["voided"] == 0
    assert ((await project.finish()).bought, project.workers().count(SPAMMER)) == (0, 6)


async def test_a_void_on_the_server_reaches_a_finished_job_and_keeps_to_its_cap(project, rig):
    project.write(EVERY_PAIR, "budget.cost = 2.25")
    await project.spoil()
    await rig.post("void", name=SPAMMER)
    result = await project.finish()
    assert (result.complete, len(project.answered), result.cost) == (False, 2, Decimal("2.20"))
    project.write(EVERY_PAIR, "budget.cost = 5")
    assert (is_right(await project.finish()), len(project.answered)) == (True, 4)


@pytest.mark.parametrize(
    "goal",
    [
        [],
        ["judge.votes = 2"],
        ['goal.kind = "rank"', "goal.per_item = 4"],
        ['goal.kind = "rank"', "goal.per_item = 4", "goal.max_rounds = 1"],
        ['goal.kind = "rank"', "budget.cost = 4", "goal.learn_together = true"],
    ],
    ids=["sort", "votes", "rank", "one round", "together"],
)
@pytest.mark.parametrize("by_command", [False, True])
async def test_a_void_reaches_a_running_job(project, rig, goal, by_command):
    project.write(*goal)
    running = await project.start()
    await project.spammer.work(smaller, most=3)
    await until(lambda: project.job._runner.session.progress.bought >= 2)
    if by_command:
        assert "running job" in await project.command("void", "job.ledger", SPAMMER)
        await until(lambda: voided_on(rig))
    else:
        await rig.post("void", name=SPAMMER)
    result = await project.finish(running)
    assert result.complete
    assert is_right(result) or 'goal.kind = "rank"' in goal
    assert (SPAMMER in project.workers(), len(project.workers())) == (False, result.comparisons - 3)
    assert result.cost <= 4 or "budget.cost = 4" not in goal
    assert project.load().status().complete


async def voided_on(rig):
    return (await rig.status())["voided"]


@pytest.mark.parametrize("on_page", [False, True])
async def test_a_time_is_when_the_answer_was_given_not_when_it_was_collected(project, rig, on_page):
    await project.stop(await project.start())
    await project.spammer.work(most=4)
    since = datetime.fromtimestamp(time.time(), UTC).isoformat()
    await project.spammer.work(smaller, most=3)
    if on_page:
        await rig.post("void", name=SPAMMER, since=since)
    else:
        await project.command("void", "job.toml", SPAMMER, "--since", since)
    result = await project.finish()
    assert (is_right(result), result.cost) == (True, 23 * PRICE)
    assert project.workers().count(SPAMMER) == 4


@pytest.mark.parametrize("stopped", [False, True])
async def test_restoring_takes_back_the_questions_that_were_asked_again(project, rig, stopped):
    first = await project.spoil()
    await rig.post("void", name=SPAMMER)
    project.job = project.load()
    running = asyncio.create_task(project.job.run())
    await until(project.others[0].tasks)
    await project.others[0].work(most=2)
    if stopped:
        await project.stop(running)
    await rig.post("restore", name=SPAMMER)
    result = await project.finish(None if stopped else running)
    assert [q.ids for q in result.values()] == [q.ids for q in first.values()]
    assert (result.cost, project.workers().count(SPAMMER)) == (22 * PRICE, 6)


async def test_a_void_made_while_the_server_is_down_reaches_it_later(project, rig, monkeypatch):
    await project.spoil()
    monkeypatch.setenv("CROWDSORT_TOKEN", "")
    assert "was not told" in await project.command("void", "job.toml", SPAMMER)
    monkeypatch.setenv("CROWDSORT_TOKEN", rig.settings.token)
    assert await voided_on(rig) == 0
    assert (is_right(await project.finish()), await voided_on(rig)) == (True, 6)


async def test_a_finished_job_needs_no_server(project, monkeypatch):
    await project.finish()
    monkeypatch.delenv("CROWDSORT_TOKEN")
    with pytest.warns(CrowdsortWarning, match="cannot be asked whether answers have been voided"):
        assert is_right(await project.load().run())


@pytest.mark.parametrize("kept", [False, True])
async def test_a_running_function_leaves_voided_answers_out(rig, tmp_path, kept):
    spammer, other = await rig.team(2)
    judge, ledger = load_judge(f"web:{rig.url}", price=PRICE), tmp_path / "ledger" if kept else None
    job = asyncio.create_task(crowdsort.k_sort(ITEMS, judge, ledger=ledger, budget=Budget(cost=9)))
    await until(spammer.tasks)
    await spammer.work(smaller, most=3)
    await asyncio.sleep(0.2)
    await rig.post("void", name=SPAMMER)
    await other.work_on(job)
    assert list(job.result()) == BEST_FIRST
    assert {each.labeller for each in job.result().judgments} == {"labeller-2"}
    assert (await rig.status())["spend"] == pytest.approx(float(job.result().cost))


@pytest.mark.parametrize("cap", ["cost = 1.5", "total_cost = 1.5", "comparisons = 15"])
@pytest.mark.parametrize("edit", ["instructions", "queries"])
async def test_an_edited_job_withdraws_old_questions_and_counts_old_answers(project, cap, edit):
    project.write(EVERY_PAIR, f"budget.{cap}")
    await project.stop(await project.start())
    assert len(await project.others[0].work(most=4)) == 4
    if edit == "instructions":
        project.write(EVERY_PAIR, f"budget.{cap}", instructions="Read both to the end.")
    else:
        project.write_items(queries=(3, 4))
    for _ in range(2):
        running = asyncio.create_task(project.load().run())
        await until(lambda: running.done() or only_new(project))  # noqa: B023
        await project.finish(running, project.people)
        assert await project.bill() == Decimal("1.50")


async def only_new(project):
    tasks = await project.others[0].tasks()
    return tasks and ("end" in tasks[0]["instructions"] or int(tasks[0]["a"]["text"]) >= 30)


async def test_old_answers_are_kept_for_a_job_that_is_changed_back(project):
    await project.stop(await project.start())
    await project.others[0].work(most=4)
    project.write(EVERY_PAIR, "budget.cost = 0.4", instructions="Read both to the end.")
    assert not (await project.load().run()).complete
    project.write(EVERY_PAIR)
    assert (is_right(await project.finish()), await project.bill()) == (True, 20 * PRICE)


async def test_a_job_with_a_smaller_goal_withdraws_what_it_does_not_ask(project, rig):
    project.write_items(size=9)
    await project.stop(await project.start())
    project.write('goal.kind = "max"')
    running = asyncio.create_task(project.load().run())

    async def fewer():
        return (await rig.status())["open"] < 72 / 2

    await until(fewer)
    result = await project.finish(running)
    assert [query.ids for query in result.values()] == [["18"], ["28"]]
    assert result.comparisons == sum(query.comparisons for query in result.values())


@pytest.mark.parametrize("flag", ["--by", "--query"])
async def test_the_sort_command_keeps_its_cap_across_an_edit(project, rig, flag):
    (project.folder / "list.txt").write_text("\n".join(ITEMS))
    sort = ["sort", "list.txt", "--judge", f"web:{rig.url}", "-O", f"price={PRICE}"]
    sort += ["--method", "round_robin", "--max-cost", "1.8", flag]

    async def start(words):
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "crowdsort", *sort, words),
            cwd=project.folder,
            stderr=asyncio.subprocess.PIPE,
        )

        async def shown():
            return words in json.dumps(await project.spammer.tasks())

        await until(shown)
        return process

    first = await start("the bigger")
    await asyncio.sleep(0.3)
    first.terminate()
    await first.communicate()
    await project.spammer.work(most=5)
    second = await start("the larger")
    await project.spammer.work_on(ending := asyncio.create_task(second.communicate()))
    assert (second.returncode, await project.bill()) == (3, Decimal("1.80"))
    assert b"withdrew 10 open questions" in ending.result()[1]
    assert await project.spammer.tasks() == []


async def test_the_server_is_told_how_the_job_stands_and_when_it_has_ended(project, rig):
    project.write(EVERY_PAIR, "budget.cost = 5", 'name = "Numbers"')
    running = await project.start()
    await project.spammer.work(most=5)
    await project.spammer.call("release")

    async def standing(answers):
        jobs = (await rig.status())["jobs"]
        return jobs and jobs[0]["answers"] == answers and jobs

    (job,) = await until(lambda: standing(5))
    facts = "name", "state", "cap", "spent", "budget_left", "expected"
    assert [job[fact] for fact in facts] == ["Numbers", "running", 5, 0.5, 4.5, 20]
    await project.stop(running)
    assert (await standing(5))[0]["state"] == "running"  # its questions are still open
    await project.finish()
    (job,) = await standing(20)
    assert [job[fact] for fact in facts] == ["Numbers", "ended", 5, 2, 3, 20]
    assert (await project.spammer.call("next"))["ended"]


@pytest.mark.parametrize("answered", [0, 20])
async def test_a_job_that_has_committed_its_whole_budget_collects_every_answer(project, answered):
    project.write_items(queries=(1, 2, 3), size=6)
    project.write(EVERY_PAIR, "budget.cost = 9")
    await project.stop(await project.start())
    await project.others[0].work(most=answered)
    project.write(EVERY_PAIR, "budget.cost = 4.5", "judge.votes = 2")
    assert (await project.finish()).cost == Decimal("4.5")


async def test_questions_that_were_being_posted_count_against_an_edited_job(project, monkeypatch):
    project.write(EVERY_PAIR, "budget.cost = 2.5")
    submit = TeamJudge.submit

    async def unconfirmed(judge, questions):
        await submit(judge, questions)
        raise crowdsort.JudgeError("the reply was lost")

    with monkeypatch.context() as patch:
        patch.setattr(TeamJudge, "submit", unconfirmed)
        patch.setattr(TeamJudge, "recover", unconfirmed)
        with pytest.raises(crowdsort.JudgeError):
            await project.load().run()
    project.write(EVERY_PAIR, "budget.cost = 2.5", instructions="Read both to the end.")
    running = asyncio.create_task(project.load().run())
    await project.spammer.work_on(running)
    await project.spammer.work()
    assert (running.result().unconfirmed, await project.bill()) == (2, Decimal("2.50"))


async def test_a_server_that_is_too_old_to_void_is_named(project, monkeypatch):
    async def unknown(client, path, body):
        return None

    await project.spoil()
    await project.command("void", "job.ledger", SPAMMER)
    monkeypatch.setattr(Client, "_post_if_known", unknown)
    with pytest.raises(crowdsort.JudgeError, match="too old"):
        await project.load().run()
    assert project.load().status().cost == await project.bill() == 20 * PRICE
