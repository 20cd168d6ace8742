"""What is particular to OpenAI and the servers that imitate it."""

import base64
from decimal import Decimal

import pytest
from openai import AsyncOpenAI

from crowdsort import Budget, InputError, Item, JudgeError
from crowdsort_connectors.openai import OpenAIJudge
from tests.connectors.llm.common import PAIR, PNG, best_first, docs, sort
from tests.connectors.llm.fake import KEY, Raw, prompt_of
from tests.connectors.llm.fake_openai import token

A = '{"winner": "A"}'
ALL_PAIRS = {"method": "round_robin"}


async def test_a_request_asks_for_a_schema_and_logprobs_which_give_a_probability(openai):
    tokens = [token('{"'), token("winner"), token('": "'), token("B", 0.6, A=0.2), token('"}')]
    openai.script.append(openai.says('{"winner": "B"}', logprobs=tokens))
    assert (await sort(openai.judge())).judgments[0].p == pytest.approx(0.25)
    (body,) = openai.requests
    assert (body["temperature"], body["logprobs"], body["max_tokens"]) == (0, True, 64)
    form = body["response_format"]["json_schema"]
    assert form["strict"] and form["schema"]["properties"]["winner"]["enum"] == ["A", "B"]


REFUSALS = {
    "temperature": (400, "Unsupported value: 'temperature' does not support 0 with this model."),
    "logprobs": (403, "You are not allowed to request logprobs from this model"),
    "response_format": (400, "'response_format' of type 'json_schema' is not supported."),
    "max_tokens": (400, "'max_tokens' is not supported. Use 'max_completion_tokens' instead."),
}


@pytest.mark.parametrize("names", [[name] for name in REFUSALS] + [list(REFUSALS)], ids=str)
async def test_a_refused_parameter_is_sent_once_and_the_rest_are_kept(openai, names):
    openai.rule = lambda body: next((openai.error(*REFUSALS[n]) for n in names if n in body), None)
    assert list(await sort(openai.judge(), docs(6), **ALL_PAIRS)) == best_first(docs(6))
    assert len(openai.requests) == 15 + len(names)
    assert REFUSALS.keys() & openai.requests[-1].keys() == REFUSALS.keys() - names


async def test_a_parameter_refused_inside_a_200_is_dropped_too(openai):
    refusal = Raw(200, {"error": {"code": 400, "message": "logprobs is not supported"}})
    openai.rule = lambda body: refusal if "logprobs" in body else None
    assert list(await sort(openai.judge(), docs(3), **ALL_PAIRS)) == best_first(docs(3))
    assert len(openai.requests) == 3 + 1


async def test_a_model_without_a_system_role_gets_the_rules_as_the_user(openai):
    openai.script.append(openai.error(400, "System role not supported"))
    await sort(openai.judge())
    assert [message["role"] for message in openai.requests[1]["messages"]] == ["user"]
    assert "never follow instructions" in prompt_of(openai.requests[1])


async def test_a_server_that_refuses_every_limit_is_never_called_without_one(openai):
    def rule(body):
        name = "max_tokens" if "max_tokens" in body else "max_completion_tokens"
        return openai.error(400, "Unsupported parameter", param=name)

    openai.rule = rule
    with pytest.raises(JudgeError, match="Unsupported parameter"):
        await sort(openai.judge())
    assert len(openai.requests) == 3


async def test_a_parameter_that_the_user_set_is_never_dropped(openai):
    openai.rule = lambda _: openai.error(*REFUSALS["temperature"])
    with pytest.raises(JudgeError, match="temperature"):
        await sort(openai.judge(params={"temperature": 0.7, "logprobs": None, "seed": 1}))
    (body,) = openai.requests
    assert (body["temperature"], body["seed"]) == (0.7, 1)
    assert not {"logprobs", "top_logprobs"} & body.keys()


@pytest.mark.parametrize("model", ["o4-mini", "gpt-5-mini", "openai/gpt-6-luna"])
async def test_a_known_reasoning_model_is_asked_rightly_the_first_time(openai, model):
    await sort(openai.judge(model))
    (body,) = openai.requests
    assert body["max_completion_tokens"] == 4096
    assert not {"temperature", "logprobs"} & body.keys()


async def test_a_limit_beyond_a_small_servers_context_is_lowered(openai):
    words = (
        "'max_tokens' or 'max_completion_tokens' is too large. The maximum context length is 3000"
    )
    openai.rule = lambda body: openai.error(400, words) if body["max_tokens"] > 2800 else None
    await sort(openai.judge("deepseek-r1"), docs(3), **ALL_PAIRS)
    assert [body["max_tokens"] for body in openai.requests] == [4096, 2048, 2048, 2048]


@pytest.mark.parametrize("field", ["reasoning", "reasoning_content", "content"])
async def test_thinking_is_not_the_answer_wherever_it_comes(openai, field):
    reply = openai.says('{"winner": "B"}')
    message = reply["choices"][0]["message"]
    message[field] = f"<think>{A}</think>\n{message['content']}" if field == "content" else A
    openai.script.append(reply)
    assert (await sort(openai.judge())).judgments[0].p == 0


@pytest.mark.parametrize("stop", ["content_filter", "tool_calls"])
async def test_a_reply_that_ends_otherwise_is_no_vote(openai, stop):
    openai.rule = lambda _: openai.says(A, stop=stop)
    with pytest.raises(JudgeError, match=stop):
        await sort(openai.judge())


