"""Randomised max-finding, from "Sorting and Selection with Imprecise Comparisons".

The theorem's constants are a group of 15(c+2)+1 and a sample of ((c+1)/C)·n^(1/3)·ln n, with
C = 4^4/(5e)^5. That sample is the whole input until n is about 14.7 million. The defaults here
are practical instead, so the theorem's 1 - n^-c does not apply to them: their failure rate is
measured, in docs/algorithms.md.
"""

from __future__ import annotations

import random
from collections.abc import Sequence
from math import ceil, log

from crowdsort.algorithms.arguments import check_some, whole
from crowdsort.algorithms.comparator import Comparator
from crowdsort.algorithms.tournament import once, play, round_robin

GROUP_SIZE = 7


def default_sample_size(n: int) -> int:
    """The theorem's n^(1/3)·ln n, with a factor of 1/4 in place of at least 3,600."""
    return max(1, ceil(n ** (1 / 3) * log(max(n, 1)) / 4))


async def sampled_tournament(
    players: Sequence[int],
    compare: Comparator,
    *,
    seed: int = 0,
    group_size: int = GROUP_SIZE,
    sample_size: int | None = None,
) -> list[int]:
    """SampledTournament: a few players, one of them probably within δ of the best.

    Each level samples `sample_size` players, then plays random groups, from which those with
    fewer than (group_size - 2)/4 losses advance. At most (group_size - 1)·n comparisons.
    """
    if whole("group_size", group_size) < 3:
        raise ValueError(f"group_size must be at least 3, not {group_size}: nobody would advance")
    if sample_size is None:
        sample_size = default_sample_size(len(players))
    elif whole("sample_size", sample_size) < 1:
        raise ValueError(f"sample_size must be at least 1, not {sample_size}")
    compare, dice = once(compare), random.Random(whole("seed", seed))
    kept: list[int] = []
    level = list(players)
    while len(level) > max(sample_size, group_size):
        kept += dice.sample(level, sample_size)
        dice.shuffle(level)
        groups = [level[at : at + group_size] for at in range(0, len(level), group_size)]
        level = [
            player
            for beaten in await compare.together(play(group, compare) for group in groups)
            for player, losers in beaten.items()
            if len(beaten) - 1 - len(losers) < (group_size - 2) / 4
        ]
    return list(dict.fromkeys(level + kept))


async def sampled_max(
    players: Sequence[int],
    compare: Comparator,
    *,
    seed: int = 0,
    group_size: int = GROUP_SIZE,
    sample_size: int | None = None,
) -> int:
    """The randomised 3-max: a round-robin of `sampled_tournament`'s players. O(n) comparisons."""
    check_some(len(players))
    compare = once(compare)
    finalists = await sampled_tournament(
        players, compare, seed=seed, group_size=group_size, sample_size=sample_size
    )
    return (await round_robin(finalists, compare))[0]
