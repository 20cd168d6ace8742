#!/usr/bin/env python3
"""Install Label Studio in an environment of its own, and run it on loopback with telemetry off.

    python scripts/label_studio_server.py install
    python scripts/label_studio_server.py start --data DIR [--port 8080]

The environment is `.venv-label-studio` in this clone, or the folder that the variable
CROWDSORT_LABEL_STUDIO_VENV names. It needs Linux or macOS, and only the standard library.
"""

from __future__ import annotations

import argparse
import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

VERSION = "1.23.2"
HOST = "127.0.0.1"
EMAIL = "owner@example.com"
START_SECONDS = 900
SETTINGS = {
    "COLLECT_ANALYTICS": "false",
    "FEATURE_FLAGS_OFFLINE": "true",
    "FRONTEND_SENTRY_DSN": "",
    "LATEST_VERSION_CHECK": "false",
    "SENTRY_DSN": "",
    # How long a closed tab keeps its task from other people. Label Studio's own default is a day.
    "TASK_LOCK_TTL": "600",
}
# Label Studio reads bare names such as HOST, PORT and DEBUG, so it inherits only these.
INHERITED = ("PATH", "HOME", "LANG", "LC_ALL", "TMPDIR", "LD_LIBRARY_PATH")


class Failure(Exception):
    """Label Studio could not be installed or started."""


@dataclass(frozen=True)
class Server:
    """A running Label Studio, and its owner's account."""

    url: str
    email: str
    password: str
    token: str
    process: subprocess.Popen[bytes]


def home() -> Path:
    """The folder of Label Studio's environment."""
    named = os.environ.get("CROWDSORT_LABEL_STUDIO_VENV")
    return Path(named or Path(__file__).resolve().parents[1] / ".venv-label-studio").absolute()


def installed() -> bool:
    """Whether an install of this version ran to its end."""
    return _blank_database().exists() and (home() / "bin" / "python").exists()


def install() -> None:
    """Install, and keep a migrated empty database so that every later start is quick."""
    if installed():
        return
    if home().exists() and any(home().iterdir()) and not (home() / "pyvenv.cfg").exists():
        raise Failure(f"{home()} holds other files: name an empty or a new folder")
    python = str(home() / "bin" / "python")
    scratch = home() / "first-start"
    shutil.rmtree(scratch, ignore_errors=True)
    _run([sys.executable, "-m", "venv", str(home())])
    _run([python, "-m", "pip", "install", "--quiet", "--no-compile", f"label-studio=={VERSION}"])
    _run([*_command(), "version"], _environment(scratch))  # every command migrates first
    (scratch / "label_studio.sqlite3").replace(_blank_database())
    shutil.rmtree(scratch)


@contextmanager
def running(data: Path, port: int = 0) -> Iterator[Server]:
    """Run Label Studio on `data` until the block ends. Port 0 takes a free one."""
    if not installed():
        raise Failure(f"Label Studio is not installed: run `python {__file__} install`")
    data = data.absolute()
    data.mkdir(parents=True, exist_ok=True)
    port = _free(port)
    password, token = _account(data)
    database = data / "label_studio.sqlite3"
    if not database.exists():
        shutil.copyfile(_blank_database(), data / "copying")
        (data / "copying").replace(database)
    owner = {"USERNAME": EMAIL, "PASSWORD": password, "USER_TOKEN": token}
    options = ["--no-browser", "--enable-legacy-api-token", "--internal-host", HOST]
    with (data / "server.log").open("ab") as log:
        process = subprocess.Popen(
            [*_command(), "start", *options, "--port", str(port)],
            env=_environment(data) | {f"LABEL_STUDIO_{k}": v for k, v in owner.items()},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    try:
        server = Server(f"http://{HOST}:{port}", EMAIL, password, token, process)
        _wait(server, data / "server.log")
        yield server
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _blank_database() -> Path:
    return home() / f"blank-{VERSION}.sqlite3"


def _command() -> list[str]:
    return [str(home() / "bin" / "python"), "-m", "label_studio.server"]


def _environment(data: Path) -> dict[str, str]:
    inherited = {name: os.environ[name] for name in INHERITED if name in os.environ}
    return inherited | SETTINGS | {"LABEL_STUDIO_BASE_DATA_DIR": str(data)}


def _run(command: list[str], env: dict[str, str] | None = None) -> None:
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        raise Failure(f"`{' '.join(command)}` failed:\n{(done.stdout + done.stderr)[-3000:]}")


def _free(port: int) -> int:
    """Label Studio would quietly move on to another port, so a busy one is refused here."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except (OSError, OverflowError) as error:
            raise Failure(f"port {port} cannot be used ({error}): choose another") from None
        return int(probe.getsockname()[1])


def _account(data: Path) -> tuple[str, str]:
    """The owner's password and token, made at the first start and readable by the user alone."""
    path = data / "owner.json"
    if not path.exists():
        path.touch(0o600)
        path.write_text(json.dumps({k: secrets.token_hex(20) for k in ("password", "token")}))
    try:
        account = json.loads(path.read_bytes())
        return account["password"], account["token"]
    except (ValueError, KeyError, TypeError):
        raise Failure(f"{path} is damaged: it should hold a password and a token") from None


def _wait(server: Server, log: Path) -> None:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + START_SECONDS
    while server.process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), opener.open(f"{server.url}/health", timeout=60):
            return
        time.sleep(0.5)
    raise Failure(f"Label Studio did not start:\n{log.read_text(errors='replace')[-3000:]}")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("install", help="install Label Studio, unless that is done")
    start = commands.add_parser("start", help="install if need be, and run until Ctrl-C")
    start.add_argument("--data", type=Path, required=True, help="the folder for its database")
    start.add_argument("--port", type=int, default=8080, help="0 takes a free one")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if not installed():
            print(f"Installing Label Studio {VERSION} in {home()} (minutes)…", file=sys.stderr)
            install()
        if arguments.command == "start":
            with running(arguments.data, arguments.port) as server:
                print(f"Label Studio is at {server.url}. Ctrl-C stops it.")
                print(f"Sign in as {server.email} with the password {server.password}")
                print(f"export LABEL_STUDIO_API_KEY={server.token}", flush=True)
                server.process.wait()
                raise Failure(f"Label Studio stopped: see {arguments.data / 'server.log'}")
    except (Failure, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 0 if arguments.command == "start" else 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
