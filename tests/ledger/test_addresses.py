"""What names a ledger in PostgreSQL, what is refused there, and that no password is shown."""

import logging
import socket
import traceback
from pathlib import Path

import pytest

import crowdsort
from crowdsort import InputError, LedgerError, Session, Verdict
from crowdsort.api.findings import findings
from crowdsort.ledger import copies
from crowdsort.ledger.opening import exists, open_reader
from crowdsort.ledger.places import Address, place_of
from tests import postgres
from tests.judges import Spy

PASSWORD = "hunter2"


@pytest.mark.parametrize(
    ("text", "shown", "password"),
    [
        ("postgresql://db/work#a", "postgresql://db/work#a", None),
        (" postgres://me@db:5433/work ", "postgresql://me@db:5433/work#default", None),
        ("PostgreSQL+psycopg://db#a b", "postgresql://db#a b", None),
        ("postgresql://#a", "postgresql://#a", None),
        ("postgresql:///work?host=/run/pg#a", "postgresql:///work?host=/run/pg#a", None),
        ("postgresql://a:1,[::1]:2/work#a", "postgresql://a:1,[::1]:2/work#a", None),
        ("postgresql://db:1/work#me%40home%231", "postgresql://db:1/work#me%40home%231", None),
        ("postgresql://me:pw@db/work#a", "postgresql://me@db/work#a", "pw"),
        ("postgresql://me:p%40w@db/work#a", "postgresql://me@db/work#a", "p@w"),
        ("postgresql://me:p/w#?:@1@db/work#a", "postgresql://me@db/work#a", "p/w#?:@1"),
        ("postgresql://me@org:pw@db/work#a", "postgresql://me%40org@db/work#a", "pw"),
        ("postgresql://db:1/work?password=p@w#a", "postgresql://db:1/work#a", "p@w"),
        ("postgresql://db?PASSWORD=p&w&user=me#a", "postgresql://db?user=me#a", "p&w"),
        ("postgresql://db?user=me&password=pw#a", "postgresql://db?user=me#a", "pw"),
    ],
)
def test_an_address_is_shown_without_its_password(text, shown, password):
    address = place_of(text)
    assert (str(address), dict(address.secrets).get("password")) == (shown, password)
    assert place_of(shown) == address
    assert password is None or password not in repr(address)


@pytest.mark.parametrize("text", ["postgres", "postgresql/a.ledger", "postgres:16", "a#b", "C://a"])
def test_a_file_is_still_a_file(text):
    assert place_of(text) == Path(text)


@pytest.mark.parametrize(
    "text",
    [
        Path(f"postgresql://me:{PASSWORD}@db/work"),
        f"postgresql//me:{PASSWORD}@db/work",
        f"postgresql://me:{PASSWORD}/work",
        f"postgresql://me:{PASSWORD}@db:port/work",
        f"postgresql://me:{PASSWORD}@db/work#me@home",
        f"postgresql://me:{PASSWORD}@db/work?user=me@home",
        f"jdbc:postgresql://db/work?password={PASSWORD}",
        f"mysql://me:{PASSWORD}@db/work",
        f"host=db password={PASSWORD}",
    ],
)
def test_what_is_nearly_an_address_is_refused_and_not_repeated(text):
    with pytest.raises(InputError, match=r"postgresql://USER@HOST|as %40") as refusal:
        Session(Spy(), ledger=text)
    assert PASSWORD not in str(refusal.value)


@pytest.fixture(scope="module")
def guarded():
    with postgres.Server(password=PASSWORD) as server:
        yield server


@pytest.fixture
def closed_port():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


def with_password(ledger, way, password, monkeypatch):
    monkeypatch.delenv("PGPASSWORD", raising=False)
    if way == "user":
        return ledger.replace("@", f":{password}@")
    if way == "query":
        return ledger.replace("#", f"{'&' if '?' in ledger else '?'}password={password}#")
    monkeypatch.setenv("PGPASSWORD", password)
    return ledger


