"""Both connectors against llama.cpp's own server, with a model that judges at chance."""

import subprocess
import sys

import pytest

import crowdsort
from crowdsort import Budget, CrowdsortWarning, JudgeError
from crowdsort.plugin import Question
from scripts import llama_server

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(1200)]

PASSAGES = [
    "Paris is the capital of France.",
    "Bananas are yellow.",
    "France is in Europe.",
    "The Seine flows through Paris.",
    "Cats sleep a lot.",
    "Lyon is a French city.",
    "Rome is the capital of Italy.",
]
QUERY = "capital of France"


@pytest.fixture(scope="module")
def url():
    if not llama_server.installed():
        pytest.skip("llama.cpp is not installed: run `python scripts/llama_server.py install`")
    command = [sys.executable, llama_server.__file__, "start", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().strip()
            assert address.startswith("http://127.0.0.1:")
            yield address + "/v1"
        finally:
            process.kill()


def judge_of(vendor, url):
    """llama.cpp, unlike Anthropic, takes a temperature; without one its answers vary by run."""
    prices = {"input_price": 1, "output_price": 5}
    return crowdsort.load_judge(
        f"{vendor}:smollm2", base_url=url, params={"temperature": 0}, **prices
    )


@pytest.mark.parametrize("vendor", ["openai", "anthropic"])
async def test_a_small_ranking_is_paid_for_and_sets_off_the_judge_warning(url, vendor):
    judge = judge_of(vendor, url)
    with pytest.warns(CrowdsortWarning, match="the judge.*(position|chance)"):
        ranking = await crowdsort.k_sort(
            PASSAGES,
            judge,
            query=QUERY,
            method="round_robin",
            both_orders=True,
            concurrency=2,
            budget=Budget(cost="0.05"),
        )
    assert sorted(ranking) == sorted(PASSAGES) and len(ranking.judgments) == 42
    for answer in ranking.judgments:
        question = Question(id="q", a=answer.a, b=answer.b, query=QUERY)
        tokens = answer.details["input_tokens"] + 5 * answer.details["output_tokens"]
        assert 0 < answer.cost * 10**6 == tokens < judge.quote(question) * 10**6
        assert (0 < answer.p < 1) == (vendor == "openai")


@pytest.mark.parametrize("vendor", ["openai", "anthropic"])
async def test_a_pair_beyond_the_context_is_named_and_is_no_vote(url, vendor):
    with pytest.raises(JudgeError, match=r"short one.*lower max_chars") as stopped:
        await crowdsort.k_sort(["x y " * 3000, "short one"], judge_of(vendor, url))
    assert not stopped.value.partial.judgments
