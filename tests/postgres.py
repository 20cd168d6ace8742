"""A real PostgreSQL on loopback, for tests and benchmarks.

Without its programs, a test that needs it skips; with CROWDSORT_REQUIRE_POSTGRES it fails.
"""

import atexit
import functools
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from importlib.util import find_spec
from itertools import count
from pathlib import Path

import pytest

USER = "test"


def programs():
    """The folder of initdb and postgres. Debian keeps them off the PATH."""
    packaged = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    found = shutil.which("initdb") or (packaged and packaged[-1])
    if not (found and find_spec("psycopg")):
        missing = pytest.fail if os.environ.get("CROWDSORT_REQUIRE_POSTGRES") else pytest.skip
        missing("needs PostgreSQL, such as Debian's package postgresql, and the extra `postgres`")
    return Path(found).resolve().parent


class Server:
    """With a `password`, nobody gets in without it. Only a `durable` one calls fsync."""

    def __init__(self, *, password=None, durable=False, settings=()):
        self._bin, self.password, self._names = programs(), password, count()
        self._folder = Path(tempfile.mkdtemp(prefix="crowdsort-pg-"))
        self._settings = [*settings, *["fsync=off"] * (not durable)]
        self._as, self.process = {"cwd": self._folder}, None
        if os.geteuid() == 0:  # the programs refuse root
            nobody = pwd.getpwnam("nobody")
            self._as |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(self._folder, nobody.pw_uid, nobody.pw_gid)
        (secret := self._folder / "password").write_text(password or "unused")
        secret.chmod(0o644)
        how = "scram-sha-256" if password else "trust"
        options = f"-D data -U {USER} -A {how} --pwfile password -E UTF8 --no-locale --no-sync"
        command = [self._bin / "initdb", *options.split()]
        subprocess.run(command, check=True, capture_output=True, timeout=300, **self._as)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url = f"postgresql://{USER}@127.0.0.1:{self.port}/postgres"
        self.start()

    def start(self):
        import psycopg

        settings = ["listen_addresses=127.0.0.1", "unix_socket_directories=", *self._settings]
        command = [self._bin / "postgres", "-D", "data", "-p", str(self.port)]
        with (self._folder / "log").open("a") as log:
            command += [f"--{setting}" for setting in settings]
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, start_new_session=True, **self._as
            )
        for _ in range(1200):
            try:
                self.execute("SELECT 1")
                return
            except psycopg.OperationalError:
                assert self.process.poll() is None, self.log
                time.sleep(0.05)
        raise TimeoutError(self.log)

    @property
    def log(self):
        return (self._folder / "log").read_text()

    def stop(self):
        """As a crash would: the next start has to recover."""
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait(60)

    def close(self):
        self.stop()
        shutil.rmtree(self._folder, ignore_errors=True)

    def ledger(self):
        """The address of a ledger that is not there yet."""
        return f"{self.url}#ledger_{next(self._names)}"

    def execute(self, sql, ledger=None):
        """The rows of some SQL, in the schema of the ledger at that address."""
        import psycopg

        with psycopg.connect(self.url, password=self.password, autocommit=True) as db:
            if ledger is not None:
                db.execute(f"SET search_path = crowdsort_{str(ledger).rpartition('#')[2]}")
            cursor = db.execute(sql)
            return cursor.fetchall() if cursor.description else []

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()


@functools.cache
def shared():
    """One for all of a process's tests that neither stop it nor change it."""
    atexit.register((server := Server()).close)
    return server
