import re

import aiohttp
import pytest

from tests.connectors.web.rig import TOKEN, Rig, until


@pytest.fixture
async def http():
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(force_close=True)) as session:
        yield session


@pytest.fixture
async def rig(tmp_path, http, monkeypatch):
    monkeypatch.setenv("CROWDSORT_TOKEN", TOKEN)
    rig = await Rig(tmp_path / "server", http).start()
    yield rig
    await rig.stop()


@pytest.fixture
def printed_link(capsys, tmp_path, monkeypatch):
    """Waits for the link that the judge `web` prints."""
    monkeypatch.chdir(tmp_path)
    pattern = re.compile(r"http://\S+#\w+")

    async def wait():
        return (await until(lambda: pattern.search(capsys.readouterr().err)))[0]

    return wait
