import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crowdsort_connectors.label_studio.ballot import Annotation, Ballot, Record, Task
from tests.connectors.label_studio.studio import result


@pytest.mark.parametrize(
    "stored",
    [
        None,
        "A",
        [None, 3],
        result("a"),
        result(["A"]),
        [{"from_name": "winner", "value": None}],
        [{"from_name": "winner", "value": {"choices": []}}],
        [{"from_name": "winner", "value": {"choices": "A"}}],
        [{"from_name": "winner", "value": {"choices": ["A", "B"]}}],
        [{"from_name": "winner", "value": {"selected": "banana"}}],
        [{"from_name": "other", "value": {"choices": ["A"]}}],
    ],
)
def test_anything_but_one_known_choice_is_no_answer(stored):
    assert Annotation(id=1, result=stored).p is None


def test_a_choice_made_before_skipping_is_no_answer():
    assert Annotation(id=1, result=result("A"), was_cancelled=True).p is None


def test_other_controls_may_stand_beside_the_choice():
    comment = {"from_name": "why", "value": {"text": ["shorter"]}}
    note = Annotation(id=1, result=[comment, *result("B")], completed_by={"id": 4})
    assert (note.p, note.person) == (0, 4)


EVENTS = st.one_of(
    st.tuples(st.sampled_from(["post", "collect", "delete"]), st.just(0), st.just("")),
    st.tuples(st.sampled_from(["annotate", "edit"]), st.integers(1, 4), st.sampled_from("AB?")),
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(EVENTS, max_size=25))
def test_nobody_votes_twice_and_the_queue_never_has_more_room_than_was_reserved(events):
    record = Record(key="k", reversed=False, seats={"q0": None})
    task = Task(id=1, meta={"crowdsort": record.model_dump()})
    waiting, voters = ["q0"], []
    for number, (event, person, choice) in enumerate(events, 1):
        if event == "annotate":
            task.annotations.append(
                Annotation(id=number, completed_by=person, result=result(choice))
            )
        elif event == "edit" and task.annotations:
            task.annotations[0].result = result(choice)
        elif event == "delete":
            del task.annotations[:1]
        elif event in ("post", "collect"):
            ballot = Ballot([task])
            if event == "post":
                waiting.append(f"q{number}")
            ballot.seat(waiting[-1:] if event == "post" else waiting)
            task = task.model_copy(update=ballot.changes().get(1, {}))
            if event == "collect":
                voters += [ballot.seats[q].person for q in waiting if ballot.seats[q]]
                waiting = ballot.empty(waiting)
                if waiting:
                    assert not task.is_labeled
                    assert task.overlap - len(task.annotations) == len(waiting)
    assert len(voters) == len(set(voters))
