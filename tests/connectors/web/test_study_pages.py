"""A paid crowd's pages in a real browser: the participant's, and the owner's."""

import asyncio

import pytest

import crowdsort
from tests.connectors.web import browser as fixtures
from tests.connectors.web.axe import violations
from tests.connectors.web.browser import DESKTOP, PHONE, press, ready, state
from tests.connectors.web.crowd import PRACTICE, Study, numbers
from tests.connectors.web.rig import until

pytestmark = pytest.mark.real_server
browser, visit = fixtures.browser, fixtures.visit
devices = pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["desktop", "phone"])


def button(page, name):
    return page.get_by_role("button", name=name)


async def begin(visit, study, id, **device):
    page = await visit(study.link_for(id), **device)
    await button(page, "I agree").click()
    await button(page, "Start").click()
    return page


async def choose(page, right=True):
    await ready(page)
    a, b = map(int, await page.locator(".content").all_inner_texts())
    await button(page, f"{'A' if (a > b) == right else 'B'} is better").click()


async def go_on(page):
    await page.locator("#feedback").wait_for()
    await press(page, "Enter")
    await page.locator("#feedback").wait_for(state="hidden")


@devices
async def test_from_the_join_link_to_the_redirect_and_past_axe(rig, visit, device):
    study = await Study.open(rig, 2, practice=PRACTICE[:1])
    page = await visit(study.link_for("p1"), **device)
    await state(page, "consent")
    assert (await page.inner_text("#text strong"), await study.people()) == ("id", {})
    found = await violations(page)
    await button(page, "I agree").dblclick()
    await state(page, "instructions")
    assert await page.inner_text("#text em") == "larger"
    found += await violations(page)
    await button(page, "Start the practice").click()

    await choose(page, right=False)
    await page.locator("#feedback", has_text="Not this time").wait_for()
    assert await page.inner_text(".card.better .content") == "90"
    assert "90 is more." in await page.text_content("#spoken")
    found += await violations(page)
    await go_on(page)
    assert await page.inner_text("#left") == "Second try: 1 of 1"
    await choose(page)
    await page.locator("#feedback", has_text="Right").wait_for()
    await ready(page)
    await button(page, "Next").click()

    await page.locator("#left", has_text="0 of 3 pairs").wait_for()
    await button(page, "Help and settings").click()
    assert await page.inner_text("#study-instructions em") == "larger"
    found += await violations(page)
    await button(page, "Done").click()
    await page.wait_for_selector("#pair:not([data-ready])")
    await choose(page)
    await choose(page)
    await page.get_by_text("you finish with the full reward").wait_for()
    found += await violations(page)
    await rig.submit(*numbers(5, first=2))
    await choose(page)
    assert await page.inner_text("#code") == "DONE"
    await page.wait_for_url(f"{rig.url}/health?cc=DONE&who=p1")

    await page.goto(study.link_for("p1"))
    assert await page.inner_text("#code") == "DONE"
    assert not await button(page, "Stay here").count()
    assert found + await violations(page) == []
    assert (await rig.status())["answered"] == 3


async def test_a_participant_answers_a_real_job_and_finishes_when_it_runs_dry(rig, visit):
    study = await Study.open(rig, 0, pairs=50, wait_seconds=5)
    judge = crowdsort.load_judge(f"web:{rig.url}", by="Which is larger?")
    job = asyncio.create_task(crowdsort.k_sort(["4", "31", "15", "9"], judge))

    async def asked():
        return (await rig.status())["open"]

    await until(asked)
    page = await begin(visit, study, "p1")
    for _ in range(6):
        await page.wait_for_selector("#pair[data-ready], #code")
        if not await page.locator("#code").count():
            await choose(page)
    await button(page, "Stay here").click()
    assert "full reward" in await page.inner_text("#rest-text")
    assert list(await job) == ["31", "15", "9", "4"]


