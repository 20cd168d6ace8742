"""Sessions on one ledger in PostgreSQL. What they spend is measured by the judge's own bill."""

import asyncio
import contextlib
import json
import signal
import subprocess
import sys
import time
from collections import Counter, namedtuple
from decimal import Decimal
from pathlib import Path

import pytest

from crowdsort import Budget, BudgetExceeded, LedgerError, Session, TransientError
from crowdsort.ledger.opening import open_reader, open_store
from crowdsort.ledger.places import place_of
from crowdsort.ledger.records import Listing, Topic
from crowdsort_connectors.panel import Panel
from tests import postgres
from tests.judges import Office, Spy, descending, until

pytestmark = pytest.mark.timeout(120)

Billed = namedtuple("Billed", "process at question cost")
TOTALS = (
    "SELECT judge, sum(answers), sum(cost), sum(open), sum(held), max(highest), sum(unconfirmed), "
    "bool_or(answered) FROM totals GROUP BY judge ORDER BY judge"
)


@pytest.fixture
def ledger():
    return postgres.shared().ledger()


def spending(ledger):
    with open_reader(place_of(ledger)) as reader:
        (judge,) = reader.judges()
        return reader.spending(judge)


def assert_totals_are_the_records(ledger, server=None):
    server = server or postgres.shared()
    assert server.execute("SELECT count(*) FROM workers", ledger) == [(0,)]
    kept = server.execute(TOTALS, ledger)
    server.execute("SELECT recount()", ledger)
    assert kept == server.execute(TOTALS, ledger) != []


def let_leases_run_out(ledger, process):
    """Rather than wait for that."""
    sql = f"UPDATE workers SET seen = 'epoch' WHERE name LIKE '% process {process.pid}'"
    postgres.shared().execute(sql, ledger)


async def sort(judge, ledger, query, size=10, **options):
    """The ranking, or None if the budget ran out."""
    async with Session(judge, ledger=ledger, **options) as session:
        with contextlib.suppress(BudgetExceeded):
            items = range(size * query, size * (query + 1))
            return await session.k_sort(items, method="round_robin", query=query)
    return None


class Buyers:
    def __init__(self, ledger, bill):
        self._ledger, self._bill, self.started = ledger, bill, []
        bill.touch()

    def start(self, *queries, **settings):
        """A process for each list of queries. They begin together."""
        settings |= {"ledger": self._ledger, "bill": str(self._bill)}
        command, pipe = [sys.executable, "-m", "tests.ledger.buyer"], subprocess.PIPE
        how = {"cwd": Path(__file__).parents[2], "stdin": pipe, "stdout": pipe, "text": True}
        new = [
            subprocess.Popen([*command, json.dumps(settings | {"queries": own})], **how)
            for own in queries
        ]
        self.started += new
        assert [process.stdout.readline() for process in new] == ["ready\n"] * len(new)
        for process in new:
            print(file=process.stdin, flush=True)
        return new

    def outcomes(self, processes):
        said = [line for each in processes for line in each.communicate()[0].splitlines()]
        assert [process.returncode for process in processes] == [0] * len(processes)
        return said

    def bill(self, process=None):
        lines = self._bill.read_text().split("\n")[:-1]
        calls = [Billed(*json.loads(line)) for line in lines]
        return [call for call in calls if process is None or call.process == process.pid]

    def cost(self):
        return sum(Decimal(call.cost) for call in self.bill())


@pytest.fixture
def buyers(ledger, tmp_path):
    yield (buyers := Buyers(ledger, tmp_path / "bill"))
    for process in buyers.started:
        with process:
            process.kill()


# Answers and the cap


def test_processes_that_want_the_same_answers_buy_each_once(ledger, buyers):
    assert buyers.outcomes(buyers.start([0, 1, 2], [2, 1, 0], [1, 3])) == ["sorted"] * 8
    assert len(buyers.bill()) == len({call.question for call in buyers.bill()}) == 4 * 45
    assert spending(ledger)[:2] == (4 * 45, buyers.cost())


@pytest.mark.parametrize("budget", [(200, None), (None, "4")], ids=["comparisons", "money"])
def test_processes_spend_one_cap_and_no_more(ledger, buyers, budget):
    processes = buyers.start([0, 1], [2, 3], [4, 5], budget=budget, size=30, latency=0.05)
    assert buyers.outcomes(processes) == ["out of budget"] * 6
    if budget[0]:
        assert len(buyers.bill()) == 200
    else:
        assert Decimal("3.97") < buyers.cost() <= 4
    assert spending(ledger)[:2] == (len(buyers.bill()), buyers.cost())
    assert_totals_are_the_records(ledger)


