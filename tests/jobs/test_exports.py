import csv
import json
import random
from collections import Counter
from html.parser import HTMLParser

import ir_measures
import pytest
from scipy.stats import kendalltau

import crowdsort
from crowdsort import InputError
from crowdsort.jobs import Job, metrics, read_votes
from tests.jobs.helper import Counting, best_first, job, rows

DATA = [row | {"grade": int(row["grade"] // 25)} for row in rows(4, 20)]
GOLD = {(row["query_id"], row["id"]): row["grade"] for row in DATA}


def written(tmp_path, kind, file, data=DATA, noise=0, **settings):
    judge = crowdsort.load_judge("simulated:grade", noise=noise, price="0.001")
    result = job(tmp_path, judge, data, output={kind: tmp_path / file}, **settings).run_sync()
    return result, tmp_path / file


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("noise", [0, 2])
def test_ir_measures_scores_the_run_as_we_do(tmp_path, noise):
    result, path = written(tmp_path, "run", "a.run", noise=noise, goal={"kind": "top", "n": 10})
    run = list(ir_measures.read_trec_run(str(path)))
    qrels = [ir_measures.Qrel(*key, grade) for key, grade in GOLD.items()]
    (score,) = ir_measures.calc_aggregate([ir_measures.nDCG @ 10], qrels, run).values()
    assert result.ndcg == pytest.approx(score)
    assert (score == pytest.approx(1)) == (noise == 0)
    assert [hit.score for hit in run] == list(range(10, 0, -1)) * 4


def test_tau_is_scipys():
    grades = [random.Random(n).randrange(4) for n in range(40)]
    gold = {str(n): grade for n, grade in enumerate(grades)}
    assert metrics.tau(list(gold), gold) == pytest.approx(kendalltau(range(0, -40, -1), grades)[0])


@pytest.mark.parametrize(
    ("goal", "grades"),
    [
        ({"kind": "sort"}, [3, 3, 2, 2, 2] + [1] * 5 + [0] * 10),
        ({"kind": "top", "n": 10}, [3, 3, 2, 2, 2] + [1] * 5 + [0] * 10),
        ({"kind": "max"}, [3] + [0] * 19),
    ],
)
def test_qrels_grade_every_candidate(tmp_path, goal, grades):
    _, path = written(tmp_path, "qrels", "qrels.txt", rows(1, 20), goal=goal)
    found = {qrel.doc_id: qrel.relevance for qrel in ir_measures.read_trec_qrels(str(path))}
    assert [found[id_] for id_ in best_first(rows(1, 20), "q0")] == grades


@pytest.mark.filterwarnings("ignore:.*not finished")
def test_unfinished_queries_are_marked_and_get_no_grades(tmp_path):
    result, path = written(tmp_path, "qrels", "qrels.txt", budget={"comparisons": 150})
    done = {id_ for id_ in result if result[id_].state == "done"}
    assert {line.split()[0] for line in path.read_text().splitlines()} == done
    assert 0 < len(done) < 4
    frame = result.to_frame()
    assert set(frame[frame["complete"]]["query_id"]) == done


def test_pairs_and_triples_prefer_the_better_and_skip_ties(tmp_path):
    result, path = written(tmp_path, "pairs", "pairs.jsonl")
    pairs = lines(path)
    assert 0 < len(pairs) < result.comparisons
    assert all(
        GOLD[p["query_id"], p["chosen_id"]] > GOLD[p["query_id"], p["rejected_id"]] for p in pairs
    )
    triples = lines(written(tmp_path, "triples", "triples.jsonl")[1])
    assert Counter(t["query"] for t in triples) == {f"search {q}": 10 for q in range(4)}
    for triple in triples:
        query, good, bad = triple["query_id"], triple["positive_id"], triple["negative_id"]
        assert GOLD[query, good] > GOLD[query, bad]
        assert triple["positive"] == f"text {query[1:]} {good[1:]}"


def test_every_vote_is_exported_and_can_be_read_back(tmp_path):
    data = [row | {"id": "-" + row["id"]} for row in DATA]
    result, path = written(tmp_path, "votes", "votes.csv", data)
    with path.open(newline="") as file:
        raw = list(csv.DictReader(file))
    assert all(row["label"] == row.get(row["winner"], "") for row in raw)
    votes = read_votes(path)
    assert len(votes) == result.comparisons
    for vote in votes:
        lead = GOLD[vote.group, vote.left[1:]] - GOLD[vote.group, vote.right[1:]]
        assert (vote.left_wins, vote.right_wins, vote.ties) == (lead > 0, lead < 0, lead == 0)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"qrels": "gold.txt"}, "is an input"),
        ({"run": "job.ledger"}, "is the ledger"),
        ({"pairs": "a.jsonl", "triples": "a.jsonl"}, "named for the pairs too"),
        ({"rankings": "a.docx"}, "name the rankings"),
        ({"run": "a.run"}, "cannot hold spaces: 'two words'"),
    ],
)
async def test_an_output_that_cannot_be_is_found_before_spending(tmp_path, output, message):
    (tmp_path / "gold.txt").write_text("q0 0 d1 1\n")
    judge, data = Counting(), [DATA[0] | {"id": "two words"}, *DATA[1:]]
    output = {kind: tmp_path / name for kind, name in output.items()}
    with pytest.raises(InputError, match=message):
        await job(tmp_path, judge, data, input={"gold": tmp_path / "gold.txt"}, output=output).run()
    assert not judge.asked


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = Counter(), set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    "goal", [{"kind": "sort"}, {"kind": "rank", "per_item": 4}, {"kind": "select", "position": 3}]
)
def test_the_report_is_self_contained_and_text_stays_text(tmp_path, goal):
    markup = '"><script>alert(1)</script><img src=x onerror=y>{{ 7 * 7 }}'
    data = [row | {key: markup + row[key] for key in ("id", "text", "query")} for row in DATA]
    result, path = written(tmp_path, "report", "r.html", data, goal=goal, name=markup)
    page = Page(path.read_text())
    assert not {"script", "img", "link"} & page.tags.keys()
    assert not {"src", "href", "onerror"} & page.attributes
    assert markup + "search 3" in page.text
    assert f"${result.cost.normalize()}" in page.text
    assert page.tags["details"] == 4
    assert "±" in page.text
    if goal["kind"] == "sort":
        assert "nDCG@101.000" in page.text
        assert page.text.count("Certificate: a chain of at most 2") == 4


