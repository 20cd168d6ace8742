"""A store as a database across a network would be: shared, and with a wait before and after each
request. It shows that the protocol and the engine ask nothing that only a local file can give."""

import asyncio
import copy
from collections import defaultdict
from decimal import Decimal

from crowdsort import LedgerError
from crowdsort.ledger import records, voids


class Database:
    def __init__(self, latency=lambda: 0):
        self.latency = latency
        self.log = defaultdict(list)  # each topic's records
        self.owners, self.blocks, self.voidings = {}, {}, []

    def disconnect(self, store):
        """What a server does when a client's lease runs out."""
        store.connected = False
        for topic in [topic for topic, owner in self.owners.items() if owner is store]:
            self.free(topic)

    def free(self, topic):
        del self.owners[topic]
        for held in self.blocks.pop(topic, ()):
            self.log[topic].append(held.abandoned())

    def history(self, topic):
        def of(kind):
            return [copy.copy(r) for r in self.log.get(topic, ()) if isinstance(r, kind)]

        tickets = {}
        for record in of(records.Ticket | records.Void):
            tickets[record.question] = record
        kinds = map(of, (records.Listing, records.Entry, records.Charge))
        history = records.History(*kinds, [t for t in tickets.values() if len(t) > 1])
        sifted = self.voidings and topic.paid
        return voids.sift(history, voids.in_force(self.voidings)) if sifted else history

    def topics(self, judge):
        return [topic for topic in self.log if topic.judge == judge]


def request(method):
    async def over_the_network(self, *arguments):
        await asyncio.sleep(self.database.latency())
        if not self.connected:
            raise LedgerError("the connection is closed")
        result = method(self, self.database, *arguments)
        await asyncio.sleep(self.database.latency())
        return result

    return over_the_network


class RemoteStore:
    sharing = None

    def __init__(self, database):
        self.database, self.connected = database, True

    @request
    def claim(self, db, topic):
        if db.owners.setdefault(topic, self) is not self:
            raise LedgerError("the topic is in use by another job")
        return db.history(topic)

    @request
    def release(self, db, topic):
        db.free(topic)

    @request
    def write(self, db, batch):
        if any(db.owners.get(topic) is not self for topic, _ in batch):
            raise LedgerError("cannot write to a topic without owning it")
        for topic, record in batch:
            log = db.log[topic]
            if isinstance(record, records.Block):
                db.blocks[topic] = list(record.holds)
            else:
                log.append(copy.copy(record))

    @request
    def sync(self, db):
        pass

    @request
    def void(self, db, voidings):
        db.voidings += voidings

    @request
    def voidings(self, db):
        return db.voidings[:]

    @request
    def labellers(self, db, judge):
        written = (record for topic in db.topics(judge) for record in db.log[topic])
        return {getattr(record, "labeller", None) for record in written} - {None}

    async def close(self, unsaved=()):
        if unsaved and self.connected:
            await self.write(unsaved)
        self.database.disconnect(self)

    @request
    def history(self, db, topic):
        return db.history(topic)

    @request
    def call(self, db, topic, call):
        calls = (r for r in reversed(db.log.get(topic, ())) if isinstance(r, records.CallRecord))
        return next((record for record in calls if record.id == call), None)

    @request
    def judges(self, db):
        return {topic.judge: topic.judge_name for topic in db.log if topic.paid}

    @request
    def topic_with(self, db, judge, digests):
        for topic in reversed(db.topics(judge)):
            history = db.history(topic)
            shared = {listing.digest for listing in history.listings}.intersection(digests)
            if history.entries and 2 * len(shared) > len(digests):
                return topic
        return None

    @request
    def tickets(self, db, judge):
        return [(t, ticket) for t in db.topics(judge) for ticket in db.history(t).tickets]

    @request
    def spending(self, db, judge):
        histories = list(map(db.history, db.topics(judge)))
        entries, charges, tickets = (
            [record for history in histories for record in getattr(history, name)]
            for name in ("entries", "charges", "tickets")
        )
        entries += [entry for history in histories for entry in history.voided]
        holds = [held for topic in db.topics(judge) for held in db.blocks.get(topic, ())]
        return records.Spending(
            answers=sum(record.comparisons for record in entries + charges),
            cost=Decimal(sum(record.cost for record in entries + charges)),
            open=len(tickets),
            held=Decimal(sum(ticket.held for ticket in tickets)),
            highest=max((entry.cost for entry in entries), default=Decimal(0)),
            unconfirmed=Decimal(sum(c.cost for c in charges if c.kind == "unconfirmed")),
            in_flight=Decimal(sum(held.amount for held in holds)),
            answered=any(entry.p is not None for entry in entries),
        )
