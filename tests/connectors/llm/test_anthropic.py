"""What is particular to the Messages API."""

import base64
from decimal import Decimal

import pytest
from anthropic import AsyncAnthropic

from crowdsort import JudgeError
from tests.connectors.llm.common import PNG, docs, sort
from tests.connectors.llm.fake import KEY, Raw

A = '{"winner": "A"}'


async def test_a_request_has_a_schema_and_no_sampling_parameter(anthropic):
    await sort(
        anthropic.judge(base_url=anthropic.url + "/v1", params={"output_config": {"effort": "low"}})
    )
    (body,) = anthropic.requests
    assert body.keys() == {"model", "max_tokens", "system", "messages", "output_config"}
    assert body["output_config"]["effort"] == "low"
    assert body["output_config"]["format"]["schema"]["required"] == ["winner"]


async def test_a_model_without_structured_output_is_read_as_text(anthropic):
    refusal = anthropic.error(400, "'claude-3-haiku' does not support output format.")
    anthropic.rule = lambda body: refusal if "output_config" in body else anthropic.says("**B**")
    ranking = await sort(anthropic.judge(), docs(4), method="round_robin")
    assert (len(anthropic.requests), {j.p for j in ranking.judgments}) == (7, {0})


async def test_a_long_stable_part_is_marked_for_the_cache_and_priced(anthropic):
    anthropic.script.append(anthropic.says(A, sent=540, cached=500, stored=700, written=10))
    ranking = await sort(anthropic.judge(by="a long rubric " * 200), query="which?")
    (body,) = anthropic.requests
    query, items = body["messages"][0]["content"]
    assert "cache_control" in body["system"][0] and "cache_control" in query
    assert "which?" in query["text"] and "doc" not in query["text"] and "cache_control" not in items
    assert ranking.cost == (40 + 500 * Decimal("0.1") + 700 * Decimal("1.25") + 10 * 5) / 10**6


@pytest.mark.parametrize(
    ("model", "params", "limit"),
    [
        ("claude-haiku-4-5", {}, 64),
        ("claude-sonnet-5-5", {}, 4096),
        ("claude-sonnet-5-5", {"thinking": {"type": "disabled"}}, 64),
        ("claude-haiku-4-5", {"thinking": {"type": "enabled", "budget_tokens": 8000}}, 8512),
    ],
)
async def test_a_model_that_thinks_has_room_to(anthropic, model, params, limit):
    anthropic.script.append(anthropic.says(A, thought=20))
    assert (await sort(anthropic.judge(model, params=params))).judgments[0].p == 1
    assert anthropic.requests[0]["max_tokens"] == limit


@pytest.mark.parametrize("stop", ["refusal", "model_context_window_exceeded", "pause_turn"])
async def test_a_reply_that_ends_otherwise_is_no_vote(anthropic, stop):
    anthropic.rule = lambda _: anthropic.says(A, stop=stop)
    with pytest.raises(JudgeError, match="gave no answer"):
        await sort(anthropic.judge())


async def test_a_spending_limit_is_not_mistaken_for_a_rate_limit(anthropic):
    error = {"type": "rate_limit_error", "message": "Limit."}
    error["details"] = {"error_code": "enforced_spend_limit_reached"}
    anthropic.rule = lambda _: Raw(429, {"type": "error", "error": error})
    with pytest.raises(JudgeError, match="spending limit"):
        await sort(anthropic.judge(), docs(9))
    assert len(anthropic.requests) == 1


@pytest.mark.parametrize("rest", ["B", '{"winner": "B'])
async def test_a_server_that_ignores_the_schema_has_its_replies_begun_for_it(anthropic, rest):
    stopped = anthropic.says(rest, stop="stop_sequence", stop_sequence='"}')
    anthropic.script += [anthropic.says("Well, it depends."), stopped]
    assert (await sort(anthropic.judge("small"))).judgments[0].p == 0
    assert anthropic.requests[1]["messages"][1] == {"role": "assistant", "content": '{"winner": "'}


async def test_a_begun_reply_is_dropped_where_it_is_refused_and_never_tried_on_claude(anthropic):
    refusal = anthropic.error(400, "This model does not support assistant message prefill.")
    anthropic.script += [anthropic.says("Well."), refusal, anthropic.says("Well."), None]
    await sort(anthropic.judge("small"))
    anthropic.script.append(anthropic.says("Well."))
    await sort(anthropic.judge())
    assert [len(body["messages"]) for body in anthropic.requests] == [1, 2, 1, 1, 1, 1]


async def test_images_are_sent_inside_their_tags(anthropic, tmp_path):
    (tmp_path / "a.png").write_bytes(PNG)
    await sort(anthropic.judge(), [tmp_path / "a.png", "doc 2"])
    before, image, after = anthropic.requests[0]["messages"][0]["content"]
    assert image["source"]["data"] == base64.b64encode(PNG).decode()
    assert before["text"].rstrip().endswith(("<item_a>", "<item_b>"))
    assert after["text"].startswith("\n</item_")


async def test_a_cancelled_line_is_asked_again(anthropic):
    anthropic.script.append("canceled")
    await sort(anthropic.judge(batch=True))
    assert len(anthropic.batches) == 2


async def test_the_official_client_uses_the_simulated_server_as_we_do(anthropic):
    def calls():
        heard, anthropic.heard = anthropic.heard, []
        return {(r.method, r.path, r.headers["authorization"]) for r in heard}

    await sort(anthropic.judge(batch=True))
    await sort(anthropic.judge())
    ours, body = calls(), anthropic.requests[0]
    async with AsyncAnthropic(base_url=anthropic.url, api_key=KEY, max_retries=0) as client:
        await client.messages.create(**body)
        await client.messages.batches.create(requests=[{"custom_id": "a", "params": body}])
        assert len([line async for line in await client.messages.batches.results("batch_0")]) == 1
    assert calls() == ours
