"""The owner's page, in a real browser."""

import asyncio
from pathlib import Path

import pytest

from tests.connectors.web import browser as fixtures
from tests.connectors.web.axe import violations
from tests.connectors.web.browser import DESKTOP, PHONE
from tests.connectors.web.rig import larger, png, question

pytestmark = pytest.mark.real_server
browser, visit = fixtures.browser, fixtures.visit

MARKUP = "<img src=x onerror=alert(1)>" + "w" * 50


@pytest.fixture
async def team(rig):
    """Two who are right, and one who was stopped for always choosing A."""
    image = await rig.upload(png())
    await rig.submit(
        *(
            question(f"{i}-{vote}", str(i), str(7 * i % 41), pair=str(i), price="0.1", by="Larger?")
            for i in range(1, 41)
            for vote in range(3)
        )
    )
    team = [*await rig.team(2), await rig.person(MARKUP)]
    for person in team[:2]:
        await person.work(larger)
    await team[2].work(lambda task: "a")
    await rig.submit(question("picture", MARKUP, "1", a_image=image, query=MARKUP))
    await team[0].work(lambda task: "a")
    await rig.post("jobs", id="j", name=MARKUP, cap="20", spent="9", answers=90, expected=120)
    return team


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def answering(page, accept):
    """The messages of the page's questions, each of which is accepted or not."""
    asked = []

    async def respond(dialog):
        asked.append(dialog.message)
        await (dialog.accept() if accept else dialog.dismiss())

    page.once("dialog", respond)
    return asked


@pytest.mark.parametrize("device", [DESKTOP, PHONE])
async def test_the_owner_sees_the_job(rig, team, visit, device):
    await rig.post(
        "studies", name="pilot", consent="c", instructions="i", pairs=9, reward=1, places=4
    )
    page = await visit(rig.server.owner_link, **device)
    await page.wait_for_selector("#ranking tr")
    status = await rig.status()
    tiles = [await page.inner_text(id) for id in ("#progress", "#money", "#agreement")]
    progress = 100 * 90 // (90 + status["answers_left"])
    assert tiles == [f"{progress}%", "$11.00", f"{status['agreement']:.0%}"]
    assert "min" in await page.inner_text("#eta")
    assert "Disagrees with colleagues" in await page.inner_text("#team .why")
    assert "0 of 4 places" in await page.inner_text("#studies")
    disputed = await page.locator("#answers li").first.locator(".side").all_inner_texts()
    assert sorted(text.split()[1] for text in disputed) == ["1", "2"]
    await button(page, "Next: ranking").click()
    await page.locator("#ranking th").get_by_text("11", exact=True).wait_for()
    assert await violations(page) == []

    await page.select_option("#ranked-query", index=1)
    await button(page, "Answers: labeller-1").click()
    for part in "#ranking", "#answers":
        await page.wait_for_function(f"() => document.querySelector('{part} img')?.naturalWidth")
        assert MARKUP in await page.inner_text(part)
    width = await page.evaluate("() => document.documentElement.scrollWidth")
    assert width == device["viewport"]["width"]
    assert await violations(page) == []
    await button(page, f"Void: {MARKUP}").click()
    assert await violations(page) == []


async def test_an_empty_server_passes_axe(rig, visit):
    page = await visit(rig.server.owner_link)
    await page.get_by_text("Add each person by name").wait_for()
    assert await violations(page) == []


async def test_the_owner_voids_and_restores(rig, team, visit):
    page = await visit(rig.server.owner_link)
    await button(page, "Void: labeller-2").click()
    await button(page, "Cancel").click()
    await button(page, "Void: labeller-2").click()
    await page.get_by_label("Those given since").check()
    await button(page, "Void answers").click()
    await page.get_by_text("Give a date and a time.").wait_for()
    await page.get_by_label("Time from which to void").fill("2999-01-01T00:00")
    await button(page, "Void answers").click()
    await page.get_by_text("still to come").wait_for()
    assert (await rig.status())["voided"] == 0
    await page.get_by_label("All their answers").check()
    await button(page, "Void answers").click()
    await page.get_by_text("40 answers voided.").wait_for()
    await page.get_by_text("(voided)").first.wait_for()
    answering(page, accept=True)
    await button(page, "Restore: labeller-2").click()
    await page.get_by_text("Restored 40 answers").wait_for()
    assert (await rig.status())["voided"] == 0


async def test_voiding_from_an_answer_goes_by_the_owners_clock(rig, visit):
    await rig.submit(*map(question, "123"))
    person = await rig.person()
    await person.answer("a")
    await asyncio.sleep(1.1)
    await person.work(lambda task: "a")
    page = await visit(rig.server.owner_link, timezone_id="Asia/Kathmandu")
    await button(page, "Answers: labeller-1").click()
    await button(page, "Void from here: labeller-1").nth(1).click()
    await button(page, "Void answers").click()
    await page.get_by_text("Voided 2 answers").wait_for()
    assert (await rig.outcomes("1"))["1"]["state"] == "answered"


@pytest.mark.parametrize(("revoked", "said"), [(True, "was revoked"), (False, "added before")])
async def test_adding_a_name_that_is_taken_asks_first(rig, visit, revoked, said):
    page = await visit(rig.server.owner_link)
    await page.get_by_text("Add each person by name").wait_for()
    person = await rig.person()
    if revoked:
        await rig.revoke(person)
    await page.get_by_placeholder("Name").fill(" Labeller-1 ")
    asked = answering(page, accept=False)
    async with page.expect_event("dialog"):
        await button(page, "Add labeller").click()
    await page.wait_for_selector("#team tr")
    assert said in asked[0]
    assert (await rig.status())["labellers"][0]["state"] == ("revoked" if revoked else "active")
    assert await page.is_hidden("#link")
    answering(page, accept=True)
    await button(page, "Add labeller").click()
    await page.get_by_text("Link for labeller-1").wait_for()
    assert (await page.input_value("#link") == person.link) != revoked


async def test_the_owner_downloads_what_is_owed_and_pages_through_a_large_team(rig, team, visit):
    await rig.team(30)
    page = await visit(rig.server.owner_link)
    async with page.expect_download() as download:
        await page.get_by_role("button", name="Download what each is owed").click()
    assert "labeller-2,40,4.00," in Path(await (await download.value).path()).read_text("utf-8")
    await button(page, "Next: labellers").click()
    assert await page.locator("#team tr").count() == 6
    await page.get_by_label("Only those stopped or in doubt").check()
    assert await page.locator("#team th").all_inner_texts() == [MARKUP]
