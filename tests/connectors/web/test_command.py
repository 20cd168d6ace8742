import asyncio
import json
import re
import subprocess
import sys
from contextlib import asynccontextmanager

from tests.connectors.web.rig import Person, Rig, question, until

COMMAND = [sys.executable, "-m", "crowdsort"]


@asynccontextmanager
async def running(folder, *arguments):
    """A `crowdsort` process, and a function that waits for a pattern on its stderr."""
    log = folder / f"{arguments[0]}.log"
    with log.open("wb") as stderr:
        process = await asyncio.create_subprocess_exec(
            *COMMAND, *arguments, cwd=folder, stdout=subprocess.PIPE, stderr=stderr
        )

    async def printed(pattern):
        return (await until(lambda: re.search(pattern, log.read_text()), 60))[1]

    try:
        yield process, printed
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


async def test_serve_keeps_links_tokens_and_answers_through_a_kill(tmp_path, http):
    serve = ["serve", "--data", "kept", "--labeller", "one", "--undo-seconds", "1", "--port"]
    rig = Rig(None, http)
    async with running(tmp_path, *serve, "0") as (_, printed):
        person = Person(http, await printed(r"one +(\S+)\n"))
        token, rig.url = await printed(r"CROWDSORT_TOKEN=(\w+)"), person.url
        await rig.request("POST", "/api/questions", json=question("q"), token=token)
        assert (await person.answer("b"))["status"] == 200
    async with running(tmp_path, *serve, rig.url.rpartition(":")[2]) as (server, printed):
        assert await printed(r"one +(\S+)\n") == person.link
        reply = await rig.request("GET", "/api/questions/q?wait=20", token=token)
        assert (reply.data["winner"], await person.tasks()) == ("b", [])
        server.terminate()
        assert await server.wait() == 0


async def test_sort_with_the_judge_web_needs_no_set_up(tmp_path, http):
    (tmp_path / "items.csv").write_text("id,text\nlow,1\nhigh,30\nmiddle,20\n")
    sort = ["sort", "items.csv", "--judge", "web", "--by", "larger", "-O", "undo_seconds=0"]
    async with running(tmp_path, *sort) as (process, printed):
        me = Person(http, await printed(r"(http://127\.0\.0\.1\S+)\n"))
        job = asyncio.create_task(process.stdout.read())
        await me.work_on(job)
        assert await process.wait() == 0
    assert [json.loads(row)["id"] for row in job.result().splitlines()] == ["high", "middle", "low"]


def test_serve_names_a_bad_setting(tmp_path):
    arguments = [*COMMAND, "serve", "--port", "0", "--gold-pass", "70"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (done.returncode, "from 0 to 1" in done.stderr) == (2, True)


def test_listing_the_command_does_not_load_the_server():
    check = "import sys, crowdsort_connectors.web.command; sys.exit('aiohttp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], timeout=60).returncode == 0
