import gzip
import io
import json
import tracemalloc

import pandas as pd
import pytest

from crowdsort import CrowdsortWarning, InputError
from crowdsort.jobs.inputs import read_queries
from crowdsort.jobs.jobfile import validated

FILES = {
    "a.run": "1 Q0 007 2 1.5 x\n1 Q0 7 1 2.5 x\n1 Q0 NA 3 0.5 x\n2 Q0 7 1 1 x\n",
    "qrels.txt": "1 0 7 0\n1 0 007 2\n1 0 NA 1\n2 0 7 1\n",
    "topics.tsv": "1\tfirst search\n2\tsecond search\n",
    "corpus.tsv": '7\tseven\n007\t"Bond\nNA\tnull\nunused\t\n',
}
TREC = {"run": "a.run", "topics": "topics.tsv", "corpus": "corpus.tsv"}
EXPECTED = [
    ("1", "first search", [("7", "seven"), ("007", '"Bond'), ("NA", "null")]),
    ("2", "second search", [("7", "seven")]),
]


@pytest.fixture
def read(tmp_path):
    def read(files, **spec):
        for name, data in (FILES | files).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return read_queries(validated({"input": spec}, tmp_path, "job").input)

    return read


def plain(queries):
    return [(q.id, q.asked, [(item.id, item.text) for item in q.items()]) for q in queries]


@pytest.mark.parametrize(
    "files",
    [
        {},
        {name: gzip.compress(text.encode()) for name, text in FILES.items()},
        {name: text.replace("\n", "\r\n\r\n").encode("utf-16") for name, text in FILES.items()},
        {
            "a.run": "qid;Q0;doc;rank;score;tag\n"
            + FILES["a.run"].replace(" ", ";").replace(".", ",")
        },
        {"topics.tsv": "Query ID\tQuery\n" + FILES["topics.tsv"]},
        {
            "topics.tsv": "<top>\n<num> Number: 1\n<title> first\n search\n<desc> x\n</top>\n"
            "<top><num>2</num><title>second search</title></top>"
        },
    ],
)
def test_a_run_with_topics_and_a_corpus(read, files):
    queries = read(files, **TREC, gold="qrels.txt")
    assert plain(queries) == EXPECTED
    assert queries[0].prior == [2.5, 1.5, 0.5]
    assert [item.fields["grade"] for item in queries[0].items()] == [0, 2, 1]


def test_a_pool_is_its_own_gold(read):
    queries = read({}, pool="qrels.txt", topics="topics.tsv", corpus="corpus.tsv")
    assert plain(queries) == EXPECTED
    assert queries[0].gold == {"7": 0, "007": 2, "NA": 1}


def test_depth_only_and_a_query_template(read):
    (query,) = read({}, **TREC, depth=1, only=[1], query="Which answers {query}?")
    assert (query.asked, query.ids) == ("Which answers first search?", ["7"])


def test_a_beir_folder(read):
    def lines(*rows):
        return "".join(json.dumps(row) + "\n" for row in rows)

    files = {
        "b/corpus.jsonl": lines(
            {"_id": "7", "title": "Seven", "text": "a number"},
            {"_id": "8", "title": "", "text": "x"},
        ),
        "b/queries.jsonl": lines({"_id": "1", "text": "numbers"}, {"_id": "9", "text": "other"}),
        "b/qrels/dev.tsv": "query-id\tcorpus-id\tscore\n1\t7\t1\n1\t8\t0\n",
    }
    expected = [("1", "numbers", [("7", "Seven\na number"), ("8", "x")])]
    assert plain(read(files, beir="b", split="dev")) == expected
    with pytest.raises(InputError, match=r"needs qrels/test.tsv; its qrels are 'dev.tsv'"):
        read(files, beir="b")


def test_a_table_is_grouped_wherever_its_rows_lie(read):
    text = "QID;Query;Doc ID;Text;Rel\n1;a;x;one;0,5\n2;b;x;two;1\n1;;y;three;2\n"
    first, second = read({"t.csv": text}, file="t.csv", grade_column="rel")
    assert plain([first, second]) == [
        ("1", "a", [("x", "one"), ("y", "three")]),
        ("2", "b", [("x", "two")]),
    ]
    assert first.gold == {"x": 0.5, "y": 2}
    assert first.item(0).fields["Rel"] == "0.5"


def test_candidates_listed_inside_their_query(read):
    rows = [
        {"query_id": "1", "query": "a", "candidates": [{"id": "x", "text": "one"}]},
        {"query_id": "2", "query": "b", "candidates": [{"id": "y", "text": "two"}]},
        {"query_id": "2", "query": "b", "candidates": [{"id": "z", "text": "three"}]},
    ]
    expected = [("1", "a", [("x", "one")]), ("2", "b", [("y", "two"), ("z", "three")])]
    assert plain(read({"t.json": json.dumps(rows)}, file="t.json")) == expected
    texts = json.dumps({"query": "a", "passages": ["one", "two"]})
    assert plain(read({"t.jsonl": texts}, file="t.jsonl")) == [
        ("1", "a", [("1", "one"), ("2", "two")])
    ]


