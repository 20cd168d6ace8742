"""`init FILE`, and what the commands say that they read."""

import json
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from crowdsort import CrowdsortWarning, InputError, JudgeError
from crowdsort.cli.app import build
from crowdsort.jobs import Job, read_answers, read_items

TABLE = "qid,query,docno,text,score\n1,tea,a,Milk,2\n1,tea,b,Green tea,1\n1,tea,b,Green tea,1\n"
TREC = {
    "in/bm25.run": "1 Q0 a 1 2 x\n1 Q0 b 2 1 x\n",
    "in/qrels.txt": "1 0 a 0\n1 0 b 1\n",
    "in/topics.tsv": "1\ttea\n2\tjam\n",
    "in/collection.tsv": "a\tMilk, whole.\nb\tGreen tea, hot.\n",
}
JUDGE = "def judge(a, b, query):\n    return query in a\n"


def crowdsort(*arguments):
    return CliRunner().invoke(build(), arguments, catch_exceptions=False)


@pytest.mark.parametrize(
    ("files", "keys"),
    [
        ({"a b.csv": TABLE}, "file"),
        ({"a.csv": "query,sku,text,label\ntea,a,Milk is long,bad\ntea,b,Tea,good\n"},
         "file grade_column id_column"),
        ({"a.csv": "id,query,doc_id,text\n1,tea,a,Milk\n2,tea,b,Green tea\n"}, "file id_column"),
        ({"a.csv": "search,id,name,blurb\ntea,a,M,Milk\ntea,b,T,A hot tea\nx,c,F,Fig\nx,d,P,Pea"},
         "file text_column query_column"),
        ({"a.jsonl": [{"query": "tea", "pos": [{"id": "b", "text": "Tea"}],
                       "neg": [{"id": "a", "text": "Milk"}]}]}, "file"),
        (TREC, "run topics corpus"),
        ({"in/qrels.txt": ""} | TREC, "pool topics corpus"),
        (
            {
                "b/corpus.jsonl": [{"_id": "a", "text": "Milk"}, {"_id": "b", "text": "Tea"}],
                "b/queries.jsonl": [{"_id": "1", "text": "tea"}],
                "b/qrels/dev.tsv": "1\ta\t0\n1\tb\t1\n",
            },
            "beir split",
        ),
    ],
)  # fmt: skip
def test_init_writes_a_job_that_runs(save, files, keys):
    save(files)
    crowdsort("init", "b" if "beir" in keys else next(iter(files)), "-o", "jobs/mine.toml")
    assert " ".join(tomllib.loads(Path("jobs/mine.toml").read_text())["input"]) == keys
    assert crowdsort("run", "jobs/mine.toml").exit_code == 0
    first = next(iter(Job.load("jobs/mine.toml").status().values()))
    assert (first.text, first.ids) == ("tea", ["b", "a"])


def test_init_says_what_it_guessed_and_overwrites_nothing(save):
    save({"a.csv": "id,query,doc_id,text\n1,tea,a,Milk\n2,tea,b,Tea\n", "job.toml": "mine"})
    assert (
        "id_column = 'doc_id' is a guess; it could also be 'id'"
        in crowdsort("init", "a.csv").stderr
    )
    assert (Path("job.toml").read_text(), Path("a.toml").exists()) == ("mine", True)
    for name, message in (("a.csv", "exists already"), ("b.csv", "no such input")):
        with pytest.raises(InputError, match=message):
            crowdsort("init", name)


def test_plan_and_run_say_what_was_read(save):
    long = "Green tea. " * 60 + "\nThe end."
    job = 'judge = "simulated:grade"\n[input]\nfile = "a.csv"\ngold = "q.txt"\n'
    save({"a.csv": TABLE.replace("Green tea", f'"{long}"'), "q.txt": "1 0 b 1\n", "job.toml": job})
    said = (
        "Input        2 candidates in 1 query from a.csv\n"
        "  query id   'qid'\n  query      'query'\n  id         'docno'\n  text       'text'\n"
        "  grade      column 4 of q.txt\n  not shown  'score'\n"
        "  dropped    exact duplicate rows: 1\n"
        "  matched    1 of 1 queries in q.txt; 1 of 2 candidates in q.txt\n"
    )
    planned = crowdsort("plan", "job.toml").stdout
    assert planned.startswith(said)
    assert planned.endswith("  query: tea\n  a: Milk\n  b: " + long.replace("\n", "\n  ") + "\n")
    data = json.loads(crowdsort("plan", "job.toml", "--json").stdout)
    assert (data["read"]["dropped"], data["pair"]["b"]) == ({"exact duplicate rows": 1}, long)
    assert crowdsort("run", "job.toml").stderr.startswith(said)


@pytest.mark.parametrize("command", ["sort", "rank"])
def test_one_list_is_judged_for_the_query_that_listed_it(save, command):
    save({"a.json": {"prompt": "tea", "completions": ["Milk", "Hot tea"]}, "j.py": JUDGE})
    done = crowdsort(command, "a.json", "--judge", "python:j.py:judge", "--no-ledger")
    assert json.loads(done.stdout.splitlines()[0])["text"] == "Hot tea"
    assert done.stderr.startswith("Input        2 items from a.json\n  query      'prompt'\n")


