"""People, an owner and a job do things in a random order, step by step and without HTTP."""

import random
import time
from collections import Counter
from contextlib import suppress

import pytest

from crowdsort_connectors.web.server import gold, wire
from crowdsort_connectors.web.server.database import Database, Refused
from crowdsort_connectors.web.server.desk import Desk
from crowdsort_connectors.web.server.leases import Leases
from crowdsort_connectors.web.server.questions import Questions
from crowdsort_connectors.web.server.settings import Settings
from crowdsort_connectors.web.server.voiding import Voiding

NAMES = [f"labeller-{i}" for i in range(4)]


class World:
    def __init__(self, db, seed):
        self.db, self.chance = db, random.Random(seed)
        self.restart()
        known = gold.add_set(db, [wire.Shown(a=f"good {i}", b="bad") for i in range(3)])
        self.asked = [
            wire.NewQuestion(
                id=f"{pair} {order} {vote}",
                pair=f"{pair} {order}",
                query=str(pair % 3),
                gold=known if seed % 2 else None,
                **dict(zip(order, (f"x{pair // 4}", f"y{pair}"), strict=True)),
            )
            for pair in range(30)
            for order in ("ab", "ba")[: 1 + pair % 2]
            for vote in range(2)
        ]
        self.desk.questions.submit(self.asked)
        self.tokens = {name: self.desk.invite(name)["token"] for name in NAMES}
        self.cursor, self.told, self.ever_voided = 0, {}, set()

    def restart(self):
        self.desk = Desk(Leases(Questions(self.db, Settings(gold_pass=0, gold_only=True))))

    def hear(self, reply):
        """An answer that a job has been told changes only through voiding."""
        for outcome in reply["outcomes"]:
            old = self.told.get(outcome["id"], {})
            if old.get("state") == "answered" and not self.ever_voided:
                assert outcome == old
            self.told[outcome["id"]] = outcome

    def follow(self):
        self.hear(reply := self.desk.questions.closed_after(self.cursor))
        self.cursor = reply["cursor"]

    def answer(self, name, choices):
        tasks = self.desk.next(self.tokens[name], None)["tasks"]
        for task in tasks[:1]:
            choice, seconds = self.chance.choice(choices), 0.002 * 3 ** int(name[-1])
            body = wire.Choice(task=task["task"], choice=choice, seconds=seconds)
            self.desk.answer(self.tokens[name], body)
        return bool(tasks)

    def undo(self, name):
        if task := self.desk.look(self.tokens[name])["undo"]:
            view = self.desk.undo(self.tokens[name], task)
            assert task in [each["task"] for each in view["tasks"]]

    def void(self, name):
        self.ever_voided.add(name)
        Voiding(self.desk.leases).void(name, self.chance.choice([0, time.time() - 0.01]))

    def act(self, voiding):
        name, some = self.chance.choice(NAMES), self.chance.sample(self.asked, 5)
        desk, token, ids = self.desk, self.tokens[name], [each.id for each in some]
        weights = {
            lambda: self.answer(name, ["a", "b", "a", "b", "tie", "skip"]): 40,
            lambda: self.undo(name): 10,
            lambda: desk.release(token): 2,
            lambda: desk.confirm(token): 2,
            lambda: desk.leases.settle(time.time() + 10): 15,
            lambda: desk.leases.settle(time.time() + 1000): 1,
            lambda: self.hear(desk.questions.look_up(ids)): 2,
            lambda: desk.leases.cancel(ids): 1,
            lambda: desk.questions.submit(some, ask_again=True): 3,
            lambda: self.void(name): voiding,
            lambda: Voiding(desk.leases).restore(name): 4 * voiding,
            self.follow: 10,
            self.restart: 1,
        }
        self.chance.choices(list(weights), list(weights.values()))[0]()

    def check_counts(self):
        db = self.db
        states = Counter(dict(db.rows("SELECT state, count(*) FROM questions GROUP BY 1")))
        assert Counter(dict(db.rows("SELECT state, n FROM tally"))) == states
        queued = "SELECT brief, count(*) FROM questions WHERE state = 'queued' GROUP BY 1"
        assert dict(db.rows("SELECT brief, queued FROM backlog")) == dict(db.rows(queued))
        assert db.value("SELECT count(*) FROM answers WHERE state = 'final'") == states["answered"]

    def finish(self):
        """Everybody comes back, and the job posts all its questions once more."""
        for name in NAMES:
            Voiding(self.desk.leases).restore(name)
        self.desk.leases.settle(time.time() + 1000)
        self.desk.questions.submit(self.asked, ask_again=True)
        deadline = time.monotonic() + 30
        while self.desk.questions.progress()["left"] and time.monotonic() < deadline:
            for name in NAMES:
                self.answer(name, "ab")
            self.desk.leases.settle(time.time() + 10)
        self.follow()


def live(db, seed, voiding):
    world = World(db, seed)
    for _ in range(500):
        with suppress(Refused):
            world.act(voiding)
        world.check_counts()
    world.finish()
    now = world.desk.questions.look_up([each.id for each in world.asked])["outcomes"]
    assert len(now) == len(world.asked)
    assert world.told == {outcome["id"]: outcome for outcome in now}


@pytest.mark.parametrize("voiding", [0, 1])
@pytest.mark.parametrize("seed", range(4))
async def test_every_question_closes_and_the_feed_tells_of_each(tmp_path, seed, voiding):
    db = Database(tmp_path)
    try:
        await db.run(live, db, seed, voiding)
    finally:
        await db.close()
