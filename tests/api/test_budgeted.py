import random
import threading
from collections import Counter
from decimal import Decimal
from statistics import fmean

import pandas
import pytest

import crowdsort
from crowdsort import TIE, Budget, CrowdsortWarning, InputError, Item, JudgeError, NoAnswer, Verdict
from crowdsort.jobs import read_answers
from crowdsort.scoring import gaussian
from crowdsort.scoring.planner import Planner
from crowdsort.scoring.schedule import planned_rounds
from tests.judges import Office, Spy, descending, fail_at, shuffled
from tests.scoring.crowds import Crowd, exact, fixed_noise

pytestmark = pytest.mark.filterwarnings("error")


def noisy(number, question):
    """A crowd whose answer depends only on the question."""
    return question.a - question.b + random.Random(question.id).gauss(0, 8) > 0


def questions(spy):
    return sorted((q.a, q.b, q.vote) for q in spy.asked)


@pytest.fixture(params=["dense", "sparse"])
def either_form(request, monkeypatch):
    monkeypatch.setattr(gaussian, "DENSE", 0 if request.param == "sparse" else gaussian.DENSE)


async def test_it_spends_the_budget_and_beats_random_pairs(either_form):
    gains = []
    for seed in range(4):
        crowd = Crowd(60, 4, bias=1, seed=seed)
        ranking = await crowdsort.rank(crowd.items, crowd.judge, budget=300)
        assert ranking.complete and ranking.comparisons == len(crowd.asked) == 300
        assert ranking.rounds == planned_rounds(60, 300)
        assert list(ranking.scores) == sorted(ranking.scores, reverse=True)
        blind = [crowdsort.Judgment(*vote[:3]) for vote in crowd.votes(300)]
        chance = await crowdsort.rank(crowd.items, crowd.judge, budget=0, answers=blind)
        gains.append(crowd.tau(ranking) - crowd.tau(chance))
    assert fmean(gains) > 0.03


@pytest.mark.parametrize("n", [0, 1, 2, 3, 8, 40])
async def test_an_exact_judge_gives_the_exact_order_and_stops_early(n, either_form):
    ranking = await crowdsort.rank(shuffled(n), exact, budget=10_000)
    assert list(ranking) == descending(n)
    assert ranking.comparisons <= 8 * n


async def test_a_confident_but_uncalibrated_judge_gives_the_exact_order():
    ranking = await crowdsort.rank(
        range(25), Spy(lambda _, q: 0.8 if q.a > q.b else 0.2), budget=999
    )
    assert list(ranking) == descending(25) and ranking.comparisons < 300


