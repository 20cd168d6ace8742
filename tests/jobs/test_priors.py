"""A prior from a judge that scores single items, in job files and on the command line."""

import asyncio
import json
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from crowdsort import CrowdsortWarning, InputError, Interrupted, JudgeError
from crowdsort.jobs import Job
from crowdsort.jobs.prior_cache import PriorTable
from crowdsort.ledger.places import place_of
from tests import postgres
from tests.judges import shuffled
from tests.loopback import COMMAND

SCORER = """
import asyncio, pathlib, random
from crowdsort import NoAnswer
from crowdsort.plugin import Judge

class Numbers(Judge):
    def __init__(self, sign):
        self.sign = sign

    identity = property(lambda self: self.sign)

    async def ask(self, question):
        raise AssertionError

    async def score(self, items, query):
        with open("scored", "a") as file:
            print(query, file=file)
        if pathlib.Path(f"slow-{query}").exists():
            await asyncio.sleep(60)
        if query == "refused":
            raise NoAnswer("too long")
        scores = [self.sign * int(item.text[5:]) + random.random() / 1e6 for item in items]
        return scores[1:] if query == "short" else scores

right, reverse = Numbers(1), Numbers(-1)
"""
BEST = [f"d{n}" for n in range(19, -1, -1)]

pytestmark = pytest.mark.filterwarnings("ignore:the budget is too small")


def write_items(*queries):
    rows = (f"{query},d{n},text {n},{n}" for query in queries for n in shuffled(20))
    Path("items.csv").write_text("\n".join(["query,id,text,value", *rows]))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("scorer.py").write_text(SCORER)
    Path("scored").touch()
    write_items("tea", "jam")


def job(prior="python:scorer.py:right", goal='kind = "rank"\nper_item = 0.25', more=""):
    Path("job.toml").write_text(
        f'judge = "simulated:value"\nprior = "{prior}"\n[goal]\n{goal}\n'
        f'[input]\nfile = "items.csv"\n{more}'
    )
    return Job.load("job.toml")


def scored():
    return Path("scored").read_text().split()


def near_best(ids):
    """Five answers alone could not do that for twenty items."""
    return all(abs(place - BEST.index(id_)) <= 4 for place, id_ in enumerate(ids))


async def test_only_the_first_run_scores():
    assert "Numbers" in job().plan().read["roles"]["prior"]
    assert job().status().counts["waiting"] == 2
    assert scored() == []
    first = await job(more='query = "Be strict: {query}"').run()
    assert first.complete
    assert all(near_best(query.ids) for query in first.values())
    again = job(more='query = "Be strict: {query}"')
    assert again.plan().done == 2
    assert again.status().complete
    assert (await again.run()).bought == 0
    assert scored() == ["tea", "jam"]


async def test_in_postgres_all_go_by_the_prior_that_was_kept_first():
    ledger = postgres.shared().ledger()
    job()
    Path("job.toml").write_text(f'ledger = "{ledger}"\n' + Path("job.toml").read_text())
    one, other = Job.load("job.toml"), Job.load("job.toml")
    assert other.status().counts["waiting"] == 2
    assert all(near_best(query.ids) for query in (await one.run()).values())
    assert other.status().complete and not (await other.run()).bought
    assert sorted(scored()) == ["jam", "tea"]
    with closing(PriorTable(place_of(ledger))) as table:
        key, places = next(iter(dict(table.read()).items()))
        assert table.keep(key, places[::-1]) == table.newly_kept(key) == places


async def test_a_ledger_without_its_caches_gives_the_same_result():
    first = await job().run()
    for cache in ("priors", "outcomes"):
        Path(f"job.ledger-{cache}").unlink()
    job().plan()
    assert len(scored()) == 2
    status = job().status()
    assert status.complete
    assert [query.ids for query in status.values()] == [query.ids for query in first.values()]


async def test_a_new_query_a_torn_line_and_another_scorer_are_scored():
    await job().run()
    cache = Path("job.ledger-priors")
    cache.write_bytes(cache.read_bytes()[:-9])
    write_items("tea", "jam", "pie")
    await job().run()
    await job().run()
    assert scored() == ["tea", "jam", "jam", "pie"]
    await job("python:scorer.py:reverse").run()
    assert len(scored()) == 7


async def test_a_stop_while_scoring_keeps_what_was_scored():
    Path("slow-jam").touch()
    running = job()
    task = asyncio.create_task(running.run())
    async with asyncio.timeout(20):
        while len(scored()) < 2:
            await asyncio.sleep(0.01)
        running.stop()
        with pytest.warns(CrowdsortWarning, match="not finished"):
            result = await task
    assert isinstance(result.stopped, Interrupted)
    Path("slow-jam").unlink()
    assert (await running.run()).complete
    assert scored() == ["tea", "jam", "jam"]


