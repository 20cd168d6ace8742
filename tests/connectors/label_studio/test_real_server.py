"""What only a real Label Studio can show."""

import asyncio
import json
import shutil
import sys
from collections import Counter
from contextlib import ExitStack, asynccontextmanager

import pytest

from crowdsort import Item, Retry, k_sort
from scripts import label_studio_server
from tests.connectors.label_studio.studio import Busy, Studio, outcomes, pairs, post, question

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(1200)]

NUMBERS = [5, 2, 8, 1, 7, 3, 6, 4]
GIF = bytes.fromhex(
    "47494638396101000100800000ff0000ffffff2c00000000010001000002024401003b"
)  # one red pixel


@asynccontextmanager
async def job(folder, studio):
    """`crowdsort sort` in a process of its own, killed with SIGKILL if it outlives the block."""
    command = ["-c", "from crowdsort.cli.app import main; main()", "sort", "items.csv"]
    command += ["--judge", f"label-studio:{studio.url}", "-O", f"project={studio.title}"]
    command += ["--by", "size", "--votes", "2", "--ledger", "job.ledger", "--format", "jsonl"]
    with (folder / "out.jsonl").open("wb") as out, (folder / "log").open("ab") as log:
        process = await asyncio.create_subprocess_exec(
            sys.executable, *command, cwd=folder, stdout=out, stderr=log
        )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


async def test_a_ranking_survives_a_kill_with_no_duplicate_task(real, tmp_path):
    (tmp_path / "items.csv").write_text("id,text\n" + "".join(f"{n},size {n}\n" for n in NUMBERS))

    async with job(tmp_path, real) as first, asyncio.timeout(600):
        answered = 0
        # Killed once some answers are recorded and other questions are still open.
        while not (answered and await half_done(real)):
            assert first.returncode is None, (tmp_path / "log").read_text()
            answered += await real.work(["one"])
            await asyncio.sleep(0.3)
    assert first.returncode == -9
    before = await real.tasks()
    assert await real.work(["two", "three"]) > 0, "stopping the job must leave its questions open"

    async with job(tmp_path, real) as second:
        await real.work_until(lambda: second.returncode is not None, seconds=900)
    assert second.returncode == 0, (tmp_path / "log").read_text()

    rows = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert [int(row["id"]) for row in rows] == sorted(NUMBERS, reverse=True)
    tasks = await real.tasks()
    assert [task["data"] for task in tasks[: len(before)]] == [task["data"] for task in before]
    posted = Counter(frozenset((task["data"]["a"], task["data"]["b"])) for task in tasks)
    assert set(posted.values()) == {1}
    for task in tasks:
        people = [note["completed_by"] for note in task["annotations"]]
        assert len(people) == len(set(people)) == 2
        assert all(task["meta"]["crowdsort"]["seats"].values()), "every answer paid for was used"
    assert await real.offered("owner") is None


async def half_done(studio):
    """One person alone cannot finish a pair, so a filled seat means a pair that is half done."""
    try:
        tasks = await studio.tasks()
    except Busy:
        return False
    return any(any(task["meta"]["crowdsort"]["seats"].values()) for task in tasks)


@pytest.mark.usefixtures("real_server")
async def test_a_job_outlives_a_restart_of_the_server(tmp_path, monkeypatch):
    items = [f"size {n}" for n in NUMBERS[:5]]
    with ExitStack() as servers:

        async def start(port):
            running = label_studio_server.running(tmp_path, port)
            return await asyncio.to_thread(servers.enter_context, running)

        server = await start(0)
        monkeypatch.setenv("LABEL_STUDIO_API_KEY", server.token)
        studio = Studio(server.url, {"owner": server.token})
        retry = Retry(attempts=2, maximum=1)
        ranking = asyncio.create_task(k_sort(items, studio.unopened(), retry=retry))
        async with asyncio.timeout(300):
            while not (ranking.done() or await studio.work(["owner"])):
                await asyncio.sleep(0.3)
        server.process.kill()
        server.process.wait()
        await start(int(server.url.rpartition(":")[2]))
        await studio.work_until(ranking.done, ["owner"], seconds=600)
        assert list(await ranking) == sorted(items, reverse=True)
        assert len(await studio.tasks()) == ranking.result().comparisons


async def test_a_personal_access_token_works_and_is_renewed(real, monkeypatch):
    monkeypatch.setenv("PERSONAL", (await real.call("POST", "/api/token/", json={}))["token"])
    judge = await real.judge(api_key_env="PERSONAL")
    posted = await post(judge, pairs(1))
    await real.answer("one", "A")
    judge._client._access = "no.longer.valid"
    assert await outcomes(judge, posted) == [(1, "one")]


async def test_a_person_answers_by_keyboard_and_sees_text_as_text(real, real_server, tmp_path):
    playwright = pytest.importorskip("playwright.async_api", reason="Playwright is not installed")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    (image := tmp_path / "dot.gif").write_bytes(GIF)
    markup = '<b id="live">bold</b><img src=x onerror="document.title=1"> &amp;'
    judge = await real.judge(by=markup)
    asked = [question(markup, "first"), question(Item("i", "second", image), "plain")]
    posted = await post(judge, asked)
    server = real_server[0]

    async def stay_local(route):
        await (route.continue_() if route.request.url.startswith(real.url) else route.abort())

    async with playwright.async_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = await driver.chromium.launch(executable_path=chromium, args=quiet)
        page = await browser.new_page(viewport={"width": 1400, "height": 850})
        page.set_default_timeout(180_000)
        await page.route("**/*", stay_local)
        await page.goto(f"{real.url}/user/login/?next=/projects/{await real.project()}/data")
        await page.fill("#email", server.email)
        await page.fill("#password", server.password)
        await page.keyboard.press("Enter")
        await page.get_by_text("Label All Tasks").click()

        cards = page.locator(".cs-item")
        await cards.filter(has_text="first").wait_for()
        assert markup in await cards.first.inner_text()
        assert markup in await page.inner_text(".cs-brief")
        assert await page.locator("#live").count() == 0
        left, right = [await card.bounding_box() for card in await cards.all()]
        assert left["y"] == right["y"] and left["x"] + left["width"] < right["x"]
        await choose(page, "2", "B")

        await cards.filter(has_text="second").wait_for()
        await page.wait_for_function("document.querySelector('.cs-item img')?.naturalWidth === 1")
        await choose(page, "3", "Tie")
        await browser.close()
    assert await outcomes(judge, posted) == [(0, "owner"), (0.5, "owner")]


async def choose(page, key, choice):
    """Keys are bound a moment after a task is drawn, so the key is pressed until it takes."""
    chosen = page.locator(f".ant-radio-checked input[name={choice}]")
    async with asyncio.timeout(180):
        while not await chosen.count():
            await page.keyboard.press(key)
            await asyncio.sleep(1)
    async with page.expect_response(
        lambda reply: reply.request.method == "POST" and "/annotations" in reply.url
    ):
        await page.keyboard.press("Control+Enter")
