"""What every `Store` must do."""

import asyncio
from dataclasses import astuple
from decimal import Decimal

import pytest

from crowdsort import LedgerError
from crowdsort.ledger.records import (
    Block,
    CallRecord,
    Charge,
    Entry,
    FurtherEntry,
    Held,
    History,
    Listing,
    Spending,
    Ticket,
    Topic,
    Void,
)
from tests.ledger.places import PLACES

TEA, JAM = Topic("t", "judge", "The judge", "tea"), Topic("j", "judge", "The judge", None)
OTHER, PANEL = Topic("o", "other", "Another", "tea"), Topic("p", "panel", "A panel", "tea", False)
ITEMS = [Listing(n, bytes([n]) * 16, f"item {n}") for n in range(3)]
CENT = Decimal("0.01")
HELD = Held(0, 1, 0, 2 * CENT), Held(2, 1, None, 3 * CENT)


@pytest.fixture(params=PLACES)
def place(request, tmp_path):
    return PLACES[request.param](tmp_path)


@pytest.fixture
async def connect():
    stores = []
    yield lambda store: stores.append(store) or store
    for store in stores:
        await store.close()


@pytest.fixture
async def store(place, connect):
    store = connect(place.open())
    for topic in (TEA, JAM, OTHER, PANEL):
        assert await store.claim(topic) == History()
        await store.write([(topic, listing) for listing in ITEMS])
    return store


def on(topic, *records):
    return [(topic, record) for record in records]


def ticket(question, name="batch-1"):
    return Ticket(0, 1, 0, question, name, 5 * CENT, 12.5, 7)


async def test_what_is_written_survives_a_crash_as_it_was_given(place, store, connect):
    entries = [
        Entry(1, 0, 0, 0.25, Decimal("0.0000125"), "someone", {"why": ["é", 1]}, 7, 12.5),
        FurtherEntry(1, 2, 3, 1.0),
        Entry(0, 2, 0, None, details={"reason": "refused"}),
    ]
    charges = [Charge(0, 1, CENT, "busy"), Charge(0, 1, -CENT, "repeat", 2, "unconfirmed")]
    await store.write(on(TEA, *entries, *charges, ticket("q")))
    place.crash(store)
    history = await connect(place.open()).claim(TEA)
    assert [(type(e), astuple(e)) for e in history.entries] == [
        (type(e), astuple(e)) for e in entries
    ]
    assert (history.listings, history.charges, history.tickets) == (ITEMS, charges, [ticket("q")])


async def test_a_ticket_is_replaced_and_voided_by_its_question(store):
    await store.write(on(TEA, ticket("a", None), ticket("b"), ticket("a"), Void("b"), Void("c")))
    await store.write(
        on(JAM, ticket("b"), Void("b"), ticket("b", "again")) + on(OTHER, ticket("c"))
    )
    assert set(await store.tickets("judge")) == {(TEA, ticket("a")), (JAM, ticket("b", "again"))}


async def test_the_latest_record_of_a_call_stands(store):
    await store.write(on(TEA, CallRecord(2**55, {"kind": "sort"}, [0, 1, 2])))
    assert (await store.call(TEA, 2**55)).order is None
    ended = CallRecord(2**55, {"kind": "sort"}, [0, 1, 2], [2, 0, 1], (1, 2**49), 3, True, [1])
    await store.write(on(TEA, ended))
    assert (await store.call(TEA, 2**55), await store.call(JAM, 2**55)) == (ended, None)


async def test_spending_is_exact_and_covers_one_judges_topics(store):
    await store.write(on(TEA, Entry(0, 1, 0, 1.0, Decimal("0.1")), FurtherEntry(0, 2, 0, 1.0)))
    await store.write(on(JAM, Entry(0, 1, 0, 1.0, Decimal("0.2")), ticket("q"), Block(HELD)))
    await store.write(on(JAM, Charge(0, 1, CENT, ""), Charge(0, 1, 3 * CENT, "", 0, "unconfirmed")))
    await store.write(on(OTHER, Entry(0, 1, 0, 1.0, Decimal(9)), Block(HELD)))
    assert await store.spending("judge") == Spending(
        answers=2, cost=34 * CENT, open=1, held=5 * CENT, highest=20 * CENT,
        unconfirmed=3 * CENT, in_flight=5 * CENT, answered=True,
    )  # fmt: skip
    assert await store.spending("nobody") == Spending()


async def test_judges_and_topics_are_known_in_the_order_they_came(store):
    assert list((await store.judges()).items()) == [("judge", "The judge"), ("other", "Another")]
    known, found = [listing.digest for listing in ITEMS], []
    for topic in (OTHER, TEA, JAM):
        await store.write(on(topic, Entry(0, 1, 0, 1.0)))
        found.append(await store.topic_with("judge", [*known[:2], b"new"]))
    assert found == [None, TEA, JAM]
    assert await store.topic_with("judge", [known[0], b"new"]) is None


async def test_a_block_replaces_its_topics_last_and_others_see_it_at_once(place, store, connect):
    watcher = connect(place.watch())
    for holds, total in ((HELD, 5), (HELD[:1], 2), ((), 0)):
        await store.write(on(TEA, Block(holds)))
        assert await watcher.spending("judge") == Spending(in_flight=total * CENT)
        assert not (await watcher.history(TEA)).charges


@pytest.mark.parametrize("ending", ["crash", "close"])
async def test_a_block_that_its_owner_leaves_is_charged_once(place, connect, ending):
    store = place.open()
    await store.claim(TEA)
    await store.write(on(TEA, *ITEMS, Block(HELD)))
    if ending == "crash":
        place.crash(store)
    await store.close()
    for how in (place.watch, place.open, place.open):
        later = how()
        assert await later.spending("judge") == Spending(cost=5 * CENT, unconfirmed=5 * CENT)
        assert (await later.history(TEA)).charges == [held.abandoned() for held in HELD]
        await later.close()


async def test_only_its_owner_writes_to_a_topic_and_a_refused_write_stores_nothing(store):
    await store.release(JAM)
    with pytest.raises(LedgerError, match="without owning"):
        await store.write(on(TEA, Entry(0, 1, 0, 1.0)) + on(JAM, Entry(0, 1, 0, 1.0)))
    assert await store.spending("judge") == Spending()
    assert (await store.claim(JAM)).listings == ITEMS
    await store.write(on(JAM, Entry(0, 1, 0, 1.0)))
    await store.sync()
    assert (await store.spending("judge")).answers == 1


async def test_a_topic_has_one_owner_until_that_closes(place, connect):
    first = place.open()
    await first.claim(TEA)
    if first.sharing is None:
        with pytest.raises(LedgerError, match="in use by another job"):
            await connect(place.open()).claim(TEA)
        await first.close(on(TEA))
    else:
        second = place.open()
        waiting = asyncio.create_task(second.claim(TEA))
        assert await second.claim(JAM) == History()
        assert not (await asyncio.wait([waiting], timeout=0.3))[0]
        await first.close(on(TEA))
        assert await waiting == History()
        await second.close()
    assert await connect(place.open()).claim(TEA) == History()


async def test_answers_that_could_not_be_written_are_kept_on_closing(place, connect):
    store = place.open()
    await store.claim(TEA)
    await store.write(on(TEA, *ITEMS, Block(HELD)))
    await store.close(on(TEA, Entry(0, 1, 0, 1.0, CENT), Block(())))
    assert await connect(place.open()).spending("judge") == Spending(
        1, CENT, highest=CENT, answered=True
    )
