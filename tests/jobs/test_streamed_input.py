"""An input reads the same from a spool on disk as in memory, and takes little memory there."""

import gzip
import json
import pickle
import random
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest

from crowdsort import CrowdsortWarning, InputError, spool
from crowdsort.formats.reading import limits
from crowdsort.jobs.standing import _key
from crowdsort.jobs.starting import draft
from tests.jobs import helper

GRADED = {"grade_column": "label", "prior_column": "score"}
TREC = {"topics": "topics.tsv", "corpus": "corpus.jsonl"}


def rows_of(queries, size=0):
    return [
        {
            "qid": f"q{q}",
            "query": f"which tea is number {q}",
            "docid": f"d{q}-{d}",
            "text": f"tea {q} {d} " + "leaf " * (size // 5) + "end",
            "label": ["bad", "good"][d % 2],
            "score": d + 0.5,
        }
        for q in range(queries)
        for d in range(10)
    ]


def csv(rows, **options):
    return pd.DataFrame(rows).to_csv(index=False, **options)


def shuffled(rows):
    return random.Random(0).sample(rows, len(rows))


def listed(rows):
    return [
        {"qid": rows[n]["qid"], "query": rows[n]["query"]}
        | {"candidates": [dict(list(row.items())[2:]) for row in rows[n : n + 10]]}
        for n in range(0, len(rows), 10)
    ]


def chats(rows):
    said = (("user", "query"), ("assistant", "text"))
    return [{"messages": [{"role": r, "content": row[c]} for r, c in said]} for row in rows]


def trec(rows):
    rows = shuffled(rows)
    return {
        "a.run": "".join("{qid} Q0 {docid} 1 {score} x\n".format(**row) for row in rows),
        "qrels.tsv": "qid\tdocid\tgrade\n"
        + "".join("{qid}\t{docid}\t{label}\n".format(**row) for row in rows)
        + "q0\td1-0\t\n",
        "topics.tsv": "".join(dict.fromkeys("{qid}\t{query}\n".format(**row) for row in rows)),
        "corpus.jsonl": [{"_id": row["docid"], "text": row["text"]} for row in rows],
    }


INPUTS = {
    "csv": lambda rows: ({"a.csv": csv(rows)}, GRADED),
    "decimal commas": lambda rows: ({"a.csv": csv(rows, sep=";", decimal=",")}, GRADED),
    "shuffled": lambda rows: ({"a.csv": csv(shuffled(rows + rows[:3]))}, GRADED | {"depth": 7}),
    "gzip": lambda rows: ({"a.csv.gz": gzip.compress(csv(rows).encode(), 1)}, GRADED),
    "jsonl": lambda rows: ({"a.jsonl": rows}, GRADED),
    "jsonl named json": lambda rows: ({"a.json": "\n".join(map(json.dumps, rows))}, GRADED),
    "parquet": lambda rows: ({"a.parquet": pd.DataFrame(rows).to_parquet()}, GRADED),
    "lists": lambda rows: ({"a.jsonl": listed(rows)}, GRADED),
    "chats": lambda rows: ({"a.jsonl": chats(shuffled(rows))}, {}),
    "gold": lambda rows: ({"a.csv": csv(rows)} | trec(rows), {"gold": "qrels.tsv"}),
    "run": lambda rows: (trec(rows), TREC | {"run": "a.run", "gold": "qrels.tsv", "depth": 7}),
    "pool": lambda rows: (trec(rows), TREC | {"pool": "qrels.tsv"}),
}


@pytest.mark.parametrize("threshold", [0, 3000])
@pytest.mark.parametrize("kind", INPUTS)
def test_the_disk_changes_nothing(queries_of, monkeypatch, kind, threshold):
    files, keys = INPUTS[kind](rows_of(12))
    held, summary = queries_of(files, **keys), queries_of.summary
    monkeypatch.setattr(spool, "MEMORY_BYTES", threshold)
    spooled = queries_of(files, **keys)
    assert spooled[0]._shelf.candidates.on_disk and not held[0]._shelf.candidates.on_disk
    assert len(held) == 12 and (spooled, queries_of.summary) == (held, summary)
    assert [_key("", query) for query in spooled] == [_key("", query) for query in held]


@pytest.mark.parametrize("kind", ["shuffled", "gzip", "jsonl", "parquet", "lists", "chats", "run"])
def test_memory_does_not_follow_the_candidates(queries_of, save, monkeypatch, kind):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 50_000)
    monkeypatch.setattr("crowdsort.jobs.grouping.HEAD_ROWS", 100)

    def peak(queries):
        files, keys = INPUTS[kind](rows_of(queries, 2000))
        save(files)
        tracemalloc.start()
        try:
            queries_of({}, **keys, **({} if "run" in keys else {"file": next(iter(files))}))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    first = 1000 if kind == "lists" else 150  # enough to fill the rows that are sampled
    assert peak(first + 200) - peak(first) < 200 * 10 * 2000 / 4


