"""Job files of format 1 must load, and mean the same, in every later release."""

import json
import shutil
from decimal import Decimal
from pathlib import Path

import pytest

import crowdsort.jobs
from crowdsort.jobs import Job

TREC = {
    "bm25.run": "q Q0 a 1 3 x\nq Q0 b 2 2 x\nq Q0 c 3 1 x\n",
    "topics.tsv": "q\ttea\n",
    "corpus.tsv": "a\tmilk\nb\tgreen tea\nc\ticed tea\n",
    "qrels.txt": "q 0 a 0\nq 0 b 2\nq 0 c 1\n",
    "beir/corpus.jsonl": "".join(json.dumps({"_id": d, "text": d * 3}) + "\n" for d in "abc"),
    "beir/queries.jsonl": '{"_id": "q", "text": "tea"}\n',
    "beir/qrels/dev.tsv": "query-id\tcorpus-id\tscore\nq\ta\t0\nq\tb\t2\nq\tc\t1\n",
}


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(Path(__file__).with_name("format_1"), tmp_path, dirs_exist_ok=True)
    for name, text in TREC.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def test_a_table_job_with_every_key(folder):
    job = Job.load(folder / "table.toml")
    result = job.run_sync()
    assert (folder / "kept/teas.ledger").exists()
    assert [query.asked for query in job._setup.queries] == [
        "Which suits breakfast?",
        "Which suits bedtime?",
    ]
    assert result.comparisons % 6 == 0
    assert result.cost == Decimal("0.01") * result.comparisons > 0
    lines = {path.name: path.read_text().splitlines() for path in (folder / "written").iterdir()}
    assert len(lines) == 7
    assert lines["teas.run"] == [
        "t1 Q0 008 1 2 teas",
        "t1 Q0 007 2 1 teas",
        "2 Q0 009 1 2 teas",
        "2 Q0 008 2 1 teas",
    ]
    assert lines["qrels.txt"] == [
        "t1 0 008 2",
        "t1 0 007 1",
        "t1 0 009 0",
        "2 0 009 1",
        "2 0 008 0",
    ]
    assert lines["rankings.csv"][0].startswith("query_id,query,rank,id,text,complete,")
    assert lines["votes.csv"][0] == "group,worker,left,right,label,winner,p,cost"
    assert " ".join(json.loads(lines["pairs.jsonl"][0])) == (
        "query_id prompt chosen rejected chosen_id rejected_id p votes"
    )
    assert json.loads(lines["triples.jsonl"][0]) == {
        "query_id": "t1", "query": "breakfast", "positive": "Assam", "negative": "Camomile",
        "positive_id": "008", "negative_id": "009",
    }  # fmt: skip


@pytest.mark.parametrize(("name", "ids"), [("run", "bca"), ("pool", "c"), ("beir", "b")])
def test_trec_and_beir_jobs(folder, name, ids):
    assert Job.load(folder / f"{name}.toml").run_sync()["q"].ids == list(ids)
    assert (folder / f"{name}.ledger").exists()
    assert len((folder / f"{name}.rankings.jsonl").read_text().splitlines()) == len(ids)


def test_the_defaults_of_a_file_with_no_version(folder):
    config = Job.load(folder / "sheet.toml")._config
    assert config.input.given("sheet", "image_column") == {
        "sheet": "Round 2",
        "image_column": "photo",
    }
    assert (config.goal.kind, config.goal.seed, config.budget.spread) == ("sort", 0, 0.3)
    assert (config.judge.votes, config.judge.both_orders, config.judge.set_aside) == (1, 0, 0)
    assert (config.output.quantiles, config.output.per_query) == ((0.5, 0.75, 0.9), 10)


def test_the_public_names():
    assert " ".join(crowdsort.jobs.__all__) == (
        "Job JobProgress JobResult Plan QueryResult VoteRow read_answers read_items read_votes "
        "to_frame write_ranking"
    )
    methods = [name for name in dir(Job) if not name.startswith("_")]
    assert methods == ["export", "load", "outputs", "plan", "run", "run_sync", "status", "stop"]