@pytest.mark.parametrize("way", ["user", "query", "PGPASSWORD"])
async def test_the_right_password_gets_in_and_is_kept_nowhere(
    guarded, way, monkeypatch, caplog, tmp_path
):
    caplog.set_level(logging.DEBUG)
    ledger = with_password(guarded.ledger(), way, PASSWORD, monkeypatch)
    await crowdsort.k_sort(range(5), Spy(), ledger=ledger)
    assert [finding.status for finding in findings(ledger)] == ["verified"]
    copies.backup(place_of(ledger), tmp_path / "copy")
    assert PASSWORD not in caplog.text + guarded.log
    assert PASSWORD.encode() not in (tmp_path / "copy").read_bytes()


@pytest.mark.parametrize("way", ["user", "query", "PGPASSWORD"])
@pytest.mark.parametrize("cause", ["authentication failed", "refused", "invalid URI query"])
async def test_a_failure_to_connect_names_its_cause_and_no_password(
    guarded, closed_port, way, cause, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    assert not exists(place_of(with_password(guarded.ledger(), way, PASSWORD, monkeypatch)))
    ledger = {
        "refused": guarded.ledger().replace(str(guarded.port), str(closed_port)),
        "invalid URI query": guarded.ledger().replace("#", "?colour=red#"),
    }.get(cause, guarded.ledger())
    ledger = with_password(ledger, way, f"not-{PASSWORD}", monkeypatch)
    with pytest.raises(LedgerError, match=cause) as failure:
        await crowdsort.k_sort(range(5), Spy(), ledger=ledger)
    assert PASSWORD not in "".join(traceback.format_exception(failure.value)) + caplog.text


def test_names_that_differ_are_different_ledgers():
    url, names = postgres.shared().url, ["Run 1", "run 1", "run_1", "é" * 80, "é" * 81, "a;--'"]
    for name in names:
        assert not exists(Address(url, name))
        crowdsort.sync.k_sort(range(3), judge := Spy(), ledger=Address(url, name))
        assert judge.calls


@pytest.mark.parametrize("odd", ["a\0b", "a\ud800b", "\ufdd0", "\ufdd00\0", "\\u0000\t\\N\n"])
async def test_any_text_is_kept_as_a_file_keeps_it(odd, tmp_path):
    def judge():
        return Spy(lambda _, q: Verdict(q.a > q.b, labeller=odd, details={odd: odd}), identity=odd)

    def contents(ledger):
        with open_reader(place_of(ledger)) as reader:
            (topic,) = reader.topics()
            history = reader.history(topic)
            return topic, history.listings, [(e.labeller, e.details) for e in history.entries]

    file, address = tmp_path / "file", postgres.shared().ledger()
    items = [f"{odd}{n}" for n in range(3)]
    for ledger in (file, address):
        await crowdsort.k_sort(items, judge(), ledger=ledger, query=odd)
    copies.backup(file, loaded := place_of(postgres.shared().ledger()))
    copies.backup(place_of(address), saved := tmp_path / "saved")
    for ledger in (address, loaded, saved):
        assert contents(ledger) == contents(file)
        await crowdsort.k_sort(items, again := judge(), ledger=ledger, query=odd)
        assert not again.calls


@pytest.mark.parametrize(
    ("setup", "cause"),
    [
        ("UPDATE format SET version = 99", "newer crowdsort.*format 99"),
        ("DROP TABLE format", "not a crowdsort ledger"),
        ("ALTER TABLE format RENAME version TO colour", "not a crowdsort ledger"),
        ("DELETE FROM format", "not a crowdsort ledger"),
    ],
)
async def test_a_newer_or_foreign_schema_is_refused_and_left_alone(setup, cause, tmp_path):
    server = postgres.shared()
    await crowdsort.k_sort(range(3), Spy(), ledger=(ledger := server.ledger()))
    copies.backup(place_of(ledger), tmp_path / "copy")
    server.execute(setup, ledger)
    state = "SELECT xmin::text, * FROM answers, (SELECT last_value FROM workers_id_seq) AS opened"
    before = server.execute(state, ledger)
    with pytest.raises(LedgerError, match=cause):
        await crowdsort.k_sort(range(4), Spy(), ledger=ledger)
    with pytest.raises(LedgerError, match=cause):
        list(findings(ledger))
    with pytest.raises(LedgerError, match=cause):
        copies.backup(tmp_path / "copy", place_of(ledger))
    assert server.execute(state, ledger) == before