async def test_a_job_whose_queries_and_outcomes_are_on_disk_writes_the_same(tmp_path, monkeypatch):
    data = [row | {"query": row["query"] * 20} for row in helper.rows()]
    written = []
    for room in (spool.MEMORY_BYTES, 0):
        monkeypatch.setattr(spool, "MEMORY_BYTES", room)
        (folder := tmp_path / str(room)).mkdir()
        files = {kind: folder / kind for kind in ("rankings", "run", "qrels", "pairs", "triples")}
        made = helper.job(
            folder, helper.Counting(), data, output=files, budget={"comparisons": 150}
        )
        with pytest.warns(CrowdsortWarning, match="not finished"):
            result = await made.run()
        assert result._outcomes._spool.on_disk == made._setup.queries[0]._shelf.words.on_disk
        assert result._outcomes._spool.on_disk == (not room)
        assert result["q1"] == result["q1"] != result["q2"]
        written.append([result.ndcg, result.counts, *(f.read_text() for f in files.values())])
    assert written[0] == written[1]


def test_a_query_on_disk_knows_its_size_and_takes_a_prior(queries_of, monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 0)
    query, other = queries_of({"a.jsonl": rows_of(2)}, **GRADED)
    for prior in ([1.0] * 10, None, [None] * 10):
        query.prior = prior
        assert (query.prior, other.prior[0]) == (prior, 0.5)
    assert pickle.loads(pickle.dumps(query)) == query != other
    monkeypatch.delattr(spool._File, "run")
    assert len(query) == 10


def test_faults_come_in_the_order_of_their_lines(queries_of):
    table = "qid,query,id,text\n1,tea,a,x\n2,jam,a,x\n2,jam,a,y\n,tea,b,x\n1,tea,c,\n"
    with pytest.raises(
        InputError, match=r"(?s)line 4: duplicate.*line 5: column.*line 6: the text"
    ):
        queries_of({"a.csv": table})
    run = "q0 Q0 a 1 2 x\nq1 Q0 a 1 2 x\nq1 Q0 a 2 1 x\nq0 Q0 a 2 1 x\n"
    with pytest.raises(InputError, match=r"(?s)line 3: duplicate.*line 4: duplicate"):
        queries_of(trec(rows_of(2)) | {"a.run": run}, **TREC, run="a.run")


@pytest.mark.parametrize("kind", ["csv", "gzip", "jsonl", "parquet"])
def test_a_jobs_table_may_pass_the_limits_on_size(queries_of, monkeypatch, kind):
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    monkeypatch.setattr(limits, "ROWS", 10)
    files, keys = INPUTS[kind](rows_of(12))
    assert len(queries_of(files, **keys)) == 12
    assert len(draft(Path(*files), {}).queries) == 12


@pytest.mark.parametrize(
    ("limit", "filling", "message"),
    [("FILE_BYTES", b"x", "200 times its size"), ("ROWS", b"\n", r"the limit of [\d,]+ lines")],
)
def test_a_decompression_bomb_is_refused(queries_of, monkeypatch, limit, filling, message):
    monkeypatch.setattr(limits, limit, 1000)
    with pytest.raises(InputError, match=message):
        queries_of({"a.csv.gz": gzip.compress(b"query,text\n" + filling * 1_000_000)})


def test_a_document_whose_first_line_ends_like_a_row_is_still_one(queries_of):
    rows = "\n,".join(map(json.dumps, rows_of(2)))
    assert len(queries_of({"a.json": '{"rows": [' + rows + "]}"})) == 2
