import asyncio
import functools
import logging
import socket
import time
import traceback
from decimal import Decimal
from email.utils import formatdate

import pytest
from aiohttp import web

import crowdsort
from crowdsort import Budget, BudgetExceeded, InputError, Item, JudgeError, load_judge
from crowdsort_connectors._transport import Reply
from crowdsort_connectors.http import HTTPJudge
from tests.judges import QUICK, until
from tests.loopback import judge_server, replying

SECRET = "s3cr3t/t0ken+value"


@pytest.fixture
async def server():
    async with judge_server() as running:
        yield running


async def sort(server, items="xy", judge=None, **options):
    return await crowdsort.k_sort(items, judge or HTTPJudge(server.url), retry=QUICK, **options)


async def reset(request):
    request.transport.abort()
    return web.Response()


async def stall(request):
    await asyncio.sleep(60)


async def cut_short(request):
    response = web.StreamResponse(headers={"Content-Length": "500"})
    await response.prepare(request)
    await response.write(b'{"winner": "a"}')
    request.transport.abort()
    return response


async def test_the_protocol(server):
    server.cost = 0.01
    ranking = await sort(server, [Item("1", "x"), Item("2", "é")], query="q")
    ((request, body),) = server.requests
    assert body == {
        "id": request.headers["Idempotency-Key"],
        "query": "q",
        "a": body["a"],
        "b": body["b"],
    }
    assert {body["a"], body["b"]} == {"x", "é"}
    assert ([item.id for item in ranking], ranking.cost) == (["2", "1"], Decimal("0.01"))


@pytest.mark.parametrize(
    ("body", "p"),
    [({"winner": "tie"}, 0.5), ({"p": 0.8}, 0.8), ({"p": 1}, 1), ({"winner": " B"}, 0),
     ({"winner": "a", "p": 0.7}, 0.7)],
)  # fmt: skip
async def test_replies(server, body, p):
    server.always = replying(200, body)
    assert (await sort(server)).judgments[0].p == p


REPEATED = [
    replying(429),
    replying(500),
    replying(503, b"<html>busy"),
    replying(408),
    reset,
    stall,
    cut_short,
]
UNUSABLE = [
    replying(200, b'{"winner": "a'),
    replying(200, b""),
    replying(200, b"\xff\xfe\x00"),
    replying(200, b"[" * 200_000),
    replying(200, b'{"winner": "a"}' + b" " * 2_000_000),
    replying(200, {"winner": "c"}),
    replying(200, {"p": 1.5}),
    replying(200, {"p": True}),
    replying(200, b'{"p": NaN}'),
    replying(200, {"p": "0.8"}),
    replying(200, ["a"]),
    replying(200, {}),
    replying(200, {"winner": "a", "p": 0.1}),
    replying(200, {"winner": "a", "cost": -1}),
]
FAULTS = REPEATED + UNUSABLE


@pytest.mark.parametrize("fault", FAULTS, ids=range(len(FAULTS)))
async def test_a_fault_is_tried_again_and_is_never_a_vote(server, fault):
    timeout = 0.2 if fault is stall else 30
    server.faults = [fault]
    assert list(await sort(server, timeout=timeout)) == ["y", "x"]
    assert len(set(server.keys)) == 1 + (fault in UNUSABLE)
    server.requests.clear()
    server.always = fault
    with pytest.raises(JudgeError) as caught:
        await sort(server, timeout=timeout / 10)
    assert caught.value.partial.comparisons == 0
    assert len(set(server.keys)) == (len(server.keys) if fault in UNUSABLE else 1)


@pytest.mark.parametrize("status", [401, 403, 404, 307])
async def test_a_fatal_status_stops_at_once(server, status):
    server.always = replying(status, {"error": "no"}, Location="/elsewhere")
    with pytest.raises(JudgeError, match=f"HTTP {status}"):
        await sort(server, "abcdefghij", concurrency=3, method="round_robin")
    assert len(server.requests) <= 3


async def test_retry_after_is_honoured_and_a_billed_failure_is_paid(server):
    server.faults = [replying(429, {"cost": 0.5}, Retry_After="0.3")]
    start = time.monotonic()
    assert (await sort(server)).cost == Decimal("0.5")
    assert time.monotonic() - start >= 0.3


@pytest.mark.parametrize(
    ("value", "seconds"), [("2", 2), ("-5", 0), ("soon", None), ("nan", None), ("inf", None)]
)
def test_retry_after_values(value, seconds):
    assert Reply(429, {"Retry-After": value}, b"").retry_after == seconds


def test_retry_after_as_a_date():
    date = formatdate(time.time() + 100, usegmt=True)
    assert 90 < Reply(429, {"Retry-After": date}, b"").retry_after <= 100


async def test_a_server_that_is_down():
    async with judge_server() as gone:
        pass
    with pytest.raises(JudgeError, match="failed 4 times"):
        await sort(gone)


