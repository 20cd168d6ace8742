"""Workers as the installed command, each in a folder of its own as if on its own machine."""

import asyncio
import contextlib
import json
import os
import random
import shutil
import signal
import subprocess

from tests.loopback import COMMAND


async def until(check, seconds=90):
    for _ in range(seconds * 10):
        if found := check():
            return found
        await asyncio.sleep(0.1)
    raise TimeoutError


def write_items(folder, queries, size=8):
    rows = (
        f"q{q},search {q},d{n},{n:02} of {q}\n"
        for q in range(queries)
        for n in random.Random(q).sample(range(size), size)
    )
    (folder / "items.csv").write_text("query_id,query,id,text\n" + "".join(rows))


class Process(subprocess.Popen):
    def __init__(self, folder, *arguments, **environment):
        self.folder, self._log = folder, folder / "said"
        with self._log.open("w") as log:
            command, environment = [COMMAND, *arguments], os.environ | environment
            super().__init__(command, cwd=folder, stdout=log, stderr=log, env=environment)

    @property
    def said(self):
        return self._log.read_text()

    @property
    def rankings(self):
        return (self.folder / "job.rankings.jsonl").read_text()

    async def code(self):
        await until(lambda: self.poll() is not None, 180)
        return self.returncode


class Workers:
    """Each gets a copy of `folder`, in which `write` puts the job."""

    def __init__(self, root, server):
        self._root, self.server, self.ledger = root, server, server.ledger()
        self.folder, self.all = root / "job", []
        self.folder.mkdir()

    def write(self, *lines, shared=True):
        head = [f'ledger = "{self.ledger}"'] * shared + ['input.file = "items.csv"']
        (self.folder / "job.toml").write_text("\n".join([*head, *lines]))

    def start(self, command="run", *arguments, **environment):
        folder = shutil.copytree(self.folder, self._root / f"machine{len(self.all)}")
        self.all.append(Process(folder, command, "job.toml", *arguments, **environment))
        return self.all[-1]

    async def status(self):
        process = self.start("status", "--json")
        assert await process.code() == 0, process.said
        return json.loads(process.said)

    def rows(self, sql):
        import psycopg

        with contextlib.suppress(psycopg.errors.UndefinedTable):
            return self.server.execute(sql, self.ledger)
        return []

    def _named(self, where):
        names = self.rows(f"SELECT name FROM workers WHERE {where}")
        pids = {int(name.rpartition(" ")[2]) for (name,) in names}
        return [each for each in self.all if each.pid in pids and each.poll() is None]

    def joined(self):
        return self._named("run = (SELECT max(id) FROM runs)")

    def leader(self):
        return self._named("id = (SELECT leader FROM runs ORDER BY id DESC LIMIT 1)")[0]

    def owners(self):
        """Those that are at work on a query."""
        return self._named("id IN (SELECT worker FROM leases)")

    def answers(self):
        return set(self.rows("SELECT topic, first, second, slot, p, at FROM answers"))

    def close(self):
        for each in self.all:
            if each.poll() is None:
                each.send_signal(signal.SIGKILL)
            each.wait()
