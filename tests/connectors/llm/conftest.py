import pytest

from tests.connectors.llm.fake_anthropic import FakeAnthropic
from tests.connectors.llm.fake_openai import FakeOpenAI


@pytest.fixture(autouse=True)
def no_real_vendor(monkeypatch):
    """A judge that is given no URL is refused, and so cannot leave this machine."""
    monkeypatch.delenv("AZURE_OPENAI_API_KEY", raising=False)
    monkeypatch.setenv("OPENAI_BASE_URL", "no URL was given")
    monkeypatch.setenv("ANTHROPIC_BASE_URL", "no URL was given")


@pytest.fixture
async def openai():
    server = await FakeOpenAI().start()
    yield server
    await server.stop()


@pytest.fixture
async def anthropic():
    server = await FakeAnthropic().start()
    yield server
    await server.stop()


@pytest.fixture(params=[FakeOpenAI, FakeAnthropic], ids=["openai", "anthropic"])
async def vendor(request):
    server = await request.param().start()
    yield server
    await server.stop()