@pytest.mark.parametrize("cap", [0, 1, 7, 100])
@pytest.mark.parametrize("unit", ["comparisons", "cost"])
async def test_sessions_spend_even_a_small_cap_to_the_last(ledger, unit, cap):
    judges, budget = [Spy(price=1, cost=1, latency=0.002) for _ in range(4)], Budget(**{unit: cap})
    await asyncio.gather(*(sort(j, ledger, n, budget=budget) for n, j in enumerate(judges)))
    assert sum(judge.billed for judge in judges) == cap


@pytest.mark.parametrize("members", [1, 2], ids=["one judge", "a panel"])
@pytest.mark.parametrize(("count", "cost"), [(40, 300), (100, 201.5), (None, 201.5)])
async def test_sessions_stop_at_whichever_cap_comes_first(ledger, members, count, cost):
    def judge():
        own = [Spy(price=3, cost=3, latency=0.002, identity=f"spy {n}") for n in range(members)]
        spies.extend(own)
        return Panel(own) if own[1:] else own[0]

    spies, budget = [], Budget(count, cost)
    await asyncio.gather(*(sort(judge(), ledger, n, budget=budget) for n in range(4)))
    assert sum(spy.billed for spy in spies) == (40 * 3 * members if count == 40 else 201)


@pytest.mark.parametrize(("cap", "billed"), [(1, 3), (10, 9), (100, 99)])
async def test_only_one_of_all_the_sessions_asks_at_an_unknown_price(ledger, cap, billed):
    judges = [Spy(cost=3, latency=0.02) for _ in range(4)]
    await asyncio.gather(
        *(sort(j, ledger, n, budget=Budget(cost=cap)) for n, j in enumerate(judges))
    )
    assert sum(judge.billed for judge in judges) == billed


@pytest.mark.parametrize("budget", [Budget(100), Budget(cost=200)], ids=["comparisons", "money"])
async def test_batches_stay_within_one_cap_while_they_are_out(ledger, budget):
    (office := Office(price=2)).working = False
    calls = asyncio.gather(*(sort(office, ledger, n, budget=budget) for n in range(4)))
    await until(lambda: len(office.submitted) >= 100)
    await asyncio.sleep(0.5)
    office.working = True
    await calls
    assert len(office.submitted) == len(set(office.submitted)) == 100
    assert spending(ledger)[:4] == (100, 200, 0, 0)


async def test_a_batch_in_a_panel_gets_its_money_when_no_more_decisions_can_begin(ledger):
    panel = Panel([Spy(price=1), office := Office(price=1)])
    await sort(panel, ledger, 0, budget=Budget(30, 100))
    assert len(office.submitted) == 30


async def test_a_cap_that_has_room_for_all_splits_no_batch(ledger):
    office, budget = Office(price=2), Budget(180, 360)
    assert all(await asyncio.gather(*(sort(office, ledger, n, budget=budget) for n in range(4))))
    assert list(map(len, office.batches)) == [45] * 4


async def test_a_batch_is_not_kept_back_for_a_query_that_another_session_has(ledger):
    (slow := Office()).working = False
    first = asyncio.create_task(sort(slow, ledger, 0))
    await until(lambda: slow.submitted)
    async with Session(office := Office(), ledger=ledger) as session:
        same = asyncio.create_task(session.k_sort(range(10), method="round_robin", query=0))
        await asyncio.wait_for(session.k_sort(range(10, 20), method="round_robin", query=1), 10)
        slow.working = True
        assert list(await same) == list(await first) == descending(10)
    assert len(office.submitted) == 45


async def test_a_session_that_is_open_and_idle_keeps_none_of_the_cap(ledger):
    first, second = Spy(), Spy()
    async with Session(first, ledger=ledger, budget=60) as session:
        await session.k_sort(range(5), method="round_robin")
        await sort(second, ledger, 1, size=20, budget=60)
    assert (first.calls, second.calls) == (10, 50)


# The rate, and pauses


def test_processes_keep_to_one_rate(buyers):
    assert buyers.outcomes(buyers.start([0], [1], [2], rate=50)) == ["sorted"] * 3
    starts = sorted(call.at for call in buyers.bill())
    # A process may be held up between its turn and its call, so a second may get one from each.
    assert min(last - first for first, last in zip(starts, starts[53:], strict=False)) > 1


