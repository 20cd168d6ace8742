import asyncio

import pytest

from tests.algorithms.harness import Recorder


async def test_ties_go_to_each_side_in_turn():
    compare = Recorder(lambda a, b: {1: 0.9, 2: 0.1}.get(a, 0.5))
    assert await compare.winners((player, 0) for player in range(1, 7)) == [1, 0, 3, 0, 5, 0]


async def test_only_the_deepest_branch_counts_and_an_empty_round_does_not():
    compare = Recorder(lambda a, b: 1)

    async def branch(player, rounds):
        for other in range(rounds):
            await compare([(player, other)])
        return player

    await compare([])
    assert await compare.together([branch(10, 1), branch(11, 3)]) == [10, 11]
    await branch(12, 1)
    assert compare.rounds == 4


async def test_a_failing_branch_leaves_no_other_running():
    async def fail():
        raise KeyError

    with pytest.raises(KeyError):
        await Recorder(None).together([asyncio.sleep(60), fail()])
    assert asyncio.all_tasks() == {asyncio.current_task()}