async def test_coming_back_continues_but_the_same_link_in_another_browser_does_not(rig, visit):
    study = await Study.open(rig)
    page = await begin(visit, study, "p1")
    await choose(page)
    await page.locator("#left", has_text="1 of 3").wait_for()
    await page.goto(study.link_for("p1"))
    await page.locator("#left", has_text="1 of 3").wait_for()
    other = await visit(study.link_for("p1"))
    await state(other, "elsewhere")
    assert await violations(other) == []
    await button(page, "Help and settings").click()
    await other.goto(await page.input_value("#own-link"))
    await other.locator("#left", has_text="1 of 3").wait_for()
    page.on("dialog", lambda dialog: dialog.accept())
    await button(page, "Leave the study").click()
    assert await page.inner_text("#code") == "BACK"
    assert await violations(page) == []


async def test_a_held_enter_does_not_pass_over_the_word_on_a_practice_pair(rig, visit):
    page = await begin(visit, await Study.open(rig, practice=PRACTICE), "p1")
    await ready(page)
    await button(page, "Tie").focus()
    for _ in range(3):
        await page.keyboard.down("Enter")
        await ready(page)
    await page.keyboard.up("Enter")
    await press(page, "a")
    assert await page.is_visible("#feedback")
    for _ in range(7):
        await go_on(page)
        await press(page, "t")
    await go_on(page)
    assert await page.inner_text("#code") == "FAIL"


async def test_those_who_cannot_join_are_told_why(rig, visit):
    study = await Study.open(rig, places=1)
    page = await visit(study.link)
    await page.get_by_text("does not hold a valid participant id").wait_for()
    await page.goto(study.link_for("p1").replace(study.key, "0"))
    await page.get_by_text("It may be incomplete").wait_for()
    await page.goto(study.link_for("p1"))
    await button(page, "I do not agree").click()
    await state(page, "declined")
    await page.reload()
    await state(page, "consent")
    await study.join("quicker")
    await button(page, "I agree").click()
    await state(page, "full")
    assert await violations(page) == []
    await page.get_by_role("link", name="Go back").click()
    await page.wait_for_url("**/health?cc=BACK&who=p1")


@devices
async def test_the_owner_opens_watches_exports_and_closes_a_study(rig, visit, device):
    await rig.submit(*numbers(9))
    page = await visit(rig.server.owner_link, **device)
    await page.get_by_role("link", name="Open or manage a study").click()
    await button(page, "Add a practice pair").click()
    await page.get_by_text("More settings").click()
    typed = {"Name, for you": "a b", "Places": "2", "Pairs a person": "2", "Reward a": "1.5"}
    typed |= {"Consent, in": "Agreed?", "Instructions, in": "Larger.", "Better": "9", "Worse": "1"}
    for label, text in (typed | {"Completed": "DONE", "Expires": "2099-01-31T18:00"}).items():
        await page.get_by_label(label).fill(text)
    await button(page, "Open the study").click()
    await page.locator("#fault", has_text="a name has").wait_for()
    found = await violations(page)
    await page.get_by_label("Name, for you").fill("pilot")
    await button(page, "Open the study").click()

    card = page.get_by_role("region", name="Study pilot")
    study = Study(
        rig, {"name": "pilot", "link": await card.get_by_label("Join link").input_value()}
    )
    assert await card.get_by_label("Expires").input_value() == "2099-01-31T18:00"
    assert (await (await study.join("p1")).take_part())["code"] == "DONE"
    busy = await study.join("p2")
    await card.get_by_text("Participants").click()
    await card.get_by_role("row", name="p2 at work").wait_for()
    await card.get_by_label("Places").fill("7")
    await button(card, "Save").click()
    await card.get_by_text("2 of 7").wait_for()
    async with page.expect_download() as download:
        await button(card, "ids to approve").click()
    assert (await (await download.value).path()).read_text() == "p1\n"
    assert found + await violations(page) == []
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    await button(card, "Close the link").click()
    await button(card, "Open the link again").wait_for()
    assert (await study.turned_away("p3"), await busy.end()) == ("closed", None)
    page.on("dialog", lambda dialog: dialog.accept())
    await button(card, "Close, and finish everyone now").click()
    await card.get_by_role("row", name="p2 finished early").wait_for()
    await page.get_by_role("link", name="Back to the overview").click()
    await page.get_by_role("row", name="pilot/p1 Finished").wait_for()
