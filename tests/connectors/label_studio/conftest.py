import asyncio

import pytest
from aiohttp.test_utils import TestServer

from crowdsort_connectors.label_studio import judge
from scripts import label_studio_server
from tests.connectors.label_studio.mock import Mock
from tests.connectors.label_studio.studio import ANNOTATORS, Studio, sign_up

REAL = [pytest.mark.real_server, pytest.mark.timeout(1200)]


@pytest.fixture(scope="package")
def real_server(tmp_path_factory):
    """A real Label Studio with an owner and three annotators, and their tokens."""
    if not label_studio_server.installed():
        pytest.skip("Label Studio is not installed: python scripts/label_studio_server.py install")
    with label_studio_server.running(tmp_path_factory.mktemp("label-studio")) as server:

        async def accounts():
            return {name: await sign_up(server.url, name) for name in ANNOTATORS}

        with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
            tokens = runner.run(accounts())
        yield server, {"owner": server.token} | tokens


@pytest.fixture
async def real(real_server, monkeypatch):
    server, tokens = real_server
    studio = Studio(server.url, tokens)
    monkeypatch.setenv("LABEL_STUDIO_API_KEY", studio.tokens["owner"])
    yield studio
    await studio.close()


@pytest.fixture
async def fake(monkeypatch):
    mock = Mock()
    monkeypatch.setenv("LABEL_STUDIO_API_KEY", mock.tokens["owner"])
    monkeypatch.setattr(judge, "LANDING_SECONDS", 0.2)
    async with TestServer(mock.app, host="127.0.0.1") as server:
        studio = Studio(f"http://127.0.0.1:{server.port}", mock.tokens, mock)
        yield studio
        await studio.close()


@pytest.fixture(params=["fake", pytest.param("real", marks=REAL)])
def studio(request):
    """The mock, then the real server."""
    return request.getfixturevalue(request.param)
