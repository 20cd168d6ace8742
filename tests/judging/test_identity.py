import collections
import dataclasses
import datetime
import functools
import itertools
from decimal import Decimal

import numpy as np
import pydantic
import pytest

import crowdsort
from crowdsort import CrowdsortWarning, Item, load_judge
from crowdsort.judging.content import NoIdentity, digest
from tests.judges import Spy


@dataclasses.dataclass
class Document:
    text: str


class Model(pydantic.BaseModel):
    text: str


class Scored(str):
    def __new__(cls, text, score):
        self = super().__new__(cls, text)
        self.score = score
        return self


def test_different_content_has_different_digests():
    values = [
        None, "", "1", b"1", 1, 1.0, True, Decimal(1), ["a", "b"], ["ab"], ["b", "a"], {"a", "b"},
        {"a": "b"}, {"b": "a"}, [], {}, [[]], Document("a"), Document("b"), Model(text="a"), "a",
        Scored("a", 1), Scored("a", 2), datetime.date(2020, 1, 1), np.array([1, 2]), 10**5000,
    ]  # fmt: skip
    assert len(set(map(digest, values))) == len(values)


def test_equal_content_has_one_digest():
    assert digest({"a": 1, "b": {2, 3}}) == digest(collections.OrderedDict(b={3, 2}, a=1))
    assert digest(np.float64(1.5)) == digest(1.5)
    assert digest(np.str_("a")) == digest("a")


def test_digests_never_change_between_releases():
    assert (
        digest({"text": "é", "n": [1, 2.5, None, True], "d": Document("x")}).hex()
        == "dcffbe94659f0873315c9f30ff87ae7f"
    )


def test_a_file_counts_by_its_content(tmp_path):
    (path := tmp_path / "a.png").write_bytes(b"one")
    before = digest(path)
    path.write_bytes(b"two")
    assert digest(path) != before


def test_what_has_no_content():
    loop = []
    loop.append(loop)
    for value in (object(), [len], loop):
        with pytest.raises(NoIdentity):
            digest(value)


async def test_an_item_without_identity_is_told_to_use_key(tmp_path):
    class Thing:
        def __init__(self, n):
            self.n = n

        def __gt__(self, other):
            return self.n > other.n

    judge = Spy()
    with pytest.raises(TypeError, match=r"Thing.*pass key="):
        await crowdsort.k_sort([Thing(1), Thing(2)], judge, ledger=tmp_path / "l")
    for _ in range(2):
        await crowdsort.k_sort(
            [Thing(1), Thing(2)], judge, ledger=tmp_path / "l", key=lambda t: t.n
        )
    assert judge.calls == 1


async def test_a_key_shared_by_different_items_is_refused():
    with pytest.raises(ValueError, match="'a' for two different items"):
        await crowdsort.k_sort(["ant", "asp"], Spy(), key=lambda word: word[0])


def holding(value):
    def judge(a, b):
        return bool(value) and a > b

    return judge


class Instance:
    def __call__(self, a, b):
        return a > b


@pytest.mark.parametrize(
    "judge",
    [lambda a, b: a > b, holding([1]), Instance(), Instance().__call__,
     functools.partial(Instance().__call__)],
)  # fmt: skip
async def test_a_judge_without_identity_is_told_how_to_get_one(tmp_path, judge):
    with pytest.raises(TypeError, match=r"no stable identity.*crowdsort\.named"):
        await crowdsort.k_sort([1, 2], judge, ledger=tmp_path / "l")
    assert not list(tmp_path.iterdir())
    ranking = await crowdsort.k_sort([1, 2], crowdsort.named(judge, "v1"), ledger=tmp_path / "l")
    assert list(ranking) == [2, 1]


def test_a_closure_is_known_by_the_constants_it_holds():
    one, same, other = (crowdsort.named(holding(text)).identity for text in ("a", "a", "b"))
    assert one == same != other


SOURCE = """
PROMPT = "Which is better?"
KEY = "sk-1"
def judge(a, b):
    return bool(PROMPT and KEY) and a > b
"""


@pytest.fixture
def written(tmp_path):
    folders = itertools.count()

    def load(source, **options):
        (folder := tmp_path / str(next(folders))).mkdir()
        (folder / "mine.py").write_text(source)
        return load_judge(f"python:{folder / 'mine.py'}:judge", **options)

    return load


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [("a > b", "a < b", False), ("better", "worse", False), ("sk-1", "sk-2", True),
     ("a > b", "(a>b)  # a comment", True), ("KEY =", "\n\nKEY =", True)],
)  # fmt: skip
def test_a_function_is_known_by_its_code_and_its_prompt(written, old, new, same):
    assert (written(SOURCE).identity == written(SOURCE.replace(old, new)).identity) == same


def test_a_prompt_in_a_list_of_messages_counts(written):
    source = SOURCE.replace('"Which is better?"', '[{"role": "user", "content": "better?"}]')
    assert written(source).identity != written(source.replace("better", "worse")).identity


def test_what_a_decorator_holds_counts():
    def prompted(prompt):
        @functools.wraps(holding("a"))
        def wrapper(a, b):
            return prompt

        return crowdsort.named(wrapper).identity

    assert prompted("larger") == prompted("larger") != prompted("smaller")


def test_code_edited_on_disk_does_not_pass_for_the_code_that_runs(written, tmp_path):
    edited = SOURCE.replace("a > b", "a < b  # the other way")
    running = written(SOURCE)
    (tmp_path / "0" / "mine.py").write_text(edited)
    assert running.identity != written(edited).identity


async def test_the_warning_about_an_edited_judge_says_how_to_keep_its_answers(written, tmp_path):
    items, ledger = [Item("1", "x"), Item("2", "y")], tmp_path / "l"
    await crowdsort.k_sort(items, old := written(SOURCE), ledger=ledger)
    edited = SOURCE.replace("a > b", "b < a")
    with pytest.warns(CrowdsortWarning, match=f"identity '{old.name}'"):
        await crowdsort.k_sort(items[:1], written(edited), ledger=ledger)
    kept = written(edited, identity=old.name)
    assert (await crowdsort.k_sort(items, kept, ledger=ledger, budget=0)).complete
