"""Tokens, and replies that are not what was asked for."""

import socket
import traceback

import pytest

from crowdsort import JudgeError, TransientError
from crowdsort_connectors.label_studio import LabelStudioJudge, client
from tests.connectors.label_studio.mock import PERSONAL_TOKEN, lose_reply, reply
from tests.connectors.label_studio.studio import outcomes, pairs, post


async def test_a_personal_token_is_exchanged_once_and_again_when_refused(fake, monkeypatch):
    monkeypatch.setenv("OTHER_TOKEN", f" {PERSONAL_TOKEN}\n")
    judge = await fake.judge(api_key_env="OTHER_TOKEN")
    posted = await post(judge, pairs(1))
    assert fake.mock.count("POST", "refresh") == 1
    fake.mock.access.clear()
    await fake.answer("one", "A")
    assert await outcomes(judge, posted) == [(1, "one")]
    assert fake.mock.count("POST", "refresh") == 2


async def test_an_access_token_is_renewed_before_it_ends(fake, monkeypatch):
    monkeypatch.setenv("LABEL_STUDIO_API_KEY", PERSONAL_TOKEN)
    monkeypatch.setattr(client, "ACCESS_SECONDS", 0)
    await post(await fake.judge(), pairs(1))
    assert fake.mock.count("POST", "refresh") == len(fake.mock.log) / 2


async def test_a_token_that_is_always_refused_is_not_refreshed_for_ever(fake, monkeypatch):
    monkeypatch.setenv("LABEL_STUDIO_API_KEY", PERSONAL_TOKEN)
    fake.mock.fail("GET", "whoami", reply(401), times=99)
    with pytest.raises(JudgeError, match="401"):
        await fake.judge()
    assert fake.mock.count("POST", "refresh") == 2


async def test_no_token_shows_in_an_error_that_echoes_it(fake, monkeypatch):
    monkeypatch.setenv("LABEL_STUDIO_API_KEY", PERSONAL_TOKEN)
    judge = await fake.judge()
    (access,) = fake.mock.access
    fake.mock.fail("GET", "projects", reply(403, {"detail": f"{access} {PERSONAL_TOKEN}"}))
    with pytest.raises(JudgeError, match=r"403.*\[secret\] \[secret\]") as caught:
        await post(judge, pairs(1))
    assert ".signature" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("token", ["", "Token abc", "clé"])
async def test_a_missing_or_malformed_token_names_its_variable(fake, monkeypatch, token):
    monkeypatch.setenv("LABEL_STUDIO_API_KEY", token)
    with pytest.raises(JudgeError, match="set LABEL_STUDIO_API_KEY"):
        await fake.judge()
    assert fake.mock.log == []


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (reply(404), "no Label Studio answers"),
        (reply(200, "<html>Welcome</html>"), "no Label Studio answers"),
        (reply(301, Location="/elsewhere"), "redirect to /elsewhere"),
    ],
)
async def test_a_wrong_address_fails_at_once(fake, act, message):
    fake.mock.fail("GET", "whoami", act)
    with pytest.raises(JudgeError, match=message):
        await fake.judge()
    assert len(fake.mock.log) == 1


async def test_a_server_that_is_not_running_fails_at_once(fake):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(JudgeError, match="no Label Studio answers"):
            await LabelStudioJudge(f"http://127.0.0.1:{held.getsockname()[1]}").open()


@pytest.mark.parametrize(
    "act", [reply(502, "Bad gateway"), reply(200, "<html>"), reply(200, {"tasks": 3}), lose_reply]
)
async def test_a_bad_poll_is_retried_and_never_read_as_deleted_tasks(fake, act):
    judge = await fake.judge()
    posted = await post(judge, pairs(1))
    fake.mock.fail("GET", "/api/tasks/", act, times=2)  # aiohttp itself repeats a lost GET once
    with pytest.raises(TransientError):
        await judge.collect(posted)


async def test_a_proxy_that_says_404_to_everything_is_an_outage(fake):
    judge = await fake.judge()
    posted = await post(judge, pairs(1))
    fake.mock.fail("GET", "/", reply(404), times=2)
    with pytest.raises(TransientError):
        await judge.collect(posted)
    assert await outcomes(judge, posted) == [None]


async def test_retry_after_is_passed_on(fake):
    judge = await fake.judge()
    fake.mock.fail("POST", "import", reply(429, **{"Retry-After": "7"}))
    with pytest.raises(TransientError) as caught:
        await post(judge, pairs(1))
    assert caught.value.retry_after == 7


async def test_a_token_that_may_not_list_accounts_still_collects(fake):
    judge = await fake.judge()
    posted = await post(judge, pairs(1))
    fake.mock.fail("GET", "/api/users/", reply(403), times=99)
    await fake.answer("one", "A")
    assert await outcomes(judge, posted) == [(1, "user 2")]
