"""The system's Chromium, kept off the network, and what tests of the pages share."""

import re
import shutil

import pytest

from tests.connectors.web.rig import until

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
DESKTOP = {"viewport": {"width": 1280, "height": 720}}
PHONE = {"viewport": {"width": 390, "height": 760}, "is_mobile": True, "has_touch": True}


def chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


async def launch(playwright):
    return await playwright.chromium.launch(executable_path=chromium(), args=QUIET)


@pytest.fixture
async def browser():
    api = pytest.importorskip("playwright.async_api", reason="Playwright is not installed")
    if chromium() is None:
        pytest.skip("Chromium is not on PATH")
    async with api.async_playwright() as playwright:
        browser = await launch(playwright)
        yield browser
        await browser.close()


@pytest.fixture
async def visit(browser):
    """Opens a link. A script error, a breach of the policy or a foreign request fails the test."""
    faults, pages = [], []

    async def open_link(link, **device):
        page = await (await browser.new_context(**device)).new_page()
        ours = (origin := "/".join(link.split("/")[:3]), f"blob:{origin}")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(ours) or faults.append(sent.url))
        pages.append(page)
        await page.goto(link)
        return page

    yield open_link
    for page in pages:
        await page.unroute_all(behavior="ignoreErrors")
    assert faults == []


def state(page, name):
    return page.wait_for_selector(f"body[data-state={name}]")


def showing(page, text):
    return page.locator("#card-a").get_by_text(text, exact=True).wait_for()


async def winners(rig, *ids):
    async def all_closed():
        outcomes = await rig.outcomes(*ids)
        return len(outcomes) == len(ids) and [outcomes[id].get("winner") for id in ids]

    return await until(all_closed)


def ready(page):
    """Waits until the pair has been on screen for long enough to be answered."""
    return page.wait_for_selector("#pair[data-ready]")


async def press(page, key):
    await ready(page)
    await page.keyboard.press(key)


async def dismiss(page):
    """Closes the open dialog. A frame later, the pair under it must be looked at afresh."""
    await page.locator("dialog[open]").evaluate("""dialog => {
        window.readyOnClose = new Promise((tell) => {
            dialog.onclose = () => tell(document.querySelector("#pair[data-ready]") !== null);
        });
    }""")
    await page.keyboard.press("Escape")
    assert not await page.evaluate("readyOnClose")


async def amend_views(page, amend):
    """Has `amend(view)` change each view that the server sends to this page from now on."""

    async def handle(route):
        response = await route.fetch()
        view = await response.json()
        await route.fulfill(response=response, json=(response.ok and amend(view)) or view)

    await page.route(re.compile(r"/page/(next|answer|undo|confirm|wait)$"), handle)
