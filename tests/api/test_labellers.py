import random
from statistics import fmean

import pytest

import crowdsort
from crowdsort import Diagnostics, Verdict
from crowdsort.jobs import read_answers
from tests.scoring.crowds import Crowd

TEAM = ["careful 1", "careful 2", "careful 3", "random", "first"]


def team(crowd, names=TEAM):
    async def judge(a, b):
        who = crowd.rng.choice(names)
        careless = {"random": float(crowd.rng.random() < 0.5), "first": 1.0}
        return Verdict(careless.get(who, crowd.answer(a, b)), labeller=who)

    return judge


async def both_ways(names, seed):
    crowd = Crowd(50, 3, seed=seed)
    weighed = await crowdsort.rank(crowd.items, team(crowd, names), budget=700)
    plain = await crowdsort.rank(
        crowd.items, crowd.judge, budget=0, answers=weighed, weigh_labellers=False
    )
    assert not plain.diagnostics.weights
    return weighed.diagnostics, crowd.tau(weighed) - crowd.tau(plain)


async def test_careless_labellers_are_found_and_count_for_little():
    reports, gains = zip(*[await both_ways(TEAM, seed) for seed in range(4)], strict=True)
    assert fmean(gains) > 0.025
    weights = Diagnostics.pooled(reports).weights
    assert all(weights[name].interval[0] >= 0.7 for name in TEAM[:3])
    assert all(weights[name].interval[1] <= 0.4 for name in TEAM[3:])
    assert weights["first"].position_bias > 0.4 > 0.15 > abs(weights["random"].position_bias)
    assert "random has the weight" in str(reports[0])
    assert reports[0].as_dict()["weights"]["first"]["weight"] < 0.2


async def test_a_careful_team_loses_nothing():
    reports, gains = zip(*[await both_ways(TEAM[:3], seed) for seed in range(4)], strict=True)
    assert fmean(gains) > -0.005
    assert all(own.weight > 0.85 for report in reports for own in report.weights.values())


async def test_few_answers_leave_a_wide_interval():
    crowd = Crowd(10, 2)
    report = (await crowdsort.rank(crowd.items, team(crowd), budget=25)).diagnostics
    assert all(own.interval[1] - own.interval[0] > 0.4 for own in report.weights.values())


@pytest.mark.parametrize("form", ["file", "tuples", "verdicts", "result"])
async def test_answers_from_elsewhere_keep_their_labellers(tmp_path, form):
    crowd, rng = Crowd(30, 4), random.Random(0)
    said = [
        (a, b, rng.random() < 0.5 if who == "random" else bool(p), who)
        for a, b, p, _ in crowd.votes(900)
        for who in [rng.choice(TEAM[:4])]
    ]
    lines = (f"{a},{b},{a if won else b},{who}" for a, b, won, who in said)
    (tmp_path / "votes.csv").write_text("\n".join(["left,right,label,worker", *lines]))
    answers = {
        "file": read_answers(tmp_path / "votes.csv", crowd.items),
        "tuples": said,
        "verdicts": [(a, b, Verdict(won, labeller=who)) for a, b, won, who in said],
        "result": await crowdsort.rank(crowd.items, crowd.judge, budget=0, answers=said),
    }[form]
    ranking = await crowdsort.rank(crowd.items, crowd.judge, budget=0, answers=answers)
    weights = ranking.diagnostics.weights
    assert weights["random"].weight < 0.25 and weights["careful 1"].weight > 0.85
