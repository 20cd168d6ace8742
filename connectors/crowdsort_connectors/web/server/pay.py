"""What each person is owed."""

from __future__ import annotations

import csv
import io
import re
import sqlite3
from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from crowdsort_connectors.web.server.database import reading

# A spreadsheet may split a row at semicolons, whatever the quotes say, and run what follows one.
_FORMULA = re.compile(r"(^|[;,])(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")


@dataclass(slots=True)
class Earned:
    """Voided answers are among the `answers`, and are owed."""

    answers: int = 0
    owed: Decimal = Decimal(0)
    voided: int = 0
    owed_for_voided: Decimal = Decimal(0)
    unpriced: int = 0


def earnings(sql: sqlite3.Connection) -> defaultdict[int, Earned]:
    """By labeller."""
    earned: defaultdict[int, Earned] = defaultdict(Earned)
    for labeller, price, voided, count in sql.execute(
        "SELECT labeller, price, state = 'voided', count(*) FROM answers GROUP BY 1, 2, 3"
    ):
        person, amount = earned[labeller], Decimal(price or 0) * count
        person.answers += count
        person.owed += amount
        person.voided += count * voided
        person.owed_for_voided += amount * voided
        person.unpriced += count * (price is None)
    return earned


def owed_csv(path: Path) -> bytes:
    """A row for each person but a study's participants, who are paid on their platform.

    The byte-order mark tells Excel that the names are UTF-8.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    counts = "voided_answers", "owed_for_voided", "unpriced_answers", "gold_answers"
    writer.writerow(["name", "answers", "owed", *counts])
    with reading(path) as sql:
        earned = earnings(sql)
        for id, name, gold in sql.execute(
            """SELECT id, name, (SELECT count(*) FROM tasks WHERE labeller = l.id
               AND expected IS NOT NULL AND state = 'final' AND choice != 'skip')
               FROM labellers l WHERE id NOT IN (SELECT labeller FROM participants) ORDER BY name"""
        ):
            person = earned[id]
            paid = person.answers, _exact(person.owed)
            voided = person.voided, _exact(person.owed_for_voided)
            writer.writerow([_FORMULA.sub(r"\1'", name), *paid, *voided, person.unpriced, gold])
    return text.getvalue().encode("utf-8-sig")


def _exact(amount: Decimal) -> str:
    """With cents, and with any fraction of one."""
    whole, _, fraction = f"{amount:f}".partition(".")
    return f"{whole}.{fraction.rstrip('0'):0<2}"
