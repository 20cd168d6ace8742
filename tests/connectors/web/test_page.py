"""The pages, in a real browser."""

import asyncio

import pytest

import crowdsort
from tests.connectors.web import browser as fixtures
from tests.connectors.web.browser import PHONE, press, ready, showing, state, winners
from tests.connectors.web.rig import png, question

pytestmark = pytest.mark.real_server
browser, visit = fixtures.browser, fixtures.visit

MARKUP = '<img src=x onerror="window.hit=1"><script>window.hit=1</script><b>'


async def test_a_list_is_ranked_by_keyboard(visit, printed_link):
    items = [str(n) for n in (31, 4, 15, 92, 65, 35, 89, 79)]
    judge = crowdsort.load_judge("web", by="Which is larger?", undo_seconds=0.2)
    job = asyncio.create_task(crowdsort.k_sort(items, judge))
    page, last, pressed = await visit(await printed_link()), None, 0
    for _ in range(100):
        await page.wait_for_function(
            """last => document.body.dataset.state === "ended"
                || document.body.dataset.state === "working" && pair.dataset.task !== last""",
            arg=last,
        )
        if await page.get_attribute("body", "data-state") == "ended":
            break
        last = await page.get_attribute("#pair", "data-task")
        a, b = map(int, await page.locator(".content").all_inner_texts())
        await press(page, "ArrowLeft" if a > b else "ArrowRight")
        pressed += 1
    ranking = await job
    assert (list(ranking), ranking.comparisons) == (sorted(items, key=int, reverse=True), pressed)
    assert await page.inner_text("#count") == f"{pressed} answers"


async def test_tie_skip_undo_and_waking_between_rounds(rig, visit):
    await rig.start(undo_seconds=3)
    page = await visit((await rig.person()).link)
    await state(page, "waiting")
    await rig.submit(*map(question, "123"))
    for id, key in zip("12123", "bztsa", strict=True):
        await showing(page, f"{id} left")
        await press(page, key)
    assert await winners(rig, *"123") == ["tie", None, "a"]
    await state(page, "waiting")
    assert await page.inner_text("#left") == "3 of 3 this round"
    await page.keyboard.press("z")
    await page.locator("#note", has_text="Too late").wait_for()


async def test_enter_ends_the_wait_for_an_undo(rig, visit):
    await rig.start(undo_seconds=60)
    await rig.submit(question("q"))
    page = await visit((await rig.person()).link)
    await state(page, "working")
    await press(page, "b")
    await page.get_by_role("button", name="Continue now").wait_for()
    assert await rig.outcomes("q") == {}
    await page.keyboard.press("Enter")
    assert await winners(rig, "q") == ["b"]


async def test_the_next_pair_needs_no_server_and_answers_wait_for_it(rig, visit):
    image = await rig.upload(png())
    await rig.submit(question("1"), question("2", a_image=image))
    page = await visit((await rig.person()).link)
    await showing(page, "1 left")
    await page.wait_for_function("() => performance.getEntries().some(e => /media/.test(e.name))")
    await rig.stop()
    await press(page, "ArrowRight")
    await page.get_by_alt_text("Image A").wait_for()
    await press(page, "ArrowLeft")
    await page.get_by_role("alert").get_by_text("not saved yet").wait_for()
    await rig.start()
    assert await winners(rig, *"12") == ["b", "a"]
    await page.locator("#offline").wait_for(state="hidden")


async def test_markup_stays_text_in_every_field(rig, visit):
    fields = {name: name + MARKUP for name in ("a", "b", "query", "by", "instructions")}
    await rig.submit({"id": "1", **fields}, {"id": "2", **fields})
    person = await rig.person(MARKUP)
    await person.answer("skip")
    page, owner = await visit(person.link), await visit(rig.server.owner_link)
    await state(page, "working")
    for where, text in zip(
        ["#card-a p", "#card-b p", "#query", "#title", "#instructions", "#name"],
        [*fields.values(), MARKUP],
        strict=True,
    ):
        assert await page.text_content(where) == text
    await owner.get_by_role("button", name="Copy link").click()
    for where in "#team", "#queries", "#skipped", "#link-label":
        await owner.locator(where, has_text=MARKUP).wait_for()
    for each in page, owner:
        assert await each.locator("b, body script, img[src=x]").count() == 0
        assert await each.evaluate("window.hit") is None


