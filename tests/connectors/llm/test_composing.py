"""Panels and cascades, through the whole engine."""

import asyncio
from decimal import Decimal

import pytest

from crowdsort import (
    TIE,
    Budget,
    BudgetExceeded,
    InputError,
    JudgeError,
    NoAnswer,
    Verdict,
    load_judge,
    named,
    rank,
)
from crowdsort.plugin import Judge, Pending, Question
from crowdsort_connectors.cascade import Cascade
from crowdsort_connectors.panel import Panel
from tests.connectors.llm.common import best_first, billed, docs, sort, until
from tests.connectors.llm.fake import items_of, prompt_of

ALL_PAIRS = {"method": "round_robin"}


def scripted(scripts, asked):
    """A judge for each script, which holds its answers in turn; None is no answer."""

    def member(index, script):
        answers = iter(script)

        async def judge(a, b):
            asked.append(index)
            if (answer := next(answers)) is None:
                raise NoAnswer("pass", final=True)
            return answer

        return named(judge, f"member {index}")

    return [member(index, script) for index, script in enumerate(scripts)]


@pytest.mark.parametrize(
    ("votes", "quorum", "p", "calls"),
    [
        ([True, True, False], None, 1, 2),
        ([0.9, 0.4, 0.45], None, 1 / 3, 3),
        ([None, False, False], None, 0, 3),
        ([TIE, True, True], None, 5 / 6, 3),
        ([True, False], None, 0.5, 2),
        ([True, False, TIE], None, 0.5, 3),
        ([True, True, False], 3, 0.5, 3),
        ([True, False, None], 3, 0.5, 3),
        ([None, False, True], 1, 0, 2),
        ([True, False, False, True, True], None, 0.6, 5),
        ([True, False, True, False], 2, 2 / 3, 3),
    ],
)
async def test_a_panel_asks_until_a_quorum_agrees_or_cannot(votes, quorum, p, calls):
    asked = []
    ranking = await sort(Panel(scripted([[vote] for vote in votes], asked), quorum=quorum))
    assert (ranking.comparisons, ranking.judgments[0].p) == (1, pytest.approx(p))
    assert sorted(asked) == list(range(calls))


@pytest.mark.parametrize("votes", [[True, False, None], [None, None, True], [True, None]])
async def test_a_panel_that_silence_keeps_from_a_quorum_gives_no_answer(votes):
    with pytest.raises(JudgeError, match=r"no quorum of 2 \(member \d: pass"):
        await sort(Panel(scripted([[vote] for vote in votes], [])))


@pytest.mark.parametrize(
    ("cheap", "options", "passed"),
    [
        ([0.9, 0.1], {}, []),
        ([0.8, 0.2], {}, []),
        ([0.2, 0.8], {}, []),
        ([0.7], {}, ["unsure"]),
        ([TIE], {}, ["unsure"]),
        ([0.9, 0.3], {}, ["unsure"]),
        ([True, True], {}, ["order-dependent"]),
        ([None], {}, ["no answer"]),
        ([True, None], {}, ["no answer"]),
        ([0.7], {"confidence": 0.6, "check_order": False}, []),
    ],
)
async def test_a_cascade_passes_on_only_what_the_cheap_judge_leaves_open(cheap, options, passed):
    asked = []
    (judgment,) = (await sort(Cascade(scripted([cheap, [0.55]], asked), **options))).judgments
    assert asked == [0] * len(cheap) + [1] * len(passed)
    assert judgment.p == pytest.approx(0.55 if passed else cheap[0])
    assert judgment.details == {"decided_by": f"member {len(passed)}", "passed_on": passed}


class Witness(Judge):
    """Keeps its questions. It is right with the given confidence."""

    def __init__(self, name, confidence=1.0):
        self._name, self._confidence, self.asked = name, confidence, []

    @property
    def identity(self):
        return self._name

    async def ask(self, question):
        self.asked.append(question)
        p = self._confidence if question.a > question.b else 1 - self._confidence
        return Verdict(p, cost="0.01")


@pytest.mark.parametrize("options", [{"votes": 2}, {"votes": 3}, {"both_orders": True}])
async def test_each_vote_of_a_cascade_has_its_own_answer_and_order_check(options):
    cheap = Witness("cheap")
    ranking = await sort(Cascade([cheap, Witness("dear")]), **options)
    votes = ranking.comparisons
    assert sorted(question.vote for question in cheap.asked) == list(range(2 * votes))
    assert sum(question.a == "doc 1" for question in cheap.asked) == votes > 1
    assert sum(judgment.cost for judgment in ranking.judgments) == ranking.cost


async def test_each_repeat_in_rank_has_its_own_answers():
    jurors = [Witness("one"), Witness("two")]
    ranking = await rank(docs(3), Cascade([Panel(jurors), Witness("chief")]), budget=12)
    assert ranking.comparisons > 3
    assert [len(juror.asked) for juror in jurors] == [2 * ranking.comparisons] * 2


