import asyncio
import gzip
from hashlib import sha256

import pytest

from crowdsort_connectors.web import limits
from tests.connectors.web.rig import TOKEN, png, question

ZEROS = "0" * 64
JOB_ROUTES = [
    *(("POST", f"/api/{name}") for name in ("questions", "submit", "collect", "cancel", "gold")),
    ("GET", "/api/questions/q"),
    ("PUT", f"/api/media/{ZEROS}"),
]
OWNER_ROUTES = [
    ("GET", "/api/status"),
    ("POST", "/api/labellers"),
    ("DELETE", "/api/labellers/1"),
    ("DELETE", "/api/queries/1"),
]


async def test_each_token_opens_only_its_own_routes(rig):
    person, owner = await rig.person(), rig.server.owner_link.partition("#")[2]
    for route in JOB_ROUTES + OWNER_ROUTES:
        for token in None, "wrong", "wröng", person.token:
            reply = await rig.request(*route, token=token)
            assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer"), route
    for route in JOB_ROUTES:
        assert (await rig.request(*route, token=owner)).status == 401
    assert (await rig.request("GET", "/api/status", token=owner)).status == 200
    for token in None, TOKEN, owner:
        assert (await rig.request("POST", "/page/next", token=token)).status == 401


async def test_a_labeller_cannot_touch_or_learn_of_anothers_answer(rig):
    await rig.start(undo_seconds=60)
    await rig.submit(question("q"))
    first, second = await rig.team(2)
    (task,) = await first.tasks()
    before = await second.answer("a", task)
    await first.answer("a", task)
    assert before["status"] == 409
    assert await second.answer("a", task) == await second.answer("b", task) == before
    assert (await second.call("undo", task=task["task"]))["status"] == 409
    assert (await second.call("next", showing=task["task"]))["tasks"] == []


@pytest.mark.parametrize(
    "headers",
    [{"Origin": "https://other.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}],
)
async def test_other_sites_cannot_post_answers(rig, headers):
    await rig.submit(question("q"))
    person = await rig.person()
    body = {"task": (await person.tasks())[0]["task"], "choice": "a"}

    def answer(headers):
        return rig.request("POST", "/page/answer", token=person.token, json=body, headers=headers)

    assert (await answer(headers)).status == 403
    assert await rig.outcomes("q") == {}
    assert (await answer({"Origin": rig.url})).status == 200
    preflight = await rig.request("OPTIONS", "/page/answer", headers=headers)
    assert not any(name.lower().startswith("access-control") for name in preflight.headers)


async def test_it_listens_on_loopback_and_every_reply_has_a_policy(rig):
    assert rig.server.url.startswith("http://127.0.0.1:")
    for path in "/", "/owner", "/static/label.js", "/missing":
        policy = (await rig.request("GET", path, token=None)).headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'; script-src 'self';")


async def test_only_uploaded_images_are_served_and_only_to_labellers(rig):
    person, digest = await rig.person(), await rig.upload(png())
    reply = await rig.request("GET", f"/page/media/{digest}", token=person.token)
    assert (reply.bytes, reply.content_type) == (png(), "image/png")
    assert (await rig.request("GET", f"/page/media/{digest}", token=None)).status == 401
    for path in f"/page/media/{ZEROS}", "/page/media/..%2Flock", "/static/..%2Fjudge.py":
        assert (await rig.request("GET", path, token=person.token)).status == 404
    drawing = b"<svg><script>alert(1)</script></svg>"
    address = f"/api/media/{sha256(drawing).hexdigest()}"
    assert (await rig.request("PUT", address, data=drawing)).status == 415
    assert (await rig.request("PUT", address, data=png())).status == 400
    for image, status in (ZEROS, 424), ("../lock", 400):
        reply = await rig.request("POST", "/api/questions", json=question("q", a_image=image))
        assert reply.status == status


async def test_bad_bodies_are_refused_by_name(rig):
    for body, status, word in [
        (b"{", 400, "JSON"),
        (b"[]", 400, "object"),
        (b"\xff\xfe", 400, "JSON"),
        (b"[" * 100_000, 400, "JSON"),
        (b'{"a": "x"}', 400, "b: Field required"),
        (b'{"a": 1, "b": "y"}', 400, "a: "),
        (b'{"a": "\\ud800", "b": "y"}', 400, "JSON"),
        (b'{"a": "x", "b": "y", "price": -1}', 400, "price"),
        (b'{"a": "x", "b": "y", "price": "NaN"}', 400, "price"),
        (b'{"a": "%s", "b": "y"}' % (b"x" * (limits.TEXT_CHARS + 1)), 413, "100000"),
    ]:
        reply = await rig.request("POST", "/api/questions", data=body)
        assert (reply.status, word in reply.data["error"]) == (status, True), reply.data
    many = {"questions": [question(str(i)) for i in range(limits.BULK_QUESTIONS + 1)]}
    assert (await rig.request("POST", "/api/submit", json=many)).status == 413
    packed = {"data": gzip.compress(b"{}"), "headers": {"Content-Encoding": "gzip"}}
    assert (await rig.request("POST", "/api/questions", **packed)).status == 415
    assert (await rig.status())["open"] == 0


async def test_a_body_too_large_is_refused_before_it_is_sent(rig):
    reader, writer = await asyncio.open_connection(*rig.url.removeprefix("http://").split(":"))
    writer.write(
        f"POST /api/submit HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {TOKEN}\r\n"
        f"Content-Length: {limits.BODY_BYTES + 1}\r\n\r\n".encode()
    )
    assert b" 413 " in await asyncio.wait_for(reader.readline(), 20)
    writer.close()


async def test_a_body_of_undeclared_length_is_cut_off(rig):
    async def pieces():
        for _ in range(10):
            yield b" " * 1000

    token = (await rig.person()).token
    assert (await rig.request("POST", "/page/next", token=token, data=pieces())).status == 413


async def test_a_request_that_cannot_be_parsed_is_refused_without_a_traceback(rig, caplog):
    cookies_of_other_local_servers = {"Cookie": "x" * 9000}
    assert (await rig.request("GET", "/", headers=cookies_of_other_local_servers)).status == 400
    assert "Traceback" not in caplog.text
