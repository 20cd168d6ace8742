"""Addresses, options and items are checked before anything is posted."""

from decimal import Decimal

import pytest

from crowdsort import InputError, Item
from crowdsort.plugin import load_judge
from crowdsort_connectors.label_studio import content
from crowdsort_connectors.label_studio.address import locate
from tests.connectors.label_studio.studio import question

SPEC = "label-studio:http://studio.invalid"


@pytest.mark.parametrize(
    ("address", "project", "found"),
    [
        ("http://Studio.invalid:8080/", None, ("http://studio.invalid:8080", "crowdsort")),
        ("https://x.invalid/ls/projects/7/data?tab=2", None, ("https://x.invalid/ls", 7)),
        ("https://x.invalid/projects/?page=1", " jokes ", ("https://x.invalid", "jokes")),
        ("https://x.invalid/projects/7", "7", ("https://x.invalid", 7)),
    ],
)
def test_an_address_may_be_pasted_from_the_browser(address, project, found):
    assert locate(address, project) == found


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("label-studio", {}, "give the server's address"),
        ("label-studio:studio.invalid:8080", {}, "give the server's address"),
        ("label-studio:http://studio.invalid:port", {}, "give the server's address"),
        ("label-studio:http://me:hunter2@studio.invalid", {}, "no user or password"),
        (f"{SPEC}/projects/7", {"project": "8"}, "names another"),
        (SPEC, {"project": "x" * 51}, "3 to 50 characters, not 51"),
        (SPEC, {"price": "-1"}, "price must be"),
        (SPEC, {"max_skips": "0"}, "at least 1"),
        (SPEC, {"prize": "1"}, "did you mean 'price'"),
    ],
)
def test_bad_settings_are_named(spec, options, message):
    with pytest.raises(InputError, match=message) as caught:
        load_judge(spec, **options)
    assert "hunter2" not in str(caught.value)


def test_identity_follows_what_is_asked_and_not_what_it_costs():
    plain = load_judge(SPEC).identity
    assert load_judge(f"{SPEC}/", price="1", max_skips="9", api_key_env="X").identity == plain
    for option in ({"by": "wit"}, {"instructions": "Hurry"}, {"project": 4}):
        assert load_judge(SPEC, **option).identity != plain


def test_a_money_budget_needs_a_price():
    with pytest.raises(ValueError, match="price"):
        load_judge(SPEC).check_priced()
    assert load_judge(SPEC, price="0.10").quote(question("x", "y")) == Decimal("0.10")


def test_what_cannot_be_shown_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(content, "MAX_IMAGE", 3)
    (tmp_path / "big.png").write_bytes(b"1234")
    judge = load_judge(SPEC)
    for name, message in [("big.png", "larger"), ("no.png", "not exist"), ("a.svg", "known type")]:
        with pytest.raises(ValueError, match=message):
            judge.view(Item("i", image=tmp_path / name))
    for check in (judge.view, judge.check_query):
        with pytest.raises(TypeError, match="shown text"):
            check(object())


def test_the_preview_is_the_task_in_words(tmp_path):
    (image := tmp_path / "cat.png").write_bytes(b"")
    preview = load_judge(SPEC, by="wit").preview(question("x", image))
    assert preview == "Which is better, A or B?\nJudge by: wit\nA: x\nB: [cat.png]"
