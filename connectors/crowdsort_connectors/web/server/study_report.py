"""How each study stands, whom to approve, and what is due beyond the reward."""

from __future__ import annotations

import csv
import io
import sqlite3
import statistics
from collections import Counter
from datetime import UTC, datetime
from decimal import ROUND_CEILING, Decimal
from pathlib import Path
from typing import Any

from crowdsort_connectors.web.server.database import Refused, reading
from crowdsort_connectors.web.server.screening import record_of
from crowdsort_connectors.web.server.studies import REWARDED, code_of
from crowdsort_connectors.web.server.study_terms import PROLIFIC_ID, Terms

_PROLIFIC_PARAMETERS = "&PROLIFIC_PID={{%PROLIFIC_PID%}}&SESSION_ID={{%SESSION_ID%}}"
_COLUMNS = (
    *("participant", "submission", "outcome", "decision", "code", "bonus", "answers", "skips"),
    *("voided", "minutes", "waited_seconds", "consented", "concerns"),
)
_STUDIES = "SELECT v.*, key, terms FROM study_places v JOIN studies USING (id)"


def read_studies(path: Path, url: str) -> list[dict[str, Any]]:
    """Every study, the latest first."""
    with reading(path) as sql:
        studies = sql.execute(f"{_STUDIES} ORDER BY id DESC").fetchall()
        return [_summary(sql, study, url) for study in studies]


def read_study(path: Path, url: str, name: str) -> dict[str, Any]:
    """One study with its participants, in the order in which they joined."""
    with reading(path) as sql:
        study = sql.execute(f"{_STUDIES} WHERE v.name = ?", (name,)).fetchone()
        if study is None:
            raise Refused(404, f"there is no study named {name!r}")
        terms = Terms.model_validate_json(study["terms"])
        people = [_in_full(sql, terms, row, url) for row in _participants(sql, study)]
        return _summary(sql, study, url) | {"participants": people}


def _participants(sql: sqlite3.Connection, study: sqlite3.Row) -> list[sqlite3.Row]:
    return sql.execute(
        """SELECT p.*, token, answers, why, record, gold_right, gold_wrong, void_since
           FROM participants p JOIN labellers l ON l.id = labeller
           WHERE study = ? ORDER BY joined""",
        (study["id"],),
    ).fetchall()


def _summary(sql: sqlite3.Connection, study: sqlite3.Row, url: str) -> dict[str, Any]:
    terms, people = Terms.model_validate_json(study["terms"]), _participants(sql, study)
    outcomes = Counter(person["outcome"] or "working" for person in people)
    times = [_minutes(person) for person in people if person["outcome"] == "completed"]
    median = statistics.median(times) if times else None
    parameters = _PROLIFIC_PARAMETERS if terms.id_parameter == PROLIFIC_ID else ""
    return {
        **{name: study[name] for name in ("name", "state", "places", "taken")},
        **terms.model_dump(include={"title", "pairs", "codes", "id_parameter", "redirect"}),
        "expires": study["expires"] and _time(study["expires"]),
        "link": f"{url}/join?study={study['key']}{parameters}",
        "outcomes": outcomes,
        "reward": float(terms.reward),
        "rewards": float(terms.reward * sum(outcomes[each] for each in REWARDED)),
        "bonuses": float(sum(_bonus(terms, person) for person in people)),
        "median_minutes": median,
        "hourly_rate": float(terms.hourly_rate),
        "reward_an_hour": 60 * float(terms.reward) / median if median else None,
    }


def _in_full(
    sql: sqlite3.Connection, terms: Terms, person: sqlite3.Row, url: str
) -> dict[str, Any]:
    outcome = person["outcome"]
    skips, voided = sql.execute(
        """SELECT count(*) FILTER (WHERE choice = 'skip'), count(*) FILTER (WHERE state = 'voided')
           FROM tasks WHERE labeller = ? AND state != 'lapsed'""",
        (person["labeller"],),
    ).fetchone()
    concerns = record_of(person["record"]).concerns(person["gold_right"], person["gold_wrong"])
    if skips > person["answers"]:
        concerns.append("Skipped more pairs than they answered.")
    return {
        "participant": person["id_there"],
        "submission": person["submission"],
        "outcome": outcome or "working",
        "decision": outcome and ("approve" if outcome in REWARDED else "return"),
        "code": outcome and code_of(terms, outcome),
        "bonus": float(_bonus(terms, person)),
        "answers": person["answers"],
        "skips": skips,
        "voided": voided,
        "minutes": round(_minutes(person), 2),
        "waited_seconds": round(person["waited"], 1),
        "consented": _time(person["joined"]),
        "concerns": person["why"] or " ".join(concerns) or None,
        "link": f"{url}/#{person['token']}",
    }


def _bonus(terms: Terms, person: sqlite3.Row) -> Decimal:
    """Waiting is paid by the hour, and somebody who gets no reward has their share of it.

    Less than a second is the server's own delay, and is no wait.
    """
    if person["outcome"] is None:
        return Decimal(0)
    due: Decimal = terms.hourly_rate * int(person["waited"]) / 3600
    if person["outcome"] not in REWARDED:
        due += terms.reward * min(person["answers"], terms.pairs) / terms.pairs
    return due.quantize(Decimal("0.01"), ROUND_CEILING)


def _minutes(person: sqlite3.Row) -> float:
    return max(float((person["ended"] or person["seen"]) - person["joined"]), 0) / 60


def _time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


def export(people: list[dict[str, Any]], what: str) -> str:
    """`approve` and `bonus` are lines to paste into the platform. `csv` has everybody."""
    if what == "approve":
        return "".join(f"{p['participant']}\n" for p in people if p["decision"] == "approve")
    if what == "bonus":
        return "".join(f"{p['participant']},{p['bonus']:.2f}\n" for p in people if p["bonus"])
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(person | {"bonus": f"{person['bonus']:.2f}"} for person in people)
    return text.getvalue()
