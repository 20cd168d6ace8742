"""Both vendors' batch APIs, through the whole engine."""

import asyncio
import sys
from decimal import Decimal

import pytest

import crowdsort
from crowdsort import Budget, BudgetExceeded, JudgeError
from tests.connectors.llm.common import best_first, billed, docs, sort, until
from tests.connectors.llm.fake import KEY, Batch, Raw, items_of

ALL_PAIRS = {"method": "round_robin"}
RANKED = best_first(docs(5))


def sizes(vendor):
    return [len(batch.lines) for batch in vendor.batches]


async def abandon(vendor, ledger, items):
    """Start a job, and leave it once its batch is running."""
    vendor.hold_batches = True
    job = asyncio.create_task(sort(vendor.judge(batch=True), items, ledger=ledger, **ALL_PAIRS))
    await until(lambda: vendor.batches and vendor.batches[-1].id in vendor.heard[-1].path)
    job.cancel()
    await asyncio.wait([job])
    vendor.hold_batches = False


async def test_three_rounds_of_many_rankings_are_three_batches_at_half_price(vendor):
    lists = [docs(40 + n, start=100 * n) for n in range(3)]
    async with crowdsort.Session(vendor.judge(batch=True)) as session:
        rankings = await asyncio.gather(
            *(session.k_sort(items, max_rounds=3, query=items[0]) for items in lists)
        )
    assert [list(ranking) for ranking in rankings] == [best_first(items) for items in lists]
    assert len(vendor.batches) == 3
    for batch in vendor.batches:
        numbers = [int(items_of(body)[0].split()[1]) for body in batch.lines.values()]
        assert {number // 100 for number in numbers} == {0, 1, 2}
    assert sum(ranking.cost for ranking in rankings) == billed(vendor) / 2


async def test_rank_on_a_money_budget_keeps_to_its_rounds(vendor):
    judge = vendor.judge(batch=True)
    price = (await sort(judge, docs(2, start=500))).cost
    vendor.batches.clear()
    with pytest.warns(crowdsort.CrowdsortWarning, match="is unspent: a batch reserves"):
        ranking = await crowdsort.rank(
            docs(20), judge, budget=Budget(cost=300 * price), max_rounds=3
        )
    assert len(vendor.batches) == ranking.rounds == 3
    assert sizes(vendor) == sorted(sizes(vendor), reverse=True)  # each took all that it could
    assert ranking.comparisons == sum(sizes(vendor)) > 20


async def test_failed_expired_and_unreadable_lines_are_asked_again_together(vendor):
    vendor.script += [
        "expired",
        vendor.error(500, "oops"),
        vendor.says("Hmm"),
        vendor.refuses("no"),
    ]
    ranking = await sort(vendor.judge(batch=True), docs(5), **ALL_PAIRS)
    assert (list(ranking), ranking.comparisons, sizes(vendor)) == (RANKED, 10, [10, 4])
    assert ranking.cost == billed(vendor) / 2


async def test_a_line_that_keeps_expiring_stops_the_job_and_the_rest_are_kept(vendor):
    vendor.rule = lambda body: "expired" if set(items_of(body)) == {"doc 0", "doc 1"} else None
    with pytest.raises(JudgeError, match=r"4 times on 'doc [01]'") as stopped:
        await sort(vendor.judge(batch=True), docs(5), **ALL_PAIRS)
    assert (stopped.value.partial.comparisons, sizes(vendor)) == (9, [10, 1, 1, 1])


async def test_a_fatal_line_stops_the_job_and_the_rest_are_kept(vendor):
    vendor.script.append(vendor.error(404, "no such model"))
    with pytest.raises(JudgeError, match="no such model") as stopped:
        await sort(vendor.judge(batch=True), docs(5), **ALL_PAIRS)
    assert (stopped.value.partial.comparisons, sizes(vendor)) == (9, [10])


@pytest.mark.parametrize("batch", [True, False], ids=["in batches", "one by one"])
async def test_a_restart_collects_the_running_batch(vendor, tmp_path, batch):
    await abandon(vendor, tmp_path / "job.ledger", docs(5))
    judge = vendor.judge(batch=batch)
    ranking = await sort(judge, docs(5), ledger=tmp_path / "job.ledger", **ALL_PAIRS)
    assert (list(ranking), sizes(vendor), len(vendor.requests)) == (RANKED, [10], 10)
    assert ranking.cost == billed(vendor) / 2


async def test_a_process_killed_before_it_hears_of_its_batch_finds_it_again(vendor, tmp_path):
    ledger = tmp_path / "job.ledger"
    program = f"""
import crowdsort
judge = crowdsort.load_judge("{vendor.name}:{vendor.model}", base_url={vendor.url!r}, batch=True)
crowdsort.sync.k_sort({docs(5)}, judge, method="round_robin", ledger={str(ledger)!r})
"""
    process = await asyncio.create_subprocess_exec(sys.executable, "-c", program)
    vendor.create_script.append(process.kill)
    assert await process.wait() < 0
    vendor.hold_batches = True
    job = asyncio.create_task(sort(vendor.judge(batch=True), docs(5), ledger=ledger, **ALL_PAIRS))
    await until(lambda: sum(r.path.endswith("batches/batch_0") for r in vendor.heard) > 2)
    vendor.hold_batches = False
    assert (list(await job), sizes(vendor)) == (RANKED, [10])


@pytest.mark.parametrize("began", [True, False])
async def test_a_live_judge_finds_out_what_an_unconfirmed_submit_began(vendor, tmp_path, began):
    options = {"ledger": tmp_path / "job.ledger", **ALL_PAIRS}
    job = asyncio.create_task(sort(vendor.judge(batch=True), docs(5), **options))
    vendor.create_script.append(lambda: (job.cancel(), vendor.heard[-1].transport.close()))
    await asyncio.wait([job])
    if not began:
        vendor.batches.clear()
    async with asyncio.timeout(30):
        ranking = await sort(vendor.judge(), docs(5), **options)
    assert (list(ranking), len(vendor.requests)) == (RANKED, 10)
    assert ranking.cost == billed(vendor) / (1 + began)


async def test_a_batch_whose_confirmation_is_lost_is_found_among_others(vendor):
    def strangers():
        request = vendor.batches[0].request | (
            {"metadata": None} if vendor.name == "openai" else {}
        )
        vendor.batches += [Batch(f"other_{n}", {}, request, results={}) for n in range(3)]
        vendor.heard[-1].transport.close()

    vendor.create_script.append(strangers)
    ranking = await sort(vendor.judge(batch=True), docs(5), **ALL_PAIRS)
    assert (list(ranking), sizes(vendor)) == (RANKED, [10, 0, 0, 0])


async def test_an_earlier_batch_of_the_same_question_is_not_taken_for_a_lost_one(vendor, tmp_path):
    ledger = tmp_path / "job.ledger"
    vendor.script.append(vendor.says("Hmm"))
    await abandon(vendor, ledger, docs(5))
    vendor.create_script.append(vendor.error(500, "failed before it began"))
    ranking = await sort(vendor.judge(batch=True), docs(5), ledger=ledger, **ALL_PAIRS)
    assert (list(ranking), sizes(vendor)) == (RANKED, [10, 1])
    assert ranking.cost == billed(vendor) / 2


async def test_a_strangers_running_batch_delays_a_doubtful_submit_but_never_answers_it(anthropic):
    anthropic.batches.append(Batch("other", {}, {}))
    anthropic.hold_batches = True
    anthropic.create_script.append(anthropic.error(500, "who knows"))
    job = asyncio.create_task(sort(anthropic.judge(batch=True), docs(5), **ALL_PAIRS))
    await until(lambda: sum(r.path.endswith("other") for r in anthropic.heard) > 3)
    assert sizes(anthropic) == [0]
    anthropic.hold_batches = False
    assert (list(await job), sizes(anthropic)) == (RANKED, [0, 10])


async def test_a_submit_that_was_turned_away_is_simply_made_again(vendor):
    vendor.create_script.append(vendor.error(429, "slow down"))
    assert list(await sort(vendor.judge(batch=True), docs(5), **ALL_PAIRS)) == RANKED
    assert not any(r.method == "GET" and r.path.endswith("batches") for r in vendor.heard)


async def test_a_bad_key_stops_a_submit_at_once(vendor):
    vendor.create_script.append(vendor.error(401, f"bad key {KEY}"))
    with pytest.raises(JudgeError, match=r"key was refused.*\[secret\]"):
        await sort(vendor.judge(batch=True))
    assert not vendor.batches


@pytest.mark.parametrize("status", [404, 429])
async def test_a_submit_that_never_began_a_batch_leaves_nothing_open(vendor, tmp_path, status):
    options = {"ledger": tmp_path / "job.ledger", "budget": 10, **ALL_PAIRS}
    vendor.create_script += [vendor.error(status, "not here")] * 4
    judge = vendor.judge(batch=True)
    with pytest.raises(JudgeError, match="not here"):
        await sort(judge, docs(5), retry=0, **options)
    async with asyncio.timeout(30):
        assert list(await sort(vendor.judge(), docs(5), **options)) == RANKED


async def test_a_batch_that_is_slow_to_be_listed_is_not_submitted_again(vendor):
    empty = [Raw(200, {"data": [], "has_more": False})]

    def tamper(request, _):
        listing = request.method == "GET" and request.path.endswith("batches")
        return empty.pop() if listing and empty else None

    vendor.tamper = tamper
    vendor.create_script.append("lose the reply")
    ranking = await sort(vendor.judge(batch=True), docs(5), **ALL_PAIRS)
    assert (list(ranking), sizes(vendor), empty) == (RANKED, [10], [])


async def test_a_batch_is_found_again_though_its_input_file_was_deleted(openai):
    gone = openai.error(404, "No such File object")
    openai.tamper = lambda request, _: gone if "file-0" in request.path else None
    openai.create_script.append("lose the reply")
    ranking = await sort(openai.judge(batch=True), docs(5), **ALL_PAIRS)
    assert (list(ranking), sizes(openai)) == (RANKED, [10])


async def test_only_a_batch_that_is_gone_can_be_withdrawn_and_bought_again(vendor, tmp_path):
    ledger, judge = tmp_path / "job.ledger", vendor.judge(batch=True)
    await abandon(vendor, ledger, docs(5))
    assert await crowdsort.Session(judge, ledger=ledger).withdraw() == 0
    vendor.batches[0].id = "deleted"
    with pytest.raises(JudgeError, match=r"cannot find the batch batch_0.*withdraw"):
        await sort(judge, docs(5), ledger=ledger, **ALL_PAIRS)
    assert await crowdsort.Session(judge, ledger=ledger).withdraw() == 10
    ranking = await sort(judge, docs(5), ledger=ledger, **ALL_PAIRS)
    assert (list(ranking), sizes(vendor)) == (RANKED, [10, 10])


@pytest.mark.parametrize("kept", [0, 3])
async def test_a_download_that_lacks_whole_lines_is_fetched_again(vendor, kept):
    cuts = [kept]

    def tamper(request, response):
        if cuts and request.path.endswith(("content", "results")):
            return Raw(200, "".join(response.text.splitlines(keepends=True)[: cuts.pop()]))
        return None

    vendor.tamper = tamper
    ranking = await sort(vendor.judge(batch=True), docs(5), **ALL_PAIRS)
    assert (list(ranking), sizes(vendor), cuts) == (RANKED, [10], [])


async def test_a_round_too_large_for_one_batch_is_split(vendor):
    judge = vendor.judge(batch=True)
    judge._batches.max_bytes = 5000
    assert list(await sort(judge, docs(5), **ALL_PAIRS)) == RANKED
    assert sum(sizes(vendor)) == 10 and 1 < len(vendor.batches) < 10


async def test_a_batch_holds_no_more_than_the_budget_can_pay_for(vendor):
    cap = Decimal(vendor.prices[0]) / 1000
    with pytest.raises(BudgetExceeded) as stopped:
        await sort(vendor.judge(batch=True), docs(20), budget=Budget(cost=cap * 2), **ALL_PAIRS)
    assert 0 < stopped.value.partial.cost == billed(vendor) / 2 <= cap * 2


async def test_an_unknown_reasoning_model_is_adapted_to_in_one_free_batch(openai):
    def rule(body):
        for name in ("max_tokens", "temperature", "logprobs"):
            if name in body:
                return openai.error(400, f"Unsupported parameter: '{name}'", param=name)
        assert body["max_completion_tokens"] == 4096
        return None

    openai.rule = rule
    assert (
        list(await sort(openai.judge("our-deployment", batch=True), docs(5), **ALL_PAIRS)) == RANKED
    )
    assert sizes(openai) == [10, 10]


async def test_an_invalid_batch_stops_the_job(openai):
    openai.batch_rule = lambda _: {"code": "model_not_found", "message": "Not for this model."}
    with pytest.raises(JudgeError, match="Not for this model"):
        await sort(openai.judge(batch=True))
    assert len(openai.batches) == 1


async def test_a_round_too_large_for_the_accounts_queue_goes_in_parts_one_by_one(openai):
    def rule(_):
        queued = sum(len(batch.lines) for batch in openai.batches if batch.results is None)
        return {"code": "token_limit_exceeded", "message": "Queue full."} if queued > 3 else None

    openai.batch_rule = rule
    ranking = await sort(openai.judge(batch=True), docs(5), **ALL_PAIRS)
    assert (list(ranking), sizes(openai)) == (RANKED, [10, 5, 2, 2, 2, 2, 2])
    assert ranking.cost == billed(openai) / 2


async def test_a_damaged_download_is_fetched_again_and_nothing_is_bought_twice(openai):
    class Damaged(dict):
        reads = 0

        def __getitem__(self, name):
            text = super().__getitem__(name)
            self.reads += "output" in name
            return text[:-20] if "output" in name and self.reads == 1 else text

    openai.files = Damaged()
    assert list(await sort(openai.judge(batch=True), docs(5), **ALL_PAIRS)) == RANKED
    assert (sizes(openai), openai.files.reads) == ([10], 2)