async def test_a_refused_query_goes_without_and_a_broken_scorer_stops_the_job():
    write_items("refused", "tea")
    with pytest.warns(CrowdsortWarning, match="no prior from Numbers: too long"):
        result = await job().run()
    assert [near_best(query.ids) for query in result.values()] == [False, True]
    write_items("short", "tea")
    with pytest.raises(JudgeError, match="19 values for 20 items"):
        await job().run()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"prior": "simulated:value"}, "only compares pairs"),
        ({"goal": "use_prior = false"}, "prior does not go with goal.use_prior = false"),
        ({"goal": 'kind = "rank"\nuse_prior = false'}, "always uses it"),
        ({"more": 'prior_column = "value"'}, "only one of prior and"),
    ],
)
def test_a_prior_that_cannot_be_used(keys, message):
    with pytest.raises(InputError, match=message):
        job(**keys).plan()


async def test_a_scorer_serves_a_proved_goal_too():
    result = await job(goal='kind = "max"').run()
    assert [(query.ids, query.comparisons) for query in result.values()] == [(BEST[:1], 19)] * 2
    Path("job.ledger-outcomes").unlink()
    assert job(goal='kind = "max"').status().complete


def top_five(use_prior="", budget=""):
    Path("job.toml").write_text(
        f'judge = "simulated:value"\n[goal]\nkind = "top"\nn = 5\n{use_prior}\n'
        f'[input]\nfile = "items.csv"\nprior_column = "value"\n[budget]\n{budget}'
    )
    return Job.load("job.toml")


async def test_a_proved_goal_uses_first_stage_scores_only_when_told_to():
    assert "unused without goal.use_prior" in top_five().plan().read["roles"]["prior"]
    plain = await top_five().run()
    Path("job.toml").write_text(Path("job.toml").read_text().replace('prior_column = "value"', ""))
    Path("job.ledger-outcomes").unlink()
    unscored = await Job.load("job.toml").run()
    assert (unscored.bought, unscored.comparisons) == (0, plain.comparisons)

    Path("job.ledger").unlink()
    assert "unused" not in top_five("use_prior = true").plan().read["roles"]["prior"]
    with pytest.warns(CrowdsortWarning, match="not finished"):
        begun = await top_five("use_prior = true", "comparisons = 20").run()
    guided = await top_five("use_prior = true").run()
    assert [query.ids for query in guided.values()] == [BEST[:5]] * 2
    assert begun.bought + guided.bought == guided.comparisons == 50 < plain.comparisons


def test_a_goal_without_newer_keys_keeps_its_cached_outcomes():
    assert top_five()._config.goal.model_dump_json() == (
        '{"kind":"top","n":5,"position":null,"k":null,"method":null,"max_rounds":null,'
        '"per_item":null,"seed":0}'
    )


@pytest.mark.parametrize("flags", ["--prior-column value", "--prior python:scorer.py:right"])
def test_the_sort_command(flags):
    write_items("tea")
    line = f"sort items.csv --judge simulated:value --top 5 --ledger kept {flags}"
    done = subprocess.run([COMMAND, *line.split()], capture_output=True, text=True)
    assert [json.loads(row)["id"] for row in done.stdout.splitlines()] == BEST[:5]
    assert ": 25 answers in" in done.stderr
    checked = subprocess.run([COMMAND, "verify", "kept"], capture_output=True, text=True)
    assert (checked.returncode, "error 2" in checked.stdout) == (0, True)


def test_a_secret_among_its_options_is_refused():
    with pytest.raises(InputError, match="remove api_key"):
        Job({"prior": {"spec": "x", "options": {"api_key": "k"}}})


def test_the_command():
    def rank(*flags):
        line = [COMMAND, "rank", "items.csv", "--judge", "simulated:value", "--budget", "5"]
        return subprocess.run([*line, *flags], capture_output=True, text=True)

    write_items("tea")
    done = rank("--prior", "python:scorer.py:right", "--query", "tea")
    assert done.returncode == 0, done.stderr
    assert near_best([json.loads(row)["id"] for row in done.stdout.splitlines()])
    assert scored() == ["tea"]
    refused = rank("--prior", "python:scorer.py:right", "--prior-option", "tone=1")
    assert (refused.returncode, "no option 'tone'" in refused.stderr) == (2, True)
    assert "not both" in rank("--prior", "x", "--prior-column", "value").stderr
    code = Path("scorer.py").read_text()
    assert rank(
        "--prior", "python:scorer.py:right", "-o", "scorer.py", "--format", "csv"
    ).returncode
    assert Path("scorer.py").read_text() == code
