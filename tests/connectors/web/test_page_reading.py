"""What a labeller reads, in a real browser: layout, formatting, images and accessibility."""

import pytest

from tests.connectors.web import browser as fixtures
from tests.connectors.web.axe import violations
from tests.connectors.web.browser import DESKTOP, PHONE, amend_views, press, ready, showing, state
from tests.connectors.web.rig import png, question
from tests.connectors.web.samples import CHAT, HASTY, QUERY, THOROUGH, long

pytestmark = pytest.mark.real_server
browser, visit = fixtures.browser, fixtures.visit

TABLET = {"viewport": {"width": 800, "height": 1000}}
SIDEWAYS = PHONE | {"viewport": {"width": 760, "height": 360}}
devices = pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["desktop", "phone"])

# Scrolls to the words if asked, and says whether they are then on screen and uncovered.
IN_SIGHT = """async ([words, scroll]) => {
    const root = document.querySelector("dialog[open]") ?? document.body;
    const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
    while (walker.nextNode()) {
        const node = walker.currentNode, at = node.data.indexOf(words), range = new Range();
        if (at < 0 || !node.parentElement.checkVisibility() || node.parentElement.id === "spoken")
            continue;
        range.setStart(node, at);
        range.setEnd(node, at + words.length);
        for (let up = node.parentElement; scroll && up; up = up.parentElement) {
            if (up.matches("dialog")) break;
            if (up === document.documentElement || getComputedStyle(up).overflowY === "auto")
                up.scrollTop += range.getBoundingClientRect().top - innerHeight / 2;
        }
        for (const _ of "12") await new Promise(requestAnimationFrame);
        const { x, y, height } = range.getClientRects()[0];
        if (document.elementFromPoint(x + 3, y + height / 2) === node.parentElement) return true;
    }
    return false;
}"""


def in_sight(page, words, scroll=False):
    return page.evaluate(IN_SIGHT, [words, scroll])


@devices
async def test_the_query_stays_in_view_while_long_items_scroll(rig, visit, device):
    await rig.submit(question("q", long("A"), long("B"), query=QUERY, by="Which is better?"))
    page = await visit((await rig.person()).link, **device)
    await ready(page)
    for end in "End of A", "End of B":
        assert not await in_sight(page, end)
        assert await in_sight(page, end, scroll=True)
        assert await in_sight(page, QUERY)
        assert await in_sight(page, "A is better")


@pytest.mark.parametrize(
    "device", [DESKTOP, TABLET, PHONE, SIDEWAYS], ids=["desktop", "tablet", "phone", "sideways"]
)
async def test_all_of_a_long_prompt_can_be_read(rig, visit, device):
    names = ["by", "query", "instructions"]
    await rig.submit(question("q", "fig", long("B"), **{name: long(name) for name in names}))
    page = await visit((await rig.person()).link, **device)
    await ready(page)
    if device is DESKTOP:
        assert await in_sight(page, "fig")
        assert (await page.locator("#brief").bounding_box())["height"] > 450
    for name in [*names, "B"]:
        assert await in_sight(page, f"End of {name}", scroll=True)
    if device is not DESKTOP:
        await page.get_by_role("button", name="Show all of the question").click()
        assert await in_sight(page, "End of instructions", scroll=True)
        await page.get_by_role("button", name="Close").click()
        assert await in_sight(page, "End of B")
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")


async def test_an_item_that_stays_is_marked_and_keeps_its_place(rig, visit):
    await rig.submit(*(question(b, long("A"), long(b), query="first") for b in "BC"))
    page = await visit((await rig.person()).link, **DESKTOP)
    places = "[...document.querySelectorAll('.content')].map(pane => pane.scrollTop)"

    async def marks():
        return [await page.is_visible(id) for id in ("#same-a", "#same-b", "#new-brief")]

    await press(page, "PageDown")
    place, other = await page.evaluate(places)
    assert place == other > 200
    assert await marks() == [False, False, False]
    await press(page, "a")
    await page.locator("#card-b", has_text="End of C").wait_for()
    assert (await marks(), await page.evaluate(places)) == ([True, False, False], [place, 0])
    assert "A: unchanged. B: C 0." in await page.text_content("#spoken")

    await press(page, "a")
    await state(page, "waiting")
    await rig.submit(
        question("D", long("A"), long("D"), query="second"),
        question("E", long("E"), long("A"), query="second"),
    )
    await page.locator("#card-b", has_text="End of D").wait_for()
    assert (await marks(), await page.evaluate(places)) == ([True, False, True], [place, 0])
    await press(page, "a")
    await page.locator("#card-a", has_text="End of E").wait_for()
    assert (await marks(), await page.evaluate(places)) == ([False, False, False], [0, 0])


async def test_a_phone_goes_straight_to_the_item_that_changed(rig, visit):
    await rig.submit(*(question(b, long("A"), long(b), query=QUERY) for b in "BC"))
    page = await visit((await rig.person()).link, **PHONE)
    await page.get_by_role("button", name="B is below").tap()
    await press(page, "a")
    await page.locator("#card-b", has_text="End of C").wait_for()
    for words in "C 0.", "A, above, is unchanged", QUERY:
        assert await in_sight(page, words)