async def test_a_pause_that_one_session_is_given_holds_for_all(ledger):
    def refuse(number, question):
        if all(judge.calls >= 3 for judge in judges) and not refused:
            refused.append(time.monotonic())
            raise TransientError("slow down", retry_after=2)

    refused, judges = [], [Spy(refuse, latency=0.05), Spy(latency=0.05)]
    calls = [sort(judge, ledger, n, concurrency=1) for n, judge in enumerate(judges)]
    both = asyncio.gather(*calls)
    await until(lambda: refused)
    await asyncio.sleep(0.5)
    await sort(late := Spy(), ledger, 2)
    assert all(await both)
    after = [start - refused[0] for start in judges[1].starts + late.starts]
    assert not [seconds for seconds in after if 0.5 < seconds < 2]
    assert max(judges[1].starts) > refused[0] + 2


# Failures


async def test_killed_processes_lose_no_answer_and_what_they_sent_stays_charged(ledger, buyers):
    settings = {"size": 20, "budget": (None, "9"), "concurrency": 4}
    survivor, *doomed = buyers.start([0, 1, 2], [1, 0], [2, 1], latency=0.02, **settings)
    for kills, process in enumerate(doomed, 1):
        await until(lambda kills=kills: len(buyers.bill()) > 60 * kills)
        process.kill()
        process.wait()
        let_leases_run_out(ledger, process)
    assert "out of budget" in buyers.outcomes([survivor])
    postgres.shared().execute("SELECT remove_dead()", ledger)  # if the survivor has not
    spent = spending(ledger)
    assert spent.cost - spent.unconfirmed <= buyers.cost() <= spent.cost <= 9
    assert len(buyers.bill()) - spent.answers <= 2 * 4
    assert_totals_are_the_records(ledger)


async def test_a_frozen_process_that_has_lost_its_lease_neither_writes_nor_spends(ledger, buyers):
    settings = {"size": 20, "budget": (None, "2"), "concurrency": 4}
    (frozen,) = buyers.start([0], latency=0.05, **settings)
    await until(lambda: len(buyers.bill()) > 20)
    frozen.send_signal(signal.SIGSTOP)
    await asyncio.sleep(4.1)  # the least for which it trusts its lease
    let_leases_run_out(ledger, frozen)
    assert buyers.outcomes(buyers.start([0], **settings)) == ["out of budget"]
    before = buyers.bill(), spending(ledger)
    frozen.send_signal(signal.SIGCONT)
    assert buyers.outcomes([frozen]) == ["out of budget"]
    assert (buyers.bill(), spending(ledger)) == before
    assert buyers.cost() <= spending(ledger).cost <= 2
    assert_totals_are_the_records(ledger)


async def test_a_worker_that_has_been_removed_cannot_write(ledger):
    store, topic = await open_store(place_of(ledger), 1), Topic("t", "j", "judge", None, True)
    await store.claim(topic)
    postgres.shared().execute(f"SELECT remove({store.worker})", ledger)
    with pytest.raises(LedgerError, match="left to others"):
        await store.write([(topic, Listing(0, b"item", "item"))])
    await store.close()
    assert postgres.shared().execute("SELECT count(*) FROM items", ledger) == [(0,)]


async def test_a_session_that_was_taken_for_dead_begins_again_and_finishes(ledger):
    judge = Spy(price=1, latency=0.02)
    call = asyncio.create_task(sort(judge, ledger, 0, concurrency=2, budget=Budget(cost=49)))
    await until(lambda: judge.calls > 10)
    postgres.shared().execute("SELECT remove(id) FROM workers", ledger)
    assert list(await call) == descending(10)
    assert judge.calls <= spending(ledger).cost <= 49


async def test_sessions_ride_out_a_restart_of_the_database_and_buy_nothing_twice():
    with postgres.Server() as server:
        ledger, judges = server.ledger(), [Spy(price=1, latency=0.02) for _ in range(2)]
        options = {"size": 15, "concurrency": 2, "budget": Budget(cost=210)}
        calls = asyncio.gather(*(sort(j, ledger, n, **options) for n, j in enumerate(judges)))
        await until(lambda: all(judge.calls > 10 for judge in judges))
        await asyncio.to_thread(server.stop)
        await asyncio.sleep(0.3)
        asked = [judge.calls for judge in judges]
        await asyncio.sleep(1)
        assert [judge.calls for judge in judges] == asked
        await asyncio.to_thread(server.start)
        assert all(await calls)
        times = Counter(question.id for judge in judges for question in judge.asked)
        assert (len(times), set(times.values())) == (210, {1})
        assert (spending(ledger).cost, spending(ledger).unconfirmed) == (210, 0)
        assert_totals_are_the_records(ledger, server)