async def test_a_judge_seated_in_two_places_gives_each_vote_one_answer():
    cheap = Witness("cheap", 0.6)
    await sort(Cascade([cheap, Panel([cheap, Witness("dear")])]), votes=3)
    assert sorted(question.vote // 2 for question in cheap.asked) == [0, 1, 2]


@pytest.mark.parametrize("compose", [Panel, Cascade])
async def test_a_member_asked_one_way_is_asked_as_it_would_be_alone(compose, tmp_path):
    people = Witness("people")
    judge = compose([Witness("unsure", 0.6), people])
    options = {"votes": 3, "ledger": tmp_path / "job.ledger"}
    await sort(judge, **options)
    assert len({question.panel for question in people.asked}) == 1
    await sort(people, **options)
    assert len(people.asked) == 3


async def test_a_members_failure_stops_the_job_and_is_no_reason_to_pay_another(openai, anthropic):
    openai.rule = lambda _: openai.error(401, "bad key")
    with pytest.raises(JudgeError, match="key was refused"):
        await sort(Cascade([openai.judge(), anthropic.judge()]), docs(5))
    assert not anthropic.heard
    with pytest.raises(JudgeError, match="key was refused"):
        await sort(Panel([anthropic.judge(), openai.judge()]), docs(5))


def close_calls_go_to_the_first(server):
    def rule(body):
        a, b = (int(item.split()[1]) for item in items_of(body))
        return server.says("A") if abs(a - b) == 1 else None

    server.rule = rule


async def test_a_cascade_has_one_budget_and_buys_nothing_twice(openai, anthropic, tmp_path):
    close_calls_go_to_the_first(openai)
    options = {"ledger": tmp_path / "job.ledger", **ALL_PAIRS}
    cascade = Cascade([openai.judge(), anthropic.judge()])
    with pytest.raises(BudgetExceeded):
        await sort(cascade, docs(8), budget=Budget(cost="0.0035"), **options)
    assert anthropic.requests and billed(openai) + billed(anthropic) <= Decimal("0.0035")
    ranking = await sort(cascade, docs(8), budget=Budget(cost=1), **options)
    assert (list(ranking), ranking.comparisons) == (best_first(docs(8)), 28)
    assert (len(openai.requests), len(anthropic.requests)) == (2 * 28, 7)
    assert ranking.cost == billed(openai) + billed(anthropic)


async def test_an_unpriced_member_refuses_a_money_budget(openai):
    with pytest.raises(InputError, match="openai:mine"):
        await sort(Panel([openai.judge(), openai.judge("mine")]), budget=Budget(cost=1))


class People(Judge):
    """Simulated people, who answer once `present`."""

    identity = "people"

    def __init__(self):
        self.posted, self.present = [], False

    def quote(self, question):
        return Decimal("0.05")

    async def ask(self, question):
        self.posted.append(question)
        return Pending(question.id)

    async def collect(self, posted):
        questions = [each.question for each in posted if self.present]
        return {q.id: Verdict(q.a > q.b, labeller="labeller-1") for q in questions}


async def test_a_cascade_from_batches_to_people_outlives_a_restart(openai, tmp_path):
    close_calls_go_to_the_first(openai)
    people = People()
    cascade = Cascade([openai.judge(batch=True), people])
    options = {"ledger": tmp_path / "job.ledger", **ALL_PAIRS}
    job = asyncio.create_task(sort(cascade, docs(6), **options))
    await until(lambda: len(people.posted) == 5)
    job.cancel()
    await asyncio.wait([job])
    people.present = True
    ranking = await sort(cascade, docs(6), **options)
    assert (list(ranking), len(people.posted), len(openai.batches)) == (best_first(docs(6)), 5, 2)
    assert sum(j.labeller == "labeller-1" for j in ranking.judgments) == 5
    assert ranking.cost == billed(openai) / 2 + Decimal("0.25")


async def test_a_split_panel_can_be_passed_on():
    asked = []
    *jurors, chief = scripted([[True], [False], [True], [False]], asked)
    ranking = await sort(Cascade([Panel(jurors), chief], check_order=False))
    assert (ranking.judgments[0].p, sorted(asked)) == (0, [0, 1, 2, 3])


async def test_members_come_as_specs_tables_or_json_and_share_the_criterion(openai, monkeypatch):
    monkeypatch.setenv("OPENAI_BASE_URL", openai.url)
    table = [{"spec": "openai:b", "by": "depth"}, "openai:a"]
    judges = [
        load_judge("panel:openai:a, openai:b:8b", by="wit", quorum="2"),
        load_judge("panel", members=table, by="wit"),
        load_judge("cascade", members='["openai:c", "python:operator:gt"]', by="wit"),
    ]
    for judge in judges:
        await sort(judge)
    seen = {(body["model"], "criterion: wit" in prompt_of(body)) for body in openai.requests}
    assert seen == {("a", True), ("b:8b", True), ("b", False), ("c", True)}
    assert judges[0].name == "panel(openai:a, openai:b:8b)"
    assert "criterion: wit" in judges[2].preview(Question(id="q", a="1", b="2"))


GT = "python:operator:gt"


@pytest.mark.parametrize(
    ("spec", "options", "fault"),
    [
        ("panel", {}, "two judges or more"),
        (f"cascade:{GT}", {}, "two judges or more"),
        (f"panel:{GT},{GT}", {"quorum": 3}, "from 1 to 2"),
        (f"cascade:{GT},{GT}", {"confidence": 0.5}, "above 0.5"),
        (f"panel:{GT}", {"members": [GT]}, "not both"),
        ("panel", {"members": [GT, {"model": "x"}]}, "must be a spec"),
        ("panel", {"members": "[1, 2]"}, "must be a spec"),
        ("panel", {"members": "[nope"}, "not a JSON list"),
        (f"panel:{GT},opnai:x", {}, "did you mean 'openai'"),
    ],
)
def test_a_composite_that_cannot_work_is_refused(spec, options, fault):
    with pytest.raises(InputError, match=fault):
        load_judge(spec, **options)