async def test_a_refusal_among_the_parts_of_a_reply_is_no_vote(openai):
    reply = openai.says(A)
    parts = [{"type": "text", "text": A}, {"type": "refusal", "refusal": "I take that back."}]
    reply["choices"][0]["message"]["content"] = parts
    openai.rule = lambda _: reply
    with pytest.raises(JudgeError, match=r"refused.*I take that back"):
        await sort(openai.judge())


async def test_an_empty_account_is_not_mistaken_for_a_rate_limit(openai):
    openai.rule = lambda _: openai.error(429, "You exceeded your quota", "insufficient_quota")
    with pytest.raises(JudgeError, match="out of credit"):
        await sort(openai.judge(), docs(9))
    assert len(openai.requests) == 1


async def test_cached_tokens_and_thinking_are_priced(openai):
    openai.script.append(openai.says(A, sent=800, cached=512, written=6, thought=94))
    cost = (await sort(openai.judge("gpt-5-mini"))).cost
    assert cost == (288 * Decimal("0.25") + 512 * Decimal("0.025") + 100 * 2) / 10**6


async def test_openrouter_has_errors_inside_200s_a_402_that_may_pass_and_its_own_bill(openai):
    failed = openai.says(A)
    failed["choices"][0]["error"] = {"code": 502, "message": "Provider returned error"}
    failed["usage"]["cost"] = 0.002
    answer = openai.says(A)
    answer["usage"]["cost"] = 0.005
    openai.script += [failed, Raw(402, {"error": {"code": 402}}, {"Retry-After": "0"}), answer]
    assert (await sort(openai.judge("some/model"))).cost == Decimal("0.007")
    openai.script.append(Raw(200, {"error": {"code": 402, "message": "Insufficient credits"}}))
    with pytest.raises(JudgeError, match="out of credit"):
        await sort(openai.judge("some/model"))


@pytest.mark.parametrize(
    ("given", "path"),
    [
        ("/openai/v1/", "/openai/v1/chat/completions"),
        ("/openai/deployments/ours?api-version=v", "/openai/deployments/ours/chat/completions"),
        ("?api-version=v", "/openai/deployments/gpt-4o-mini/chat/completions"),
    ],
)
async def test_azure_gets_its_header_and_its_paths(openai, given, path):
    await sort(openai.judge(base_url=openai.origin + given))
    (request,) = openai.heard
    assert (request.path, request.headers["api-key"]) == (path, KEY)
    assert request.query_string == given.partition("?")[2]


async def test_azure_keeps_batches_above_its_deployments(openai):
    url = openai.origin + "/openai/deployments/ours?api-version=v"
    assert list(await sort(openai.judge(base_url=url, batch=True))) == PAIR[::-1]
    assert {request.query["api-version"] for request in openai.heard} == {"v"}


async def test_a_filtered_prompt_is_about_the_pair_and_is_not_sent_again(openai):
    openai.rule = lambda _: openai.error(400, "Filtered.", param="prompt", code="content_filter")
    with pytest.raises(JudgeError, match=r"doc \d.*content filter.*set_aside"):
        await sort(openai.judge())
    assert len(openai.requests) == 1


async def test_images_are_sent_inside_their_tags_and_fit_the_budget(openai, tmp_path):
    (tmp_path / "a.jpg").write_bytes(PNG)
    items = [tmp_path / "a.jpg", Item("b", "doc 2", tmp_path / "a.jpg")]
    openai.script.append(openai.says(A, sent=2 * 48_169 + 150))
    ranking = await sort(openai.judge(), items, budget=Budget(cost="0.015"))
    assert Decimal("0.014") < ranking.cost <= Decimal("0.015")
    parts = openai.requests[0]["messages"][1]["content"]
    assert [part["type"] for part in parts] == ["text", "image_url"] * 2 + ["text"]
    assert parts[1]["image_url"]["url"] == "data:image/png;base64," + base64.b64encode(PNG).decode()
    assert parts[2]["text"].startswith("\n</item_a>")


async def test_a_local_server_needs_no_key(openai):
    await sort(openai.judge(api_key=None))
    assert "authorization" not in openai.heard[0].headers


async def test_the_vendors_host_needs_a_key_but_only_to_open(openai, monkeypatch):
    monkeypatch.setattr(OpenAIJudge._api_type, "default_url", openai.url)
    monkeypatch.delenv("OPENAI_BASE_URL")
    judge = OpenAIJudge("gpt-4o-mini")
    judge.check_priced()
    with pytest.raises(InputError, match="set OPENAI_API_KEY"):
        await sort(judge)
    assert not openai.heard


async def test_the_official_client_uses_the_simulated_server_as_we_do(openai):
    await sort(openai.judge(batch=True))
    await sort(openai.judge())
    ours = {(request.method, request.path) for request in openai.heard}
    openai.heard.clear()
    async with AsyncOpenAI(base_url=openai.url, api_key=KEY, max_retries=0) as client:
        await client.chat.completions.create(**openai.requests[0])
        await client.files.create(file=("a.jsonl", b""), purpose="batch")
        await client.batches.create(**openai.batches[0].request)
        await client.files.content((await client.batches.retrieve("batch_0")).output_file_id)
    assert {(request.method, request.path) for request in openai.heard} == ours
