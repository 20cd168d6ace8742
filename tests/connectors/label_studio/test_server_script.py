"""scripts/label_studio_server.py, with a stand-in for Label Studio that reports how it was run."""

import json
import socket
import sys

import pytest

from scripts import label_studio_server as script

STAND_IN = """
import http.server, json, os, pathlib, sys
data = pathlib.Path(os.environ["LABEL_STUDIO_BASE_DATA_DIR"])
(data / "ran.json").write_text(json.dumps({"args": sys.argv[1:], "env": dict(os.environ)}))
class Health(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
http.server.HTTPServer(("127.0.0.1", int(sys.argv[-1])), Health).serve_forever()
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("CROWDSORT_LABEL_STUDIO_VENV", str(tmp_path / "env"))
    (tmp_path / "env" / "bin").mkdir(parents=True)
    return tmp_path / "env"


@pytest.fixture
def data(home, tmp_path, monkeypatch):
    (home / "bin" / "python").touch()
    (home / f"blank-{script.VERSION}.sqlite3").write_text("blank")
    monkeypatch.setattr(script, "_command", lambda: [sys.executable, "-c", STAND_IN])
    return tmp_path / "data"


def test_it_runs_on_loopback_without_telemetry_and_stops(data, monkeypatch):
    monkeypatch.setenv("SENTRY_DSN", "inherited")
    monkeypatch.setenv("HOST", "inherited")
    with script.running(data) as server:
        ran = json.loads((data / "ran.json").read_text())
    assert server.process.poll() is not None
    assert "--internal-host 127.0.0.1" in " ".join(ran["args"])
    assert server.token not in ran["args"] and server.password not in ran["args"]
    assert (ran["env"]["SENTRY_DSN"], ran["env"]["COLLECT_ANALYTICS"]) == ("", "false")
    assert "inherited" not in ran["env"].values()
    assert (data / "owner.json").stat().st_mode & 0o077 == 0


def test_a_second_start_keeps_the_account_and_the_database(data):
    with script.running(data) as first:
        (data / "label_studio.sqlite3").write_text("answers")
    with script.running(data) as second:
        assert (second.token, second.password) == (first.token, first.password)
    assert (data / "label_studio.sqlite3").read_text() == "answers"


def test_a_busy_port_is_refused(data):
    with (
        socket.create_server(("127.0.0.1", 0)) as busy,
        pytest.raises(script.Failure, match="cannot be used"),
        script.running(data, busy.getsockname()[1]),
    ):
        pass


def test_a_server_that_dies_is_reported_with_its_log(data, monkeypatch):
    monkeypatch.setattr(script, "_command", lambda: [sys.executable, "-c", "exit('no database')"])
    with pytest.raises(script.Failure, match="no database"), script.running(data):
        pass


def test_it_does_not_install_over_other_files(home):
    assert not script.installed()
    with pytest.raises(script.Failure, match="holds other files"):
        script.install()
