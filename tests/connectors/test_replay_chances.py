"""Files of recorded probabilities."""

from itertools import permutations

import pytest

import crowdsort
from crowdsort import InputError
from crowdsort.jobs import Job, read_answers, read_votes


def recorded(folder, column="p", high=0.8):
    rows = (f"{a},{b},{high if a < b else 0.3}" for a, b in permutations("abcd", 2))
    (path := folder / f"{column}{high}.csv").write_text("\n".join([f"left,right,{column}", *rows]))
    return path


@pytest.mark.parametrize("column", ["p", "probability", "p_left", "Prob A"])
async def test_they_are_replayed_and_imported_as_they_are(tmp_path, column):
    path = recorded(tmp_path, column)
    ranking = await crowdsort.k_sort(
        "dbca", crowdsort.load_judge(f"replay:{path}"), both_orders=True
    )
    assert list(ranking) == list("abcd") and {j.p for j in ranking.judgments} == {0.8, 0.3}
    assert read_answers(path, "ab") == [("a", "b", 0.8), ("b", "a", 0.3)]


def test_other_chances_are_another_judge(tmp_path):
    one, other = (crowdsort.load_judge(f"replay:{recorded(tmp_path, high=p)}") for p in (0.8, 0.9))
    assert one.identity != other.identity


@pytest.mark.parametrize("cell", ["80", "-0.1", "", "nan", "likely"])
def test_a_cell_that_is_no_chance_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match=r"line 2.*p must be a number from 0 to 1"):
        read_votes(recorded(tmp_path, high=cell))


async def test_an_export_keeps_its_chances_unless_its_winner_is_corrected(tmp_path):
    path, data = tmp_path / "votes.csv", [{"id": name, "text": name} for name in "ab"]
    await Job({"output": {"votes": path}}, data=data, judge=lambda a, b: 0.75).run()
    assert [row.answers for row in read_votes(path)] == [[(0.75, 1)]]
    path.write_text(path.read_text().replace("left,0.75", "tie,0.75"))
    assert [(row.p, row.ties) for row in read_votes(path)] == [(None, 1)]
