"""A spool is a dict wherever its values are."""

import os
import random
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

from crowdsort import spool
from crowdsort.spool import Groups, Spool, SpoolError

KEYS = [
    *range(-3, 20),
    *map(str, range(20)),
    "",
    "a\0b",
    "\udc80",
    "é",
    2**63,
    -(2**70),
    hex(2**63),
]


@pytest.fixture(params=[0, 2000, 1 << 30], ids=["on disk", "moving", "in memory"])
def anywhere(request, monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BYTES", request.param)


@pytest.fixture
def on_disk(monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 0)


def test_it_does_what_a_dict_does(anywhere):
    rng, ours, plain = random.Random(0), Spool(), {}
    for step in range(2000):
        key, value = rng.choice(KEYS), rng.choice([None, [step], "x" * step])
        match rng.randrange(4):
            case 0:
                ours[key] = plain[key] = value
            case 1:
                assert ours.pop(key, 7) == plain.pop(key, 7)
            case 2:
                assert ours.setdefault(key, value) == plain.setdefault(key, value)
        assert (key in ours, ours.get(key, 7)) == (key in plain, plain.get(key, 7))
        assert (len(ours), bool(ours)) == (len(plain), bool(plain))
    assert list(ours.items()) == list(plain.items())
    assert None not in ours and ours.get(None) is None
    with pytest.raises(KeyError):
        del ours["absent"]
    ours.clear()
    assert not ours and not list(ours)


def test_values_may_be_assigned_during_iteration(anywhere):
    ours = Spool()
    ours.update(dict.fromkeys(range(20), "x"))
    for key, value in ours.items():
        ours[key] = value * 1000
    assert dict(ours) == dict.fromkeys(range(20), "x" * 1000)


def test_a_value_that_cannot_be_pickled_stays_in_memory(on_disk):
    ours, groups, lock = Spool(), Groups(), threading.Lock()
    ours.update(a=1, b=[lock], c=3)
    groups.add("b", lock)
    assert ours.on_disk and list(ours.values()) == [1, [lock], 3]
    assert list(groups.of("b")) == [lock]


def test_threads_share_it(anywhere):
    ours = Spool()

    def work(key):
        ours[key] = [key]
        return ours[key]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(work, range(2000))) == [[key] for key in range(2000)]
    assert sorted(ours) == list(range(2000))


def test_groups_keep_the_order_in_which_things_came(anywhere):
    rng, ours, plain = random.Random(0), Groups(), {}
    for step in range(1000):
        ours.add(key := rng.choice(KEYS), step)
        plain.setdefault(key, []).append(step)
    assert [(key, list(values)) for key, values in ours.items()] == list(plain.items())
    assert not list(ours.of("absent"))


def test_memory_stays_bounded():
    ours, groups = Spool(), Groups()
    tracemalloc.start()
    try:
        for n in range(3000):
            ours[n] = f"{n:10000}"
            groups.add(n % 2, f"{n:10000}")
        assert sum(map(len, ours.values())) == 2 * sum(map(len, groups.of(0))) == 30_000_000
        assert tracemalloc.get_traced_memory()[1] < 4 * spool.MEMORY_BYTES
    finally:
        tracemalloc.stop()


def test_a_full_disk_is_explained_and_no_value_is_then_made_up(on_disk):
    ours = Spool()
    ours[0] = "x"
    ours._file.run("PRAGMA temp.max_page_count = 10")
    with pytest.raises(SpoolError, match=r"disk is full.*TMPDIR"):
        ours[1] = "x" * 100_000
    with pytest.raises(SpoolError):
        ours.get(0)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_file_is_under_tmpdir_and_has_no_name(tmp_path):
    code = (
        "import glob, os; from crowdsort.spool import Spool; s = Spool()\n"
        "s.update((n, 'x' * 10**6) for n in range(9))\n"
        "print([os.path.realpath(fd) for fd in glob.glob('/proc/self/fd/*')])"
    )
    env = os.environ | {"TMPDIR": str(tmp_path)}
    assert str(tmp_path) in subprocess.check_output(
        [sys.executable, "-c", code], env=env, text=True
    )
    assert not list(tmp_path.iterdir())
