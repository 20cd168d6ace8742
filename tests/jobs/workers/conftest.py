import pytest

from tests import postgres
from tests.jobs.workers.processes import Workers
from tests.loopback import judge_server


@pytest.fixture
def server():
    return postgres.shared()


@pytest.fixture
def workers(tmp_path, server):
    yield (made := Workers(tmp_path, server))
    made.close()


@pytest.fixture
async def judge():
    async with judge_server() as made:
        yield made
