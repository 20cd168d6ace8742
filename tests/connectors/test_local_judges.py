import collections
import itertools
import math

import numpy as np
import pytest

import crowdsort
from crowdsort import InputError, Item, JudgeError, load_judge
from crowdsort_connectors.replay import ReplayJudge
from crowdsort_connectors.simulated import SimulatedJudge
from tests.judges import descending, shuffled


async def first_wins(judge, items=(1, 0), votes=1000):
    """How often each item wins when it is shown first."""
    ranking = await crowdsort.k_sort(items, judge, votes=votes)
    return [sum(j.p for j in ranking.judgments if j.a == item) / (votes / 2) for item in items]


@pytest.mark.parametrize(
    ("options", "shares"),
    [
        ({}, [1, 0]),
        ({"noise": 1}, [0.731, 0.269]),
        ({"bias": 0.3}, [1, 0.3]),
        ({"delta": 1}, [0.5, 0.5]),
        ({"delta": 0.9}, [1, 0]),
        ({"delta": 1, "close": "wrong"}, [0, 1]),
        ({"delta": 1, "close": "first"}, [1, 1]),
        ({"noise": 1, "probabilities": True}, [0.731, 0.269]),
    ],
)
async def test_the_simulated_judge_errs_as_told(options, shares):
    runs = [await first_wins(SimulatedJudge(**options, seed=seed)) for seed in range(4)]
    assert np.mean(runs, axis=0) == pytest.approx(shares, abs=0.04)


@pytest.mark.parametrize("close", ["random", "wrong", "tie", "first", "adversary"])
async def test_error_two_against_every_kind_of_close_call(close):
    ranking = await crowdsort.k_sort(shuffled(150), SimulatedJudge(delta=10, close=close))
    assert 0 < max(b - a for a, b in itertools.combinations(ranking, 2)) <= 20


async def test_the_adversary_is_dearer_than_an_exact_judge():
    adversary = SimulatedJudge(delta=math.inf, close="adversary")
    hard, easy = [await crowdsort.k_sort(range(200), j) for j in (adversary, SimulatedJudge())]
    assert hard.comparisons > 1.3 * easy.comparisons
    assert hard.error == 2


async def test_simulated_faults_and_prices():
    judge = load_judge("simulated", faults="0.2", price="0.5", latency=0.001)
    retry = crowdsort.Retry(attempts=20, initial=0.001, maximum=0.001)
    ranking = await crowdsort.k_sort(shuffled(30), judge, retry=retry)
    assert (list(ranking), ranking.cost * 2) == (descending(30), ranking.comparisons)
    with pytest.raises(JudgeError, match="simulated fault"):
        await crowdsort.k_sort(shuffled(30), SimulatedJudge(faults=0.5), retry=0)


async def test_simulated_values_come_from_a_column():
    items = [Item("a", "x", fields={" Grade": "1,5"}), Item("b", "x", fields={" Grade": 2})]
    assert (await crowdsort.k_max(items, load_judge("simulated:grade"))).item.id == "b"
    with pytest.raises(InputError, match=r"no column 'mark'.* Grade"):
        await crowdsort.k_sort(items, load_judge("simulated:mark"))
    with pytest.raises(InputError, match="needs a number for 'a'"):
        await crowdsort.k_sort(items, load_judge("simulated"))


@pytest.fixture
def votes(tmp_path):
    rows = ["g,x,y,3,1,1", "g,y,z,2,0,0", "g,z,y,2,0,0", "h,x,y,0,4,0"]
    path = tmp_path / "votes.csv"
    path.write_text("\n".join(["group,left,right,left_wins,right_wins,ties", *rows]))
    return path


async def test_replay_deals_a_rows_votes_and_starts_over(votes):
    ranking = await crowdsort.k_sort("xy", ReplayJudge(votes, group="g"), votes=10)
    for_x = collections.Counter(j.p if j.a == "x" else 1 - j.p for j in ranking.judgments)
    assert for_x == {1: 6, 0: 2, 0.5: 2}


async def test_replay_keeps_the_order_shown_where_it_was_recorded(votes):
    assert await first_wins(ReplayJudge(votes, group="g"), "yz", votes=4) == [1, 1]


async def test_replay_names_what_it_lacks(votes):
    assert list(await crowdsort.k_sort("xy", ReplayJudge(votes), query="h")) == ["y", "x"]
    with pytest.raises(JudgeError, match=r"several groups \(g, h\)"):
        await crowdsort.k_sort("xy", ReplayJudge(votes))
    with pytest.raises(JudgeError, match="no votes on this pair"):
        await crowdsort.k_sort("xz", ReplayJudge(votes))
    with pytest.raises(InputError, match="no votes on the item 'w'"):
        await crowdsort.k_sort("xw", ReplayJudge(votes))


async def test_a_python_judge_gets_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")
    (tmp_path / "by_length.py").write_text("def longer(a, b):\n    return len(a) > len(b)\n")
    items = [Item("1", "ab"), Item("2", "abc"), Item("3", "a")]
    ranking = await crowdsort.k_sort(items, load_judge("python:by_length:longer", price=2))
    assert ([item.id for item in ranking], ranking.cost) == (
        ["2", "1", "3"],
        2 * ranking.comparisons,
    )


@pytest.mark.parametrize(
    ("spec", "message"),
    [("simulatd:x", "did you mean 'simulated'"), ("python:math", "MODULE:FUNCTION"),
     ("python:no_such_module:f", "cannot load"), ("python:math:nothing", "has no 'nothing'"),
     ("replay", "name the file"), ("http://", "must look like")],
)  # fmt: skip
def test_bad_specs(spec, message):
    with pytest.raises(InputError, match=message):
        load_judge(spec)