def test_each_subfolder_of_images_is_a_query(read):
    files = dict.fromkeys(["i/cats/a.png", "i/cats/b.png", "i/dogs/a.png"], b"x")
    assert [(query.asked, len(query)) for query in read(files, file="i")] == [
        ("cats", 2),
        ("dogs", 1),
    ]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"corpus.tsv": "7\tseven\n"}, r"lacks 2 of the candidates .*'007' \(query '1'\)"),
        ({"corpus.tsv": FILES["corpus.tsv"] + "7\tagain\n"}, "line 5: duplicate id '7'"),
        ({"corpus.tsv": FILES["corpus.tsv"].replace("null", " ")}, "line 3: the text of 'NA'"),
        ({"topics.tsv": "1\tfirst\n"}, "lacks 1 of the queries: '2'"),
        ({"a.run": FILES["a.run"] + "1 Q0 7 4 0 x\n"}, "line 5: duplicate id '7'"),
        ({"a.run": FILES["a.run"] + "1 Q0 8\n"}, "line 5: has 3 columns"),
        ({"a.run": FILES["a.run"] + "1 Q0 8 5 high x\n"}, "line 5: 'high' is not a number"),
        ({"a.run": FILES["qrels.txt"]}, "line 1: a run has 6 columns"),
        ({"qrels.txt": "5 0 7 1\n"}, "grades none of the job's candidates"),
    ],
)
def test_faults_are_reported_with_their_place(read, files, message):
    with pytest.raises(InputError, match=message):
        read(files, **TREC, gold="qrels.txt")


def test_missing_candidates_can_be_left_out_aloud(read):
    with pytest.warns(CrowdsortWarning) as caught:
        queries = read({"corpus.tsv": "7\tseven\nNA\t\n"}, **TREC, skip_missing=True)
    assert [query.ids for query in queries] == [["7"], ["7"]]
    assert len(caught) == 2


def test_a_corpus_is_streamed(read):
    filler = "".join(f"x{n}\t{'word ' * 1000}\n" for n in range(4000)).encode()
    files = {"corpus.tsv": filler + FILES["corpus.tsv"].encode()}
    tracemalloc.start()
    try:
        assert plain(read(files, **TREC)) == EXPECTED
        assert tracemalloc.get_traced_memory()[1] < len(filler) / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.run", "1 Q0 NA 3 nan x\n1 Q0 7 1 2.5 x\n"),
        ("a.run", "2 Q0 7 1 inf x\n1 Q0 7 1 2.5 x\n"),
        ("a.run", "q2 Q0 d7 1 nan x\n1 Q0 7 1 2.5 x\n"),
        ("qrels.txt", "q1 0 NA high\nq1 0 7 1\n"),
        ("qrels.txt", "q1\tNA\t?\nq1\t7\t1\n"),
        ("qrels.txt", "q1,NA,\nq1,7,1\n"),
        ("qrels.txt", "q1,,2\nq1,7,1\n"),
    ],
)
def test_a_faulty_first_row_is_not_taken_for_a_header(read, name, text):
    with pytest.raises(InputError, match=f"{name}, line 1: "):
        read({name: text}, **TREC, gold="qrels.txt")


@pytest.mark.parametrize("lines", [1, 2])
@pytest.mark.parametrize(
    "row",
    [
        {"id": "q", "text": "tea", "candidates": ["green", "black"]},
        {"id": 9, "qid": "q", "query": "tea", "candidates": ["green", "black"]},
        {"qid": "q", "query_text": "tea", "docs": [{"doc_text": "green"}, {"doc_text": "black"}]},
        {
            "query": {"qid": "q", "text": "tea"},
            "candidates": [{"doc": {"contents": "green"}}, {"doc": {"contents": "black"}}],
        },
    ],
)  # fmt: skip
def test_a_row_that_is_a_query_keeps_its_own_id_and_text(read, row, lines):
    text = "\n".join([json.dumps(row), json.dumps(row).replace('"q"', '"r"')][:lines])
    queries = read({"a.jsonl": text}, file="a.jsonl")
    assert plain(queries) == [(q, "tea", [("1", "green"), ("2", "black")]) for q in "qr"[:lines]]


def test_queries_whose_text_was_not_found_are_not_judged_unawares(read):
    files = {"a.csv": "qid,search,text\n1,tea,Green\n1,tea,Black\n2,jam,Fig\n2,jam,Plum\n"}
    with pytest.raises(InputError, match="query_column to one of 'search'"):
        read(files, file="a.csv")
    assert read(files, file="a.csv", query="Which is nicer?")[0].asked == "Which is nicer?"
    with pytest.warns(CrowdsortWarning, match="the queries have no text"):
        read({"a.csv": "qid,text\n1,Green\n1,Black\n"}, file="a.csv")


