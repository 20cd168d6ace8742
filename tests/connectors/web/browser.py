"""The system's Chromium, kept off the network."""

import shutil

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


def chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


async def launch(playwright):
    return await playwright.chromium.launch(executable_path=chromium(), args=QUIET)
