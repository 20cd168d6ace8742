"""The examples, and the connector of the guide installed as a stranger's would be."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[3]
PLUGIN = ROOT / "examples" / "plugin"


def python(*arguments, cwd, **variables):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )


def test_an_outside_plugin_gets_the_command_the_budget_and_the_ledger(tmp_path):
    source, site = shutil.copytree(PLUGIN, tmp_path / "source"), tmp_path / "site"
    offline = ("--no-index", "--no-deps", "--no-build-isolation")
    install = python("-m", "pip", "install", *offline, "--target", site, source, cwd=tmp_path)
    assert install.returncode == 0, install.stderr
    (tmp_path / "words.txt").write_text("salsa\nfig\nbanana\npear\n")
    command = ("-m", "crowdsort", "sort", "words.txt", "--judge", "letters:a", "-O", "price=0.25")

    def sort(cap, **variables):
        return python(*command, "--max-cost", cap, cwd=tmp_path, **variables)

    assert "unknown judge 'letters'" in sort("9").stderr
    assert sort("0.5", PYTHONPATH=str(site)).returncode == 3
    rows = map(json.loads, sort("9", PYTHONPATH=str(site)).stdout.splitlines())
    assert [row["text"] for row in rows] == ["banana", "salsa", "pear", "fig"]


def test_the_guide_shows_that_plugin():
    guide = (ROOT / "docs" / "connectors.md").read_text()
    assert (PLUGIN / "crowdsort_letters.py").read_text().partition("\n\n")[2] in guide
    assert (
        re.search(r"\[project.entry-points.*\n.*\n", (PLUGIN / "pyproject.toml").read_text())[0]
        in guide
    )


async def test_the_reranking_example_runs_on_either_vendor(vendor, tmp_path):
    batch = ["--batch"] * (vendor.name == "anthropic")
    arguments = [ROOT / "examples" / "llm_rerank.py", f"{vendor.name}:{vendor.model}", *batch]
    url = {f"{vendor.name.upper()}_BASE_URL": vendor.url}
    done = await asyncio.to_thread(python, *arguments, cwd=tmp_path, **url)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("1. After five wrong passwords") == 2
    assert bool(vendor.batches) == bool(batch)