def test_made_up_ids_are_pointed_out_when_the_file_has_its_own(read):
    files = {"a.csv": "query,product_id,paid,text\ntea,B01,1,Green\ntea,B02,0,Black\n"}
    with pytest.warns(CrowdsortWarning, match="id_column to one of 'product_id'$"):
        read(files, file="a.csv")


def test_skip_missing_leaves_out_a_tables_empty_rows(read):
    files = {"a.csv": "query,id,text\ntea,a,Green\ntea,b, \ntea,c,Black\n"}
    with pytest.warns(CrowdsortWarning, match="left out 1 .* line 3"):
        assert read(files, file="a.csv", skip_missing=True)[0].ids == ["a", "c"]


@pytest.mark.parametrize(
    "run",
    [
        "1\t7\t1\n2\t7\t1\n1\t007\t2\n1\tNA\t10\n",
        "qid pid rank\n1\tNA\t2\n1\t7\t0\n1\t007\t1\n2\t7\t0\n",
        "qid,pid,score\n1,NA,1\n1,007,2\n1,7,3\n2,7,1\n",
        "qid,docid,docno,score,rank\n1,51,7,9.5,0\n1,52,007,3.5,1\n1,53,NA,1,2\n2,51,7,1,0\n",
    ],
)
def test_runs_of_three_columns_or_with_a_header_of_their_own(read, run):
    queries = read({"a.run": run}, **TREC)
    assert plain(queries) == EXPECTED
    assert queries[0].prior[0] > queries[0].prior[1] > queries[0].prior[2]
    assert read({"a.run": run}, **TREC, depth=1)[0].ids == ["7"]


@pytest.mark.parametrize("third", [(2, 1), (1, 1), (0, 1), (1, 2.5)])
def test_a_third_column_that_may_be_scores_or_grades_is_not_taken_for_ranks(read, third):
    with pytest.raises(InputError, match="does not count up from 1"):
        read({"a.run": "1\t7\t{}\n1\tNA\t{}\n".format(*third)}, **TREC)


def test_scores_that_may_be_distances_are_pointed_out(read):
    with pytest.warns(CrowdsortWarning, match="scores rise with the rank"):
        read({"a.run": "1 Q0 7 1 0.1 x\n1 Q0 NA 2 0.9 x\n"}, **TREC)


@pytest.mark.parametrize(
    "qrels",
    [
        "query_id,doc_id,relevance,iteration\n1,7,0,0\n1,007,2,0\n",
        'Grade,Doc ID,Query ID,Note,By\n0,7,1,"no, sorry",\n2,007,1,,\n',
        ",qid,docno,label\n0,1,7,0\n,qid,docno,label\n0,1,007,2\n",
        "1, 7, 0\n1, 007, 2\n",
    ],
)
def test_qrels_as_tables_are_saved(read, qrels):
    assert read({"qrels.txt": qrels}, **TREC, gold="qrels.txt")[0].gold == {"7": 0, "007": 2}


def test_ranks_do_not_pass_for_grades(read):
    ranks = "".join(f"1\t{n + 1}\t{n}\n" for n in range(1, 8))
    with pytest.raises(InputError, match="holds ranks, not grades"):
        read({"qrels.txt": f"qid\tpid\trank\n{ranks}"}, **TREC, gold="qrels.txt")
    with pytest.warns(CrowdsortWarning, match="if they are ranks"):
        read({"qrels.txt": ranks}, **TREC, gold="qrels.txt")


def test_a_querys_own_columns_do_not_pass_for_its_candidates(read):
    listed = [{"pid": "x", "passage": "one"}, {"pid": "y", "passage": "two"}]
    row = {"query": "tea", "doc_id": "source", "content": "context", "candidates": listed}
    queries = read({"a.jsonl": json.dumps(row)}, file="a.jsonl")
    assert plain(queries) == [("1", "tea", [("x", "one"), ("y", "two")])]
    assert queries[0].item(0).fields["record_content"] == "context"


def test_a_query_without_candidates_is_left_out_aloud(read):
    text = '{"query": "a", "docs": ["x", "y"]}\n{"query": "b", "docs": []}\n'
    with pytest.warns(CrowdsortWarning, match="1 queries without candidates.* line 2"):
        read({"a.jsonl": text}, file="a.jsonl")


def test_lists_of_candidates_in_a_frame_that_came_from_parquet(tmp_path):
    saved = pd.DataFrame({"query": ["tea"], "passages": [["one", "two"]]}).to_parquet()
    queries = read_queries(validated({}, tmp_path, "job").input, pd.read_parquet(io.BytesIO(saved)))
    assert plain(queries) == [("1", "tea", [("1", "one"), ("2", "two")])]
