"""Checks a Playwright page with axe-core, which comes with the `browser` extra."""

import pytest

_SETTLED = """() => document.getAnimations().every(
    (each) => each.playState !== "running" || each.effect.getTiming().iterations === Infinity)"""
# Every rule that axe runs by default, and WCAG 2.2's size of a target.
_OPTIONS = {"rules": {"target-size": {"enabled": True}}, "resultTypes": ["violations"]}


async def violations(page):
    """A line for each element that breaks a rule as the page stands, in light or in dark."""
    runner = pytest.importorskip(
        "axe_playwright_python.async_playwright", reason="axe-playwright-python is not installed"
    )
    found = []
    for scheme in "light", "dark":
        await page.emulate_media(color_scheme=scheme)
        await page.wait_for_function(_SETTLED)
        results = await runner.Axe().run(page, options=_OPTIONS)
        found += [
            f"{scheme}: {rule['id']} at {node['target']}: {node['failureSummary']}"
            for rule in results.response["violations"]
            for node in rule["nodes"]
        ]
    await page.emulate_media(color_scheme="null")
    return found