async def test_fields_map_onto_another_api(server):
    server.always = replying(200, {"result": [{"choice": "RIGHT"}], "bill": {"usd": "0.02"}})
    judge = load_judge(
        server.url,
        request={"a": "task.left", "b": "task.right", "id": "", "query": "task.question"},
        extra={"project": 7, "task": {"kind": "pair"}},
        reply={"winner": "result.0.choice", "cost": "bill.usd"},
        labels={"left": "a", "right": "b", "same": "tie"},
    )
    ranking = await sort(server, judge=judge, query="q")
    task = {"kind": "pair", "question": "q", "left": ranking[1], "right": ranking[0]}
    assert server.requests[0][1] == {"project": 7, "task": task}
    assert ranking.cost == Decimal("0.02")


@pytest.mark.parametrize(
    "options",
    [{"request": {"c": "x"}}, {"request": {"a": "b"}}, {"request": {"a": ""}}, {"price": "dear"},
     {"labels": {"left": "first"}}, {"header": {}}, {"headers": {"a b": "c"}}],
)  # fmt: skip
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        load_judge("http://127.0.0.1:9/judge", **options)


def later(server, location):
    """Answer every POST with 202, and each poll too until `ready` is filled in."""
    ready, questions = [], {}

    async def handler(request):
        if request.method == "POST":
            body = await request.json()
            questions[body["id"]] = body
            return web.Response(status=202, headers={"Location": location.format(body["id"])})
        if not ready:
            return web.Response(status=202)
        body = questions[request.path.rpartition("/")[2]]
        return web.json_response({"winner": "a" if body["a"] > body["b"] else "b", "cost": 1})

    server.always = handler
    return ready


async def test_a_whole_round_is_posted_and_a_restart_only_polls(server, tmp_path):
    ready = later(server, "answers/{}")
    options = {"ledger": tmp_path / "l", "concurrency": 2, "method": "round_robin"}
    seen = []
    task = asyncio.create_task(sort(server, "abcde", progress=seen.append, **options))
    await until(lambda: seen and seen[-1].open == 10)
    task.cancel()
    await asyncio.wait([task])
    ready.append(True)
    server.faults = [replying(503)]
    ranking = await sort(server, "abcde", **options)
    assert (list(ranking), ranking.cost, len(server.keys)) == (list("edcba"), 10, 10)


async def test_open_questions_hold_the_budget(server):
    later(server, "/answers/{}").append(True)
    with pytest.raises(BudgetExceeded) as caught:
        await sort(server, "abcde", budget=Budget(cost=6), method="round_robin")
    assert len(server.keys) == caught.value.partial.cost == 6


async def test_a_question_that_the_server_forgot_is_posted_again(server):
    server.faults = [replying(202, Location="/gone"), replying(404)]
    assert list(await sort(server)) == ["y", "x"]
    assert len(server.keys) == 2


async def test_a_location_on_another_host_is_not_followed(server):
    async with judge_server() as other:
        server.always = replying(202, Location=other.url)
        with pytest.raises(JudgeError, match="own host"):
            await sort(server)
    assert not other.requests


def echoing(status):
    async def handler(request):
        said = f"{request.url} {dict(request.query)} {dict(request.headers)}".replace("Host", "")
        found = said[max(said.find("s3cr3t") - 20, 0) :]
        return web.json_response({"error": found, "cost": 1}, status=status)

    return handler


