import pytest

from crowdsort import InputError
from crowdsort.jobs import Job


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[budget]\n\ncomparisions = 5", "line 3: unknown key .* did you mean 'comparisons'"),
        ("[budjet]\ncost = 5", "line 1: .*did you mean 'budget'"),
        ("[goal]\nconcurrency = 5", r"it goes under \[limits\]"),
        ("[goal]\ntop = 5", "did you mean goal.n"),
        ("[input.topics]\nfile = 'a'\nencodng = 'x'", "did you mean 'encoding'"),
        ("[judge]\nspec = 'simulated'\nnoise = 1", r"goes under \[judge.options\]"),
        ("[judge]\nspec = 'simulated'\noptions.nois = 1", "did you mean 'noise'"),
        ("[goal]\nkind = 'srot'", "line 2: .*did you mean 'sort'"),
        ("[goal]\nkind = 'top'", "needs n"),
        ("[goal]\nn = 5", 'n goes with kind = "top" or "rank"'),
        ("[goal]\nkind = 'rank'", "spends what it is given"),
        ("[budget]\ncost = -1", "line 2: budget.cost"),
        ("[budget]\ncomparisons = true", "line 2: budget.comparisons"),
        ("budget = 5", "should be a table"),
        ("[input]\nrun = 'a'", "name their corpus"),
        ("[input]\nfile = 'a'\nrun = 'b'", "only one of file and run"),
        ('[input]\nfile = "C:\\data\\a.csv"', "line 2.*Windows path"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("version = 2\nnew = 1", "job format 2"),
        ("", "has no judge"),
        ("judge = 'simulated'", "has no input"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_says_where_and_what_to_write(tmp_path, text, message):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        Job.load(tmp_path / "job.toml").plan()


@pytest.mark.parametrize("table", ["judge", "judge.options"])
def test_a_secret_is_refused_and_not_repeated(tmp_path, table):
    (tmp_path / "job.toml").write_text(f"[{table}]\napi_key = 'sk-very-secret'\n")
    with pytest.raises(InputError, match="from the environment") as raised:
        Job.load(tmp_path / "job.toml")
    assert "very-secret" not in str(raised.value)


def test_paths_are_relative_to_the_file_the_judges_too(tmp_path, monkeypatch):
    folder = tmp_path / "job"
    folder.mkdir()
    (folder / "in.csv").write_text("id,text\na,one\nb,two\n")
    (folder / "votes.csv").write_text("left,right,winner\na,b,right\n")
    text = "judge = 'replay:votes.csv'\r\n[input]\r\nfile = 'in.csv'\r\n"
    (folder / "job.toml").write_bytes(text.encode("utf-8-sig"))
    monkeypatch.chdir(tmp_path)
    assert Job.load("job/job.toml").run_sync()["1"].ids == ["b", "a"]
    assert list(tmp_path.iterdir()) == [folder]
    assert (folder / "job.rankings.jsonl").exists()
