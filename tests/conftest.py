import gc
import os
import signal

import pytest

OUTSIDE_SETTINGS = ("OPENAI_", "ANTHROPIC_", "AZURE_OPENAI_", "LABEL_STUDIO_", "CROWDSORT_TOKEN")


@pytest.fixture(autouse=True)
def no_real_credentials(monkeypatch):
    """A developer's own keys and base URLs must never reach a test."""
    for name in list(os.environ):
        if name.startswith(OUTSIDE_SETTINGS):
            monkeypatch.delenv(name)


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_works():
    """A shell starts a background job with SIGINT ignored, and its children would inherit that."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Two workers a core, since the tests spend much of their time waiting."""
    return min(2 * (os.cpu_count() or 1), 8)


def pytest_collection_finish():
    """Sweeping all that the test modules import would stall a test for longer than its timers."""
    gc.collect()
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    required = os.environ.get("CROWDSORT_REQUIRE_REAL_SERVERS")
    if required and report.skipped and item.get_closest_marker("real_server"):
        report.outcome = "failed"
        report.longrepr = f"this test may not be skipped here: {report.longrepr[-1]}"
    return report
