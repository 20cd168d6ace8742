import pytest

from crowdsort import InputError
from crowdsort.jobs import VoteRow, read_votes


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "votes.csv").write_text(text)
        return read_votes(tmp_path / "votes.csv", **options)

    return read


def test_counts_by_group(read):
    text = "Group;Left;Right;Left Wins;Right Wins;Ties\ng;007;1e3;2;1;0\nh;a;b;0;1;3\n"
    assert read(text, group="g") == [VoteRow("g", "007", "1e3", 2, 1, 0)]
    with pytest.raises(InputError, match="no group 'x'; it has 'g', 'h'"):
        read(text, group="x")


def test_a_label_is_an_id_and_a_winner_is_a_side(read):
    assert read("worker,left,right,label\nw,right,left,left\n")[0].right_wins == 1
    rows = read("left,right,winner\nb,a,left\nb,a,TIE\nb,a,a\n")
    assert [(r.left_wins, r.right_wins, r.ties) for r in rows] == [(1, 0, 0), (0, 0, 1), (0, 1, 0)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("left,right,left_wins,right_wins\na,b,1.5,0\n", "line 2: left_wins must be a whole"),
        ("left;right;left_wins;right_wins\na;b;1.000;0\n", "line 2: left_wins .* be thousands"),
        ("left,right,winner\na,b,left\na,b,c\n", "line 3: the winner must be"),
        ("left,right,winner\na,a,left\n", "line 2: left and right must be two"),
        ("left,right,winner\nb,c,b\nc,d,a\n", "line 3: the winner could be a side or an id"),
        ("left,right\na,b\n", "needs the columns"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("name", ["tie", "Draws"])
def test_ties_under_another_name_are_counted(read, name):
    assert read(f"left,right,left_wins,right_wins,{name}\nx,y,1,1,5\n")[0].ties == 5