@pytest.mark.parametrize("fault", [echoing(401), echoing(500), echoing(200), reset])
@pytest.mark.parametrize("place", ["header", "token", "query", "literal"])
async def test_secrets_reach_no_log_error_or_ledger(
    server, tmp_path, monkeypatch, caplog, place, fault
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("CROWDSORT_TOKEN" if place == "token" else "MY_KEY", SECRET)
    headers = {"header": {"X-Key": "Key ${MY_KEY}"}, "literal": {"X-Key": SECRET}}.get(place)
    judge = HTTPJudge(server.url + "?k=${MY_KEY}" * (place == "query"), headers=headers)
    server.always = fault
    with pytest.raises(JudgeError) as caught:
        await sort(server, judge=judge, ledger=tmp_path / "l")
    request = server.requests[0][0]
    assert any(SECRET in value for value in (*request.headers.values(), *request.query.values()))
    shown = "".join(traceback.format_exception(caught.value)) + caplog.text + repr(judge)
    assert "s3cr3t" not in shown
    assert not any(b"s3cr3t" in path.read_bytes() for path in tmp_path.iterdir())


async def test_a_secret_in_a_location_stays_out_of_the_ledger(server, tmp_path, monkeypatch):
    monkeypatch.setenv("CROWDSORT_TOKEN", "s3cr3t")
    ready, seen = later(server, "/answers/{}?token=s3cr3t"), []
    task = asyncio.create_task(sort(server, ledger=tmp_path / "l", progress=seen.append))
    await until(lambda: seen and seen[-1].open)
    assert not any(b"s3cr3t" in path.read_bytes() for path in tmp_path.glob("l-wal"))
    ready.append(True)
    assert list(await task) == ["y", "x"]


def test_a_new_key_is_not_a_new_judge():
    one, same, other = (
        HTTPJudge(f"http://u:{key}@127.0.0.1:9/j?model={model}&api_key={key}").identity
        for key, model in (("1", "m"), ("2", "m"), ("1", "n"))
    )
    assert one == same != other


@pytest.mark.parametrize("query", ["keyword={}", "author={}", "max_tokens={}", "model=${{MODEL}}"])
def test_a_setting_in_the_url_makes_another_judge(monkeypatch, query):
    def identity(value):
        monkeypatch.setenv("MODEL", value)
        return HTTPJudge(f"http://127.0.0.1:9/j?{query.format(value)}").identity

    assert identity("1") != identity("2")


async def test_a_secret_in_the_path_is_not_shown(server):
    server.always = echoing(404)
    with pytest.raises(JudgeError, match="HTTP 404") as caught:
        await sort(server, judge=HTTPJudge(f"{server.url}/s3cr3t-0123456789"))
    assert "s3cr3t" not in str(caught.value)


async def test_a_reply_with_no_answer_is_charged_the_known_price(server):
    server.always = replying(200, {"winner": "maybe"})
    judge = HTTPJudge(server.url, price="0.1")
    with pytest.raises(BudgetExceeded) as caught:
        await sort(server, "abcdefgh", judge, budget=Budget(cost=1), set_aside=True)
    assert (len(server.requests), caught.value.partial.cost) == (10, 1)


LOST = {
    "reset": [reset],
    "stall": [stall],
    "gateway": [replying(504)],
    "proxy": [replying(502)],
}


@pytest.mark.parametrize("idempotent", [False, True])
@pytest.mark.parametrize("lost", LOST)
async def test_a_lost_call_is_charged_unless_its_repeat_is_the_same_purchase(
    server, lost, idempotent
):
    server.faults = [*LOST[lost]]
    judge = load_judge(server.url, price="1", idempotent=str(idempotent))
    ranking = await sort(server, judge=judge, timeout=0.5 if lost == "stall" else 30)
    assert (ranking.cost, ranking.unconfirmed) == ((1, 0) if idempotent else (2, 1))
    assert server.keys == server.keys[:1] * 2


@pytest.mark.parametrize("idempotent", [False, True])
@pytest.mark.parametrize("then", [None, 410, 422])
async def test_a_question_that_was_taken_and_gives_no_answer_is_in_doubt(server, then, idempotent):
    async def take(request):
        if request.method == "GET":
            return web.Response(status=then)
        return web.Response(status=202, headers={"Location": "/later"} if then else {})

    server.always = take
    with pytest.raises(JudgeError) as caught:
        await sort(server, judge=HTTPJudge(server.url, price=1, idempotent=idempotent))
    assert caught.value.partial.unconfirmed == len(server.keys) > 0


async def test_a_location_that_holds_a_secret_is_polled_without_posting_again(server):
    server.faults = [
        *[replying(202, Location="/later?key=0123456789")] * 3,
        replying(200, {"p": 1}),
    ]
    judge = HTTPJudge(server.url, headers={"X-Key": "0123456789"}, price=1)
    assert (await sort(server, judge=judge)).cost == len(server.keys) == 1


@pytest.mark.parametrize("listening", [False, True])
async def test_a_connection_that_was_never_made_costs_nothing(server, listening):
    """A socket that listens and never accepts leaves a TLS handshake hanging."""
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        judge = HTTPJudge(f"https://127.0.0.1:{silent.getsockname()[1]}/", price=1)
        with pytest.raises(JudgeError, match="4 times") as caught:
            await sort(server, judge=judge, timeout=0.05)
    assert caught.value.partial.cost == 0


async def test_a_broken_location_is_posted_again(server):
    server.faults = [replying(202, Location="/broken"), *[replying(500)] * 3]
    assert list(await sort(server)) == ["y", "x"]
    assert len(server.keys) == 2


async def test_calls_and_threads_can_share_one_judge(server):
    server.latency, judge = 0.01, HTTPJudge(server.url)
    options = {"retry": 0, "method": "round_robin", "concurrency": 4}
    for call in (crowdsort.k_sort, functools.partial(asyncio.to_thread, crowdsort.sync.k_sort)):
        server.requests.clear()
        await asyncio.gather(call("xy", judge, **options), call("abcdefgh", judge, **options))
        assert len(server.requests) == 1 + 28


async def test_a_missing_variable_is_named_before_anything_is_sent(server):
    with pytest.raises(InputError, match="NO_SUCH_KEY"):
        await sort(server, judge=HTTPJudge(server.url, headers={"X-Key": "${NO_SUCH_KEY}"}))
    assert not server.requests