@pytest.mark.parametrize(
    "files",
    [
        {"a.csv": "query,text\ntea,Milk\ntea,Hot tea\njam,Fig\njam,Plum\n"},
        {
            "a.jsonl": [
                {"prompt": q, "completions": [f"Hot {q}", f"No {q}"]} for q in ("tea", "jam")
            ]
        },
    ],
)
def test_sort_does_not_merge_queries_unasked(save, files):
    save(files | {"j.py": "def judge(a, b):\n    return a > b\n"})
    arguments = ("sort", next(iter(files)), "--judge", "python:j.py:judge", "--no-ledger")
    with pytest.raises(InputError, match="--one-list"):
        crowdsort(*arguments)
    assert len(crowdsort(*arguments, "--one-list").stdout.splitlines()) == 4


def test_gold_and_priors_by_path_and_in_words(save):
    rows = [
        {"text": t, "m": {"mark": w, "p": p}} for t, w, p in (("Tea", "top", 1), ("Jam", "low", 2))
    ]
    save({"a.jsonl": rows})
    flags = ("--gold-column", "m.mark", "--grades", "low,top", "--prior-column", "m.p")
    with pytest.warns(CrowdsortWarning, match="budget"):
        done = crowdsort("rank", "a.jsonl", "--judge", "simulated:m.p", "--budget", "0", *flags)
    assert "grade      'm.mark' (low 0, top 1)" in done.stderr
    assert json.loads(done.stdout.splitlines()[0])["text"] == "Jam"


def test_a_job_that_was_begun_without_titles_buys_nothing_again(tmp_path):
    docs = [{"docid": n, "doc": {"title": "Tea", "text": f"Cup {n}"}} for n in range(6)]
    asked = []

    def job(**keys):
        async def judge(a, b, query):
            asked.append(a.text)
            return a.text > b.text

        judge.identity = "j"
        settings = {"ledger": tmp_path / "a.ledger", "input": keys}
        return Job(settings, data=[{"query": "tea", "candidates": docs}], judge=judge)

    job(text_column="text").run_sync()
    with pytest.warns(CrowdsortWarning, match='bought as with input.text_column = "text"'):
        assert job().run_sync().bought == 0
    with pytest.warns(CrowdsortWarning, match="bought again"):
        assert job(text_column="title+text").run_sync().bought > 0
    assert asked[-1].startswith("Tea\nCup")
    assert job().status()["1"].items[0].text == "Tea\nCup 5"


def replayed(votes, save, queries=("81", "82")):
    save({"v.csv": votes})
    data = [{"qid": q, "id": m, "text": m} for q in queries for m in "xy"]
    settings = {"judge": "replay:v.csv", "input": {"query": "Which is better?"}}
    return {id_: query.ids for id_, query in Job(settings, data=data).run_sync().items()}


@pytest.mark.parametrize("column", ["question_id", "group", "prompt", "Input.qid"])
def test_votes_on_one_query_do_not_answer_another(save, column):
    votes = f"{column},left,right,winner\n81,x,y,left\n82,x,y,right\n"
    assert replayed(votes, save) == {"81": ["x", "y"], "82": ["y", "x"]}
    with pytest.raises((InputError, JudgeError), match="'83'"):
        replayed(votes.rpartition("82")[0], save, ("81", "83"))


def test_votes_meet_an_item_without_an_id_by_its_text_and_never_by_its_row(save):
    save(
        {"a.csv": "text,n\nGreen tea,1\nPlum jam,2\n", "rows.csv": "left,right,winner\n1,2,left\n"}
    )
    save({"v.csv": "question_id,left,right,winner\n" + "1,Green tea,Plum jam,right\n" * 2})
    assert len(read_answers("v.csv", read_items("a.csv"))) == 2
    assert (
        "Plum jam" in crowdsort("sort", "a.csv", "--judge", "replay:v.csv").stdout.splitlines()[0]
    )
    with pytest.raises(InputError, match="no votes about"):
        read_answers("rows.csv", read_items("a.csv"))
    assert "it has no id" in crowdsort("sort", "a.csv", "--judge", "replay:rows.csv").stderr


def test_a_jobs_own_votes_are_read_back_by_the_numbers_that_it_gave(save):
    save({"a.csv": "text,n\nGreen tea,1\nPlum jam,2\n"})
    Job(
        {"judge": "simulated:n", "input": {"file": "a.csv"}, "output": {"votes": "v.csv"}}
    ).run_sync()
    assert len(read_answers("v.csv", read_items("a.csv"))) == 1
    assert Job({"judge": "replay:v.csv", "input": {"file": "a.csv"}}).run_sync()["1"].ids == [
        "2",
        "1",
    ]


@pytest.mark.parametrize(("judge", "kind"), [("web", "rank"), ("simulated:length", "sort")])
def test_init_turns_on_what_suits_the_judge(save, judge, kind):
    save({"a.csv": TABLE})
    assert crowdsort("init", "a.csv", "--judge", judge).exit_code == 0
    (written,) = Path().glob("*.toml")
    goal = Job.load(written)._config.goal
    assert goal.kind == kind and (goal.together if kind == "rank" else goal.use_prior)
