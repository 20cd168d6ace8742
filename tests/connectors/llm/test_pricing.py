from decimal import Decimal

import genai_prices
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crowdsort.plugin import Question
from crowdsort_connectors._llm.pricing import Prices, Usage
from tests.connectors.llm.common import docs, sort

LOCAL = "http://127.0.0.1:8000/v1"
MODELS = ["gpt-4o-mini", "gpt-5-mini", "gpt-5.6-luna", "claude-haiku-4-5", "claude-haiku-5-5"]


def prices(model, url=LOCAL, **own):
    none = dict.fromkeys(["input_price", "output_price", "cached_price"])
    return Prices(model, url, (), **none | own)


async def test_a_reply_costs_what_the_library_makes_of_it_unaided(vendor):
    reply = vendor.says("A", sent=700, cached=256, thought=30, stored=40)
    vendor.script.append(reply)
    flavor = "chat" if vendor.name == "openai" else "default"
    theirs = genai_prices.extract_usage(reply, provider_id=vendor.name, api_flavor=flavor)
    assert (await sort(vendor.judge())).cost == theirs.calc_price().total_price


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.sampled_from([*MODELS, "own"]),
    st.lists(st.integers(0, 150_000), min_size=5, max_size=5),
    st.booleans(),
)
def test_no_use_of_the_tokens_costs_more_than_the_bound(model, counts, batch):
    fresh, read, stored, said, thought = counts
    listing = prices(model, **({"input_price": 3, "output_price": 4} if model == "own" else {}))
    usage = Usage(fresh + read + stored, said + thought, read, stored, thought)
    assert listing.cost(usage, batch=batch) <= listing.bound(usage.input, usage.output, batch=batch)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("sent", [900, 30_000, 30_001, 300_000])
def test_short_and_long_prompts_cost_exactly_the_listed_price(model, sent):
    counts = {"cache_read_tokens": 256, "cache_write_tokens": 100, "output_reasoning_tokens": 7}
    usage = genai_prices.Usage(input_tokens=sent, output_tokens=50, **counts)
    listed = genai_prices.calc_price(usage, model).total_price
    assert prices(model).cost(Usage(sent, 50, 256, 100, 7), batch=False) == listed


@pytest.mark.parametrize("model", MODELS)
def test_a_batch_is_half_price(model):
    usage = Usage(1000, 100)
    assert prices(model).cost(usage, batch=True) == prices(model).cost(usage, batch=False) / 2 > 0


def test_a_host_has_its_own_prices_and_an_open_model_on_ones_own_has_none():
    assert prices("deepseek-chat", "https://api.deepseek.com").known
    assert prices("openai/gpt-4o-mini", "https://openrouter.ai/api/v1").known
    assert not any(prices(model).known for model in ("deepseek-chat", "gpt-oss-20b", "llama3.2"))


def test_a_dearer_tier_once_met_is_reserved_for():
    listing, usage = prices("gpt-5-mini"), Usage(640, 100)
    before = listing.bound(640, 100, batch=False)
    dear = listing.cost(usage, batch=False, terms=(("service_tier", "priority"),))
    assert before < dear <= listing.bound(640, 100, batch=False)


def test_the_users_prices_come_before_the_servers_bill():
    own = prices("gpt-5-mini", input_price=0, output_price=0)
    assert own.cost(Usage(9, 9), batch=False, billed=Decimal(1)) == 0


async def test_the_expected_cost_needs_no_server_and_lies_between_nothing_and_the_quote(vendor):
    judge, question = vendor.judge(), Question(id="q", a="doc 1", b="doc 2")
    expected = judge.expected_cost(question)
    assert not vendor.heard and 0 < expected < judge.quote(question) / 3
    assert vendor.judge(batch=True).expected_cost(question) == expected / 2
    assert vendor.judge("my-own-model").expected_cost(question) is None
    ranking = await sort(judge, docs(4))
    assert 0.5 < ranking.cost / ranking.comparisons / expected < 1.5
