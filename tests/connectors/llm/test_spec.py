"""Judges from a command line's text, and settings that cannot be used."""

import asyncio
import inspect
import re
import subprocess
import sys

import pytest

from crowdsort import InputError, load_judge
from crowdsort.plugin import judge_options
from tests.connectors.llm.common import best_first, billed, docs, sort
from tests.connectors.llm.fake import KEY

URL = "http://127.0.0.1/v1"


async def test_options_come_as_text(vendor, monkeypatch):
    monkeypatch.setenv("MY_KEY", KEY)
    options = {"rationale": "true", "max_tokens": "300", "input_price": "1", "output_price": "2"}
    options |= {"params": '{"metadata": {"user_id": "7"}}', "headers": '{"X-Title": "ours"}'}
    spec = f"{vendor.name}:qwen3:8b"
    await sort(load_judge(spec, base_url=vendor.url, api_key_env="MY_KEY", **options))
    (body,), (request,) = vendor.requests, vendor.heard
    assert (body["model"], body["max_tokens"]) == ("qwen3:8b", 300)
    assert body["metadata"] == {"user_id": "7"}
    assert (request.headers["x-title"], request.headers["authorization"]) == (
        "ours",
        f"Bearer {KEY}",
    )
    assert type(load_judge(spec, base_url=URL, batch="true")) is vendor.batch_type


def test_a_spec_offers_every_argument_but_the_key(vendor):
    arguments = inspect.signature(vendor.live_type).parameters.keys()
    assert arguments - set(judge_options(vendor.name)) == {"model", "api_key"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_template_file_is_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "t.txt").write_bytes("Café?\r\n{a} {b}\r\n".encode(encoding))
    judge = load_judge("openai:m", base_url=URL, template_file=str(tmp_path / "t.txt"))
    assert (
        judge.identity == load_judge("openai:m", base_url=URL, template="Café?\n{a} {b}").identity
    )


def test_a_template_file_in_a_code_page_is_not_guessed_at(tmp_path):
    (tmp_path / "t.txt").write_bytes("Café? {a} {b}".encode("cp1252"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_judge("openai:m", base_url=URL, template_file=tmp_path / "t.txt")


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"base_url": "localhost:8000"}, "must be a URL"),
        ({"base_url": "http://me:hunter2@127.0.0.1"}, "no user name or password"),
        ({"base_url": "http://127.0.0.1:port"}, "must be a URL"),
        ({"input_price": 1}, "both input_price and output_price"),
        ({"input_price": -1, "output_price": 1}, "input_price"),
        ({"max_tokens": 0}, "max_tokens must be"),
        ({"max_chars": 0}, "max_chars must be"),
        ({"tokens_per_minute": "nan"}, "tokens_per_minute must be"),
        ({"params": {"n": 5}}, "cannot set 'n'"),
        ({"params": {"max_completion_tokens": 5}}, "use the option max_tokens"),
        ({"params": "{nope"}, "params"),
        ({"template_file": "gone.txt"}, "cannot read the template"),
        ({"template_file": "t", "template": "{a} {b}"}, "not both"),
        ({"api_key_env": "sk-hunter2"}, "not the key itself"),
        ({"api_key_env": "gsk_" + "hunter2" * 7}, "not the key itself"),
        ({"params": {"thinking": {"budget_tokens": "1024"}}}, "budget_tokens must be"),
        ({"api_key": "hunter2"}, "did you mean 'api_key_env'"),
    ],
)
def test_a_setting_that_cannot_be_used_is_named(options, fault):
    with pytest.raises(ValueError, match=fault) as refused:
        load_judge("openai:m", **{"base_url": URL} | options)
    assert "hunter2" not in str(refused.value)


def test_a_spec_needs_a_model():
    with pytest.raises(InputError, match="anthropic:MODEL"):
        load_judge("anthropic", base_url=URL)


async def test_a_key_that_is_missing_or_mangled_is_named_and_not_sent(vendor):
    with pytest.raises(InputError, match="set MY_KEY"):
        await sort(load_judge(f"{vendor.name}:m", base_url=vendor.url, api_key_env="MY_KEY"))
    with pytest.raises(InputError, match="the key must be printable") as refused:
        await sort(vendor.judge(api_key="hunter2\nhunter2"))
    assert "hunter2" not in str(refused.value) and not vendor.heard


async def test_the_command_stops_at_max_cost_and_then_resumes(openai, tmp_path):
    (tmp_path / "docs.txt").write_text("\n".join(docs(15)))

    async def run(cap):
        command = [sys.executable, "-m", "crowdsort", "sort", "docs.txt", "--format", "csv"]
        command += ["--judge", "openai:gpt-4o-mini", "--by", "size", "-O", f"base_url={openai.url}"]
        command += ["--max-cost", cap, "--ledger", "job.ledger"]
        return await asyncio.to_thread(
            subprocess.run, command, cwd=tmp_path, capture_output=True, text=True
        )

    assert (await run("0.0006")).returncode == 3
    assert 0.0003 < billed(openai) <= 0.0006
    done = await run("1")
    assert done.returncode == 0
    assert re.findall(r"doc \d+", done.stdout) == best_first(docs(15))
    assert len({str(body) for body in openai.requests}) == len(openai.requests)
