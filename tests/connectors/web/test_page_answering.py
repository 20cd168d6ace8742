"""What counts as an answer, undoing one, and the end of a job, in a real browser."""

import asyncio

import pytest

from tests.connectors.web import browser as fixtures
from tests.connectors.web.browser import PHONE, press, ready, showing, state, winners
from tests.connectors.web.rig import png, question, until
from tests.connectors.web.samples import long

pytestmark = pytest.mark.real_server
browser, visit = fixtures.browser, fixtures.visit


async def key_burst(page):
    """Timed by the page, so that a busy machine cannot stretch a gap into a real look."""
    await page.evaluate(
        """async () => {
            for (let n = 0; n < 12; n++) {
                for (const kind of ["keydown", "keyup"]) document.body.dispatchEvent(
                    new KeyboardEvent(kind, { key: "a", code: "KeyA", bubbles: true }));
                await new Promise((resolve) => setTimeout(resolve, 80));
            }
        }"""
    )


async def held_key(page):
    for _ in range(3):
        await page.keyboard.down("a")
        await ready(page)
    await page.keyboard.up("a")


async def held_key_that_does_not_say_so(page):
    for _ in range(3):
        await page.dispatch_event("body", "keydown", {"key": "a", "code": "KeyA"})
        await ready(page)
    await page.dispatch_event("body", "keyup", {"key": "a", "code": "KeyA"})


async def slow_double_click(page):
    await page.hover("#card-a")
    for count in 1, 2:
        await page.mouse.down(click_count=count)
        await page.mouse.up(click_count=count)
        await ready(page)


async def double_tap(page):
    box = await page.get_by_role("button", name="A is better").bounding_box()
    for _ in range(2):
        await page.touchscreen.tap(box["x"] + 20, box["y"] + 20)


async def click_begun_on_the_pair_before(page):
    await page.get_by_role("button", name="A is better").hover()
    await page.mouse.down()
    await page.evaluate("document.querySelector('button[data-choice=a]').click()")
    await showing(page, "2 left")
    await ready(page)
    await page.mouse.up()


@pytest.mark.parametrize(
    "slip",
    [
        key_burst,
        held_key,
        held_key_that_does_not_say_so,
        slow_double_click,
        double_tap,
        click_begun_on_the_pair_before,
    ],
)
async def test_a_slip_answers_only_the_pair_that_was_seen(rig, visit, slip):
    await rig.submit(*map(question, "123"))
    page = await visit((await rig.person()).link, **(PHONE if slip is double_tap else {}))
    await ready(page)
    await slip(page)
    await press(page, "b")
    assert await winners(rig, *"12") == ["a", "b"]


async def test_a_pair_cannot_be_answered_before_its_image_or_its_text_has_come(rig, visit):
    page, arrive = await visit((await rig.person()).link), asyncio.Queue()

    async def delay(route):
        await arrive.get()
        await route.fallback()

    await page.route("**/page/{media/*,format}", delay)
    for id, fields in ("1", {"a_image": await rig.upload(png())}), ("2", {"a": "**late**"}):
        await state(page, "waiting")
        async with page.expect_request("**/page/{media/*,format}"):
            await rig.submit(question(id, **fields))
        await asyncio.sleep(0.5)
        await page.keyboard.press("a")
        assert (await page.inner_text("#note")).startswith("Not counted")
        arrive.put_nowait(None)
        await press(page, "b")
        assert await winners(rig, id) == ["b"]


async def test_an_item_that_was_never_on_screen_is_shown_before_an_answer_counts(rig, visit):
    await rig.submit(question("q", long("A"), "fig"))
    page = await visit((await rig.person()).link, **PHONE)
    await press(page, "a")
    assert await page.inner_text("#note") == "Not counted: look at B first."
    assert (await page.locator("#card-b").bounding_box())["y"] < 600
    await press(page, "b")
    assert await winners(rig, "q") == ["b"]


async def answered(rig):
    return (await rig.status())["answered"]


async def test_the_last_answer_can_be_undone_until_the_job_has_used_it(rig, visit):
    await rig.start(undo_seconds=0.1)
    await rig.submit(*map(question, "12"))
    page = await visit((await rig.person()).link)
    await press(page, "a")
    await showing(page, "2 left")
    await until(lambda: answered(rig))
    await page.reload()
    await showing(page, "2 left")
    await page.get_by_role("button", name="Undo").click()
    await showing(page, "1 left")
    await press(page, "b")
    assert await winners(rig, "1") == ["b"]
    await press(page, "z")
    await page.locator("#note", has_text="Too late").wait_for()
    await press(page, "t")
    assert await winners(rig, *"12") == ["b", "tie"]


async def test_an_undo_that_the_server_refuses_leaves_the_next_pair_in_place(rig, visit):
    await rig.start(undo_seconds=60)
    await rig.submit(*map(question, "12"))
    page = await visit((await rig.person()).link)
    await press(page, "a")
    await page.locator("#count", has_text="1 answer").wait_for()
    await page.route(
        "**/page/undo", lambda route: route.fulfill(status=409, json={"error": "Too late."})
    )
    async with page.expect_response("**/page/next"):
        await press(page, "z")
    assert await page.inner_text("#note") == "Too late."
    assert await page.inner_text("#card-a .content") == "2 left"
    await press(page, "b")
    await page.get_by_role("button", name="Continue now").click()
    assert await winners(rig, *"12") == ["a", "b"]


async def test_an_answer_undone_at_once_can_be_given_again(rig, visit):
    await rig.start(undo_seconds=60)
    await rig.submit(question("q"))
    page = await visit((await rig.person()).link)
    await ready(page)
    await page.evaluate("document.querySelector('button[data-choice=a]').click(); undo.click()")
    await press(page, "b")
    assert not await page.is_visible("#same-a")
    await page.get_by_role("button", name="Continue now").click()
    assert await winners(rig, "q") == ["b"]


async def test_a_labeller_sees_their_progress_and_that_the_job_has_ended(rig, visit):
    page = await visit((await rig.person()).link)
    await rig.submit(*(question(id, "fig", "lime", pair="one") for id in "xyz"))
    await press(page, "a")
    await state(page, "waiting")
    assert await page.inner_text("#count") == "1 answer"
    assert "2 questions still open" in await page.inner_text("#tally")
    await rig.post("cancel", ids=list("xyz"))
    await rig.post("jobs", id="job", ended=True)
    await page.get_by_role("heading", name="The job has ended").wait_for()
    assert await page.inner_text("#tally") == "You have given 1 answer."
    await rig.submit(question("2"))
    await showing(page, "2 left")