async def test_text_is_formatted_and_can_be_seen_raw(rig, visit):
    await rig.submit(question("q", THOROUGH, HASTY, query=CHAT))
    page = await visit((await rig.person()).link)
    await ready(page)
    roles = await page.locator("#query .role").all_inner_texts()
    assert roles == ["System", "User", "Assistant", "User"]
    assert await page.inner_text("#card-a strong") == "dictionary"
    assert (await page.inner_text("#card-a pre")).endswith(
        "\n    return list(dict.fromkeys(items))"
    )
    assert await page.get_by_role("row").count() == 4
    await page.keyboard.press("r")
    await page.reload()
    await ready(page)
    assert await page.locator("#query, .content").all_text_contents() == [CHAT, THOROUGH, HASTY]
    await page.get_by_role("button", name="Raw", pressed=True).click()
    assert await page.inner_text("#card-b em") == "usually"


async def test_formatted_text_loads_nothing_and_leads_nowhere(rig, visit):
    elsewhere = f"{rig.url}/elsewhere"
    text = f"**x** [go]({elsewhere}) ![]({elsewhere}) <img src={elsewhere}> [j](javascript:hit=1)"
    await rig.submit(question("q", text, "plain", query=text, instructions=text))
    page = await visit((await rig.person()).link)
    await ready(page)
    await page.locator("#card-a .label").click()
    assert await page.locator("main :is(a, img, [href], [src])").count() == 0
    assert await page.inner_text("#card-a .link") == f"go ({elsewhere})"
    assert not await page.evaluate("performance.getEntries().some(e => /elsewhere/.test(e.name))")
    assert (len(page.context.pages), await page.inner_text("#note")) == (1, "")


async def test_items_are_raw_if_they_would_look_alike_or_one_cannot_be_formatted(rig, visit):
    pairs = [["`a`", "`` a ``"], ["**lost**", "**kept**"]]
    page = await visit((await rig.person()).link)
    await page.route(
        "**/page/format",
        lambda route: route.abort() if "lost" in route.request.post_data else route.fallback(),
    )
    await rig.submit(*(question(str(n), *pair) for n, pair in enumerate(pairs)))
    for pair in pairs:
        await showing(page, pair[0])
        assert await page.locator(".content").all_text_contents() == pair
        await press(page, "a")


@devices
async def test_a_click_on_an_image_zooms_and_does_not_vote(rig, visit, device):
    images = {"a_image": await rig.upload(png()), "b_image": await rig.upload(png(200))}
    await rig.submit(question("q", **images))
    page = await visit((await rig.person()).link, **device)
    await ready(page)
    image, zoomed = page.locator("#card-b img"), page.locator("#zoom img")
    await (image.tap() if device is PHONE else image.dblclick())
    fitted = await zoomed.bounding_box()
    assert fitted["height"] > 1.4 * (await image.bounding_box())["height"]
    assert await zoomed.get_attribute("src") == await image.get_attribute("src")
    await page.keyboard.press("b")
    await page.get_by_role("button", name="Magnify").click()
    assert (await zoomed.bounding_box())["height"] > fitted["height"]
    await fixtures.dismiss(page)
    await press(page, "t")
    assert await fixtures.winners(rig, "q") == ["tie"]


@devices
async def test_axe_passes_every_kind_of_pair(rig, visit, device):
    wide = "\n".join("|".join([cell] * 30) for cell in ("heading", "-", "cell"))
    await rig.start(undo_seconds=60)
    page = await visit((await rig.person()).link, **device)
    found = []

    async def check(id, *texts, **fields):
        await rig.submit(question(id, *texts, **fields))
        await ready(page)
        found.extend(await violations(page))

    async def skip():
        await press(page, "s")
        await state(page, "waiting")

    await check("words", "fig", " ", by="Tastier", query="fruit", instructions="Be honest.")
    await page.keyboard.press("?")
    found += await violations(page)
    await fixtures.dismiss(page)
    await skip()
    await check("formatted", "fig", f"{THOROUGH}\n{wide}", query=CHAT, instructions=HASTY)
    await page.keyboard.press("r")
    found += await violations(page)
    await page.keyboard.press("r")
    if device is PHONE:
        await page.mouse.wheel(0, 1100)
        await page.get_by_role("button", name="Show all of the question").wait_for()
        found += await violations(page)
        await page.get_by_role("button", name="Show all of the question").tap()
        found += await violations(page)
        await fixtures.dismiss(page)
    await skip()
    await check("image", a_image=await rig.upload(png()))
    await page.get_by_alt_text("Image A").click()
    assert found + await violations(page) == []


@devices
async def test_axe_passes_every_state_without_a_pair(rig, visit, device):
    await rig.start(undo_seconds=60)
    await rig.submit(question("q"))
    person = await rig.person()
    page = await visit(person.link, **device)
    await press(page, "a")
    await page.get_by_role("button", name="Continue now").wait_for()
    found, change = await violations(page), {}
    await amend_views(page, lambda view: view | change)
    for name in "paused", "ended", "screened":
        change["state"] = name
        await page.reload()
        await state(page, name)
        found += await violations(page)
    await page.unroute_all(behavior="ignoreErrors")
    await rig.stop()
    await page.get_by_role("alert").wait_for()
    found += await violations(page)
    await rig.start()
    await rig.revoke(person)
    await state(page, "invalid")
    assert found + await violations(page) == []
    await page.evaluate("document.querySelector('main').append(document.createElement('button'))")
    assert "button-name" in (await violations(page))[0]