async def test_on_a_phone_long_and_right_to_left_text_fit(rig, visit):
    await rig.submit(question("q", a="x" * 5000, b="שלום עולם"))
    phone = PHONE | {"viewport": {"width": 320, "height": 640}}
    page = await visit((await rig.person()).link, **phone)
    await page.get_by_role("button", name="B is below").tap()
    await page.locator("#below").wait_for(state="hidden")
    assert await page.evaluate("document.documentElement.scrollWidth") == 320
    left, right = await page.evaluate(
        """() => { const range = new Range();
                   range.selectNodeContents(document.querySelector("#card-b p"));
                   const { left, right } = range.getBoundingClientRect(); return [left, right]; }"""
    )
    assert left > 320 - right
    await ready(page)
    await page.get_by_role("button", name="B is better").tap()
    assert await winners(rig, "q") == ["b"]


async def test_a_screen_reader_hears_each_pair_and_tab_reaches_the_buttons(rig, visit):
    await rig.submit(question("1", by="Which is odd?"), question("2", by="Which is odd?"))
    page = await visit((await rig.person()).link)
    status = page.get_by_role("status")
    await status.get_by_text("Which is odd? A: 1 left. B: 1 right.").wait_for(state="attached")
    assert "1 right" in await page.get_by_role("region", name="Item B").inner_text()
    for key in "Tab", "Tab", "Enter":
        await press(page, key)
    await status.get_by_text("You chose A. A: 2 left. B: 2 right.").wait_for(state="attached")
    await press(page, "Enter")
    await state(page, "waiting")
    assert await page.evaluate("document.activeElement.id") == "rest-title"
    assert await winners(rig, *"12") == ["a", "a"]


async def test_enter_held_down_on_a_button_answers_once(rig, visit):
    await rig.submit(question("1"), question("2"))
    page = await visit((await rig.person()).link)
    await state(page, "working")
    await page.get_by_role("button", name="A is better").focus()
    for _ in range(3):
        await ready(page)
        await page.keyboard.down("Enter")
    await page.keyboard.up("Enter")
    await press(page, "b")
    assert await winners(rig, *"12") == ["a", "b"]


async def test_the_look_follows_the_system_and_keys_can_be_turned_off(rig, visit):
    await rig.submit(question("q"))
    page = await visit((await rig.person()).link, color_scheme="dark")
    await state(page, "working")
    red = "Number(getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0])"
    assert await page.evaluate(red) < 50
    await page.keyboard.press("?")
    await page.get_by_label("Appearance").select_option("light")
    await page.get_by_label("Answer with these keys").uncheck()
    await page.reload()
    await state(page, "working")
    assert await page.evaluate(red) > 200
    await press(page, "a")
    await page.get_by_role("button", name="Tie").click()
    assert await winners(rig, "q") == ["tie"]


async def test_leaving_the_page_returns_its_pairs(rig, visit):
    await rig.submit(question("q"))
    leaves, stays = await rig.team(2)
    page = await visit(leaves.link)
    await state(page, "working")
    assert await stays.tasks() == []
    await page.goto(f"{rig.url}/static/icon.svg")
    assert (await stays.call("wait", wait=20))["state"] == "ready"


async def test_an_answer_that_comes_too_late_is_explained(rig, visit):
    await rig.submit(question("q"))
    page = await visit((await rig.person()).link)
    await state(page, "working")
    await rig.post("cancel", ids=["q"])
    await press(page, "a")
    await page.locator("#note", has_text="withdrawn").wait_for()
    await state(page, "waiting")


async def test_the_owner_invites_and_revokes(rig, visit):
    owner = await visit(rig.server.owner_link)
    owner.on("dialog", lambda dialog: dialog.accept())
    await owner.get_by_placeholder("Name").fill("labeller-1")
    await owner.keyboard.press("Enter")
    await owner.get_by_text("Link for labeller-1").wait_for()
    page = await visit(await owner.input_value("#link"))
    await state(page, "waiting")
    await owner.get_by_role("button", name="Revoke").click()
    await state(page, "invalid")
    await owner.get_by_role("button", name="New link").wait_for()