@pytest.mark.parametrize("goal", [{"kind": "sort"}, {"kind": "top", "n": 10}])
@pytest.mark.parametrize("relevant", [0, 1, 3])
def test_candidates_that_beat_nothing_are_not_graded_relevant(tmp_path, goal, relevant):
    data = [row | {"grade": int(n < relevant)} for n, row in enumerate(rows(1, 20))]
    _, path = written(tmp_path, "qrels", "qrels.txt", data, goal=goal)
    found = {qrel.doc_id for qrel in ir_measures.read_trec_qrels(str(path)) if qrel.relevance}
    assert found == {f"d{n}" for n in range(relevant)}


@pytest.mark.parametrize(
    ("judge", "output", "message"),
    [
        ("'replay:votes.csv'", "votes = 'votes.csv'", "is read by the judge"),
        (
            "{spec = 'panel', options.members = ['replay:votes.csv', 'simulated:grade']}",
            "pairs = 'votes.csv'",
            "is read by the judge",
        ),
        ("'replay:votes.csv'", "run = 'job.ledger-wal'", "is the ledger"),
    ],
)
def test_no_output_replaces_a_file_that_the_job_needs(tmp_path, judge, output, message):
    (tmp_path / "in.csv").write_text("id,text,grade\na,one,1\nb,two,2\n")
    (tmp_path / "votes.csv").write_text("left,right,winner\na,b,right\n")
    (tmp_path / "job.toml").write_text(f"input.file = 'in.csv'\njudge = {judge}\noutput.{output}")
    with pytest.raises(InputError, match=message):
        Job.load(tmp_path / "job.toml").run_sync()


@pytest.mark.filterwarnings("ignore::crowdsort.CrowdsortWarning")
def test_a_query_without_answers_is_not_given_the_inputs_scores(tmp_path):
    data = [row | {"score": 99} for row in rows(3, 4)]
    settings = {"goal": "rank", "budget": {"comparisons": 2}}
    _, path = written(tmp_path, "rankings", "a.jsonl", data, **settings)
    assert {row["score"] for row in lines(path) if not row["complete"]} == {None}
    assert {row["input_score"] for row in lines(path)} == {99}


@pytest.mark.parametrize("goal", ["sort", "max"])
def test_two_ids_with_one_text_get_one_grade(tmp_path, goal):
    data = rows(1, 7)
    best = max(data, key=lambda row: row["grade"])
    output = {"qrels": tmp_path / "qrels.txt"}
    job(tmp_path, Counting(), [*data, best | {"id": "twin"}], goal=goal, output=output).run_sync()
    found = {q.doc_id: q.relevance for q in ir_measures.read_trec_qrels(str(output["qrels"]))}
    assert found["twin"] == found[best["id"]] == 3