async def test_a_judge_of_a_few_levels_stops_once_they_are_found():
    spy = Spy(lambda _, q: TIE if q.a // 10 == q.b // 10 else None)
    ranking = await crowdsort.rank(range(30), spy, budget=5000)
    assert [item // 10 for item in ranking] == [2] * 10 + [1] * 10 + [0] * 10
    assert spy.calls < 300


@pytest.mark.parametrize(("answer", "word"), [(True, "shown first"), (TIE, "tied")])
async def test_a_judge_with_one_answer_is_soon_given_up(answer, word):
    with pytest.warns(CrowdsortWarning, match=word):
        ranking = await crowdsort.rank(range(30), Spy(lambda *_: answer), budget=5000)
    assert ranking.comparisons < 200


async def test_a_judge_that_never_varies_is_hardly_asked_again():
    judge = fixed_noise(4)
    await crowdsort.rank(range(12), judge, budget=5000)
    assert len(judge.asked) - len(set(judge.asked)) <= 24


async def test_a_crowd_is_asked_again_where_it_is_close():
    crowd = Crowd(4)
    crowd.truth = [0, 3, 3.1, 6]
    await crowdsort.rank(crowd.items, crowd.judge, budget=300)
    (pair, times), *_ = Counter(map(frozenset, crowd.asked)).most_common()
    assert pair == {1, 2} and times > 100


@pytest.mark.parametrize("most", [1, 2, 5])
async def test_rounds_are_capped_and_the_budget_still_spent(most, either_form):
    crowd = Crowd(40, 3)
    ranking = await crowdsort.rank(crowd.items, crowd.judge, budget=240, max_rounds=most)
    assert (ranking.rounds, ranking.comparisons) == (most, 240)
    assert crowd.tau(ranking) > 0.65


async def test_top_spends_on_the_head(either_form):
    crowd = Crowd(80, 3)
    ranking = await crowdsort.rank(crowd.items, crowd.judge, budget=300, top=5)
    best = sorted(crowd.items, key=crowd.truth.__getitem__)[-16:]
    assert len(ranking) == len(ranking.scores) == 5 and set(ranking) <= set(best)
    assert sum(item in best for pair in crowd.asked for item in pair) > 270
    assert list(await crowdsort.rank(shuffled(50), exact, top=3, budget=900)) == [49, 48, 47]


async def test_a_prior_helps_and_a_backward_one_fades():
    taus = Counter()
    for seed in range(3):
        for name, sign, budget in (("none", 0, 80), ("good", 1, 80), ("backward", -1, 400)):
            crowd = Crowd(40, 2, seed=seed)
            prior = [sign * (value + crowd.rng.gauss(0, 1.5)) for value in crowd.truth]
            ranking = await crowdsort.rank(crowd.items, crowd.judge, budget=budget, prior=prior)
            taus[name] += crowd.tau(ranking) / 3
    assert taus["good"] > taus["none"] + 0.05 and taus["backward"] > 0.75


async def test_too_small_a_budget_warns_and_widens_the_errors():
    with pytest.warns(CrowdsortWarning, match="20 of 40 were never compared"):
        ranking = await crowdsort.rank(range(40), exact, budget=10)
    seen = {item for answer in ranking.judgments for item in (answer.a, answer.b)}
    errors = dict(zip(ranking, ranking.stderr, strict=True))
    assert min(errors[item] for item in set(ranking) - seen) > max(errors[item] for item in seen)
    with pytest.warns(CrowdsortWarning, match="too small"):
        ranking = await crowdsort.rank("abc", exact, budget=0, prior={"a": 1, "b": 9, "c": 5})
    assert list(ranking) == ["b", "c", "a"]


async def test_an_earlier_sort_is_used_free_and_never_counted_twice(tmp_path):
    items, ledger = [{"n": n} for n in shuffled(30)], tmp_path / "ledger"
    spy = Spy(lambda _, q: q.a["n"] > q.b["n"])
    earlier = await crowdsort.k_sort(items, spy, ledger=ledger)
    copies = [dict(item) for item in items]
    given = await crowdsort.rank(copies, spy, budget=0, answers=earlier)
    assert (list(given), given.comparisons) == (list(earlier), 0)
    assert (await crowdsort.rank(copies, spy, budget=0, answers=given)).scores == given.scores
    both = await crowdsort.rank(
        items, spy, budget=earlier.comparisons, answers=earlier, ledger=ledger
    )
    assert both.stderr == pytest.approx(given.stderr, rel=1e-3)


async def test_a_file_of_votes(tmp_path):
    path, items = tmp_path / "votes.csv", [Item(name, name * 2) for name in "cab"]
    path.write_text("left,right,left_wins,right_wins\na,b,9,1\nb,c,8,2\nc,z,5,0\n")
    with pytest.warns(CrowdsortWarning, match="not among the items.*z"):
        answers = read_answers(path, items)
    ranking = await crowdsort.rank(items, exact, budget=0, answers=answers)
    assert [item.id for item in ranking] == ["a", "b", "c"]
    with pytest.raises(InputError, match="no votes about two of the items"):
        read_answers(path, ["x", "y"])
    path.write_text("group,left,right,winner\n1,a,b,left\n2,a,b,right\n")
    with pytest.raises(InputError, match="2 groups"):
        read_answers(path, items)
    assert read_answers(path, "ab", group="2") == [("a", "b", 0.0)]
    path.write_text("left,right,winner\ne\u0301,b,tie\n", encoding="utf-8")
    assert read_answers(path, "éb") == [("é", "b", 0.5)]


async def test_a_resumed_job_asks_what_an_unbroken_one_does(tmp_path, either_form):
    whole, ledger = Spy(noisy), tmp_path / "ledger"
    expected = await crowdsort.rank(range(30), whole, budget=150)
    failing = Spy(lambda n, q: fail_at({70}, ValueError())(n, q) or noisy(n, q))
    with pytest.raises(JudgeError) as caught:
        await crowdsort.rank(range(30), failing, budget=150, ledger=ledger)
    assert len(caught.value.partial) == 30 and not caught.value.partial.complete
    resumed = Spy(noisy)
    for _ in range(2):
        ranking = await crowdsort.rank(range(30), resumed, budget=150, ledger=ledger)
        assert (list(ranking), ranking.scores) == (list(expected), expected.scores)
        assert failing.answered + resumed.calls == 150
    more = await crowdsort.rank(range(30), resumed, budget=200, ledger=ledger)
    assert more.comparisons == failing.answered + resumed.calls == 200
    with pytest.warns(CrowdsortWarning, match="200 answers already bought"):
        await crowdsort.rank(range(30), resumed, budget=100, ledger=ledger)


async def test_a_partial_result_keeps_the_prior():
    with pytest.raises(JudgeError) as caught:
        await crowdsort.rank(range(5), Spy(fail_at(range(9), ValueError())), prior=float)
    assert list(caught.value.partial) == descending(5)


async def test_questions_depend_on_the_seed_and_not_on_input_order_or_timing():
    spies = Spy(noisy), Spy(noisy, latency=lambda q: random.random() / 1000), Spy(noisy)
    for spy, items, seed in zip(
        spies, (range(20), shuffled(20), range(20)), (0, 0, -1), strict=True
    ):
        await crowdsort.rank(items, spy, budget=100, seed=seed)
    assert questions(spies[0]) == questions(spies[1]) != questions(spies[2])


@pytest.mark.parametrize("most", [None, 1, 3])
async def test_a_money_budget_is_spent_and_not_passed(most):
    spy = Spy(lambda n, q: Verdict(noisy(n, q), "0.01"), cost="0.01")
    ranking = await crowdsort.rank(range(20), spy, budget=Budget(cost="2.505"), max_rounds=most)
    assert ranking.complete and ranking.cost == spy.billed == Decimal("2.50")
    assert most is None or ranking.rounds == most


async def test_no_budget_or_a_free_judge_gets_ten_an_item():
    assert (await crowdsort.rank(range(20), Spy(noisy))).comparisons == 200
    free = Spy(noisy, cost="0", price="0")
    assert (await crowdsort.rank(range(20), free, budget=Budget(cost=1))).comparisons == 200


@pytest.mark.filterwarnings("ignore::crowdsort.CrowdsortWarning")
async def test_a_job_ended_by_seconds_returns_and_goes_on_next_time(tmp_path):
    spy, options = (
        Spy(noisy, latency=0.05),
        {"budget": Budget(seconds=0.7), "ledger": tmp_path / "l"},
    )
    first = await crowdsort.rank(range(30), spy, **options)
    second = await crowdsort.rank(range(30), spy, **options)
    assert first.complete and first.comparisons < second.comparisons == spy.calls


async def test_calls_share_a_sessions_budget():
    spy = Spy(noisy)
    async with crowdsort.Session(spy, budget=250) as session:
        first = await session.rank(range(20), budget=100)
        second = await session.rank(range(20, 40))
    assert (first.comparisons, second.comparisons, spy.calls) == (100, 150, 250)


async def test_both_orders_and_votes_apply():
    spy = Spy(noisy)
    await crowdsort.rank(range(20), spy, budget=240, votes=2, both_orders=True)
    shown = Counter((q.a, q.b) for q in spy.asked)
    assert spy.calls == 240 and all(n % 2 == 0 and shown[b, a] == n for (a, b), n in shown.items())


async def test_an_item_that_is_always_refused_does_not_eat_the_budget():
    def script(number, question):
        if 0 in (question.a, question.b):
            raise NoAnswer("no", final=True)
        return noisy(number, question)

    with pytest.warns(CrowdsortWarning, match="got no answer.*1 of 40"):
        ranking = await crowdsort.rank(range(40), Spy(script), budget=200, set_aside=True)
    assert len(ranking.set_aside) < 10


async def test_a_batch_judge_gets_whole_rounds():
    office = Office()
    ranking = await crowdsort.rank(range(30), office, budget=120, max_rounds=3)
    assert [len(batch) for batch in office.batches] == [40, 40, 40] and ranking.rounds == 3


async def test_planning_is_off_the_event_loop(monkeypatch):
    threads, plan = set(), Planner.plan
    monkeypatch.setattr(
        Planner, "plan", lambda *a, **k: threads.add(threading.current_thread()) or plan(*a, **k)
    )
    await crowdsort.rank(range(10), exact)
    assert threads and threading.current_thread() not in threads


def test_blocking_forms_and_equal_items():
    assert list(crowdsort.sync.rank([2, 1, 2, 3], exact)) == [3, 2, 2, 1]
    with crowdsort.sync.Session(exact) as session:
        assert list(session.rank([[1], [3], [2]], top=9)) == [[3], [2], [1]]
        assert session.audit(range(9), size=30).answers == 30


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"top": 0}, ValueError, "top must be at least 1"),
        ({"max_rounds": 1.5}, TypeError, "max_rounds must be a whole"),
        ({"prior": [1, 2]}, ValueError, "2 values for 3 items"),
        ({"prior": [1, "2", 3]}, TypeError, "prior for '1' must be a number"),
        ({"prior": [1, 2, float("inf")]}, ValueError, "finite"),
        ({"prior": {"x": 1}}, ValueError, "none of the items"),
        ({"answers": "votes.csv"}, TypeError, "read_answers"),
        ({"answers": [(0, 1)]}, TypeError, r"\(a, b, answer\)"),
        ({"answers": [(0, 1, 1.5)]}, ValueError, "answer 1 of answers"),
        ({"answers": [(7, 8, True)]}, ValueError, "none of the 1 answers"),
        ({"items": pandas.DataFrame({"text": ["a", "b"]})}, TypeError, "DataFrame"),
    ],
)
async def test_bad_arguments_are_refused_before_anything_is_spent(options, error, message):
    spy = Spy()
    with pytest.raises(error, match=message):
        await crowdsort.rank(judge=spy, **{"items": range(3), **options})
    assert spy.calls == 0
