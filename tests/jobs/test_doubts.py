"""A job blames its judge only for what most queries show."""

import warnings

import pytest

from crowdsort.jobs import Job

GOALS = [{"kind": "sort"}, {"kind": "rank", "per_item": 6}]
GOALS.append(GOALS[1] | {"learn_together": True})


async def told(goal, queries, useless):
    """Each warning, with the answers that had been bought by then."""
    rows = [
        {"qid": f"q{q}", "query": str(q), "text": str(n)} for q in range(queries) for n in range(16)
    ]
    asked, said = [], []

    async def judge(a, b, query):
        asked.append(query)
        return useless(int(query), a, b) or int(a.text) > int(b.text)

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: said.append((str(message), len(asked)))
        result = await Job({"goal": goal, "limits": {"queries": 2}}, data=rows, judge=judge).run()
    return said, result.comparisons


@pytest.mark.parametrize("goal", GOALS)
async def test_a_few_useless_queries_are_named_and_the_judge_is_not_blamed(goal):
    [(message, _)], _ = await told(goal, 8, lambda query, a, b: query == 3)
    assert "say little on 1 of the 8 queries just finished: 'q3'" in message


@pytest.mark.parametrize("goal", GOALS)
async def test_a_good_judge_gets_no_warning(goal):
    assert (await told(goal, 4, lambda query, a, b: False))[0] == []


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("queries", [1, 3])
async def test_a_useless_judge_is_told_of_once(goal, queries):
    [(message, _)], _ = await told(goal, queries, lambda query, a, b: True)
    assert "goes by position" in message and ("3 of the 3" in message) == (queries == 3)


@pytest.mark.parametrize("goal", GOALS[:2])
async def test_a_long_job_says_so_while_there_is_money_to_save(goal):
    [(message, bought)], whole = await told(goal, 40, lambda query, a, b: True)
    assert "goes by position" in message and bought < whole / 2
