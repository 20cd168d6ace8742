"""A job's plan, status and progress, for a terminal and as JSON."""

from __future__ import annotations

import contextlib
import dataclasses
import re
import sys
import textwrap
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import islice
from typing import TYPE_CHECKING, Any

from crowdsort.cli.console import counted, say
from crowdsort.cli.reading import summary_text
from crowdsort.formats.writing.safe import one_line
from crowdsort.money import ZERO, dollars

if TYPE_CHECKING:
    from crowdsort.jobs import Job, JobProgress, JobResult, Plan
    from crowdsort.jobs.work import State

_STATES: tuple[State, ...] = ("done", "partial", "waiting", "failed")
_NO_PILOT = "unknown until a pilot: run with a small budget or input.only, then plan again"


def _table(rows: dict[str, str | None]) -> str:
    return "\n".join(f"{label:<13}{text}" for label, text in rows.items() if text)


def _budget(job: Job) -> str:
    budget = job._config.budget
    caps = [
        budget.cost is not None and dollars(budget.cost),
        budget.total_cost is not None
        and f"{dollars(budget.total_cost)} for all the ledger's judges",
        budget.comparisons is not None and counted(budget.comparisons, "comparison"),
        budget.seconds is not None and f"{budget.seconds:g} s a run",
    ]
    return ", ".join(cap for cap in caps if cap) or "none"


def earlier_spend(job: Job) -> str | None:
    """A changed judge or prompt starts afresh, and so does its budget."""
    others = job._setup.other_judges()
    if not others:
        return None
    if not any(spend.cost or spend.comparisons for _, spend in others):
        left = (f"{counted(s.open, 'open question')} with {one_line(n, 60)}" for n, s in others)
        return f"another judge, prompt or settings left {'; '.join(left)}"
    paid = [
        f"{dollars(spend.cost)} on {counted(spend.comparisons, 'answer')} from {one_line(name, 60)}"
        + (f", which has {counted(spend.open, 'open question')}" if spend.open else "")
        for name, spend in others
    ]
    total = dollars(sum((spend.cost for _, spend in others), ZERO))
    counts = "the budget does not count it"
    counts = counts if job._config.budget.total_cost is None else "budget.total_cost counts it"
    by = "another judge, prompt or settings"
    return f"{total} was spent with {by}, and {counts} ({'; '.join(paid)})"


def _earlier_data(job: Job) -> list[dict[str, Any]]:
    return [
        {"judge": name, "comparisons": spend.comparisons, "cost": spend.cost, "open": spend.open}
        for name, spend in job._setup.other_judges()
    ]


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.0f} s"


def plan(job: Job, found: Plan, latency: float) -> str:
    limits, unknown = job._config.limits, "unknown until the judge has named a price"
    spent = f"{counted(found.spent_comparisons, 'answer')}, {dollars(found.spent_cost)}"
    pace = f"{limits.concurrency} at once" + (f", {limits.rate:g} a second" if limits.rate else "")
    time = (
        None if found.rounds is None else f"{counted(found.rounds, 'wait')} for a batch or people"
    )
    if found.seconds is not None:
        time = f"about {_duration(found.seconds)}, at {latency:g} s an answer (--latency), {pace}"
    budget = _budget(job)
    if found.affordable is not None and found.comparisons and job._config.goal.kind != "rank":
        share = found.affordable / found.comparisons
        budget += ": enough" if share >= 1 else f": SHORT, it pays for about {share:.0%} of this"
    elif found.comparisons and found.comparisons + found.spent_comparisons < found.candidates:
        budget += ": THIN, less than one comparison a candidate" * (job._config.goal.kind == "rank")
    more = " more" if found.spent_comparisons else ""
    comparisons = unknown if found.comparisons is None else f"about {found.comparisons:,}{more}"
    if found.worst_comparisons != found.comparisons:
        comparisons += f"; no judge can force more than {found.worst_comparisons:,}"
    text = _table(
        {
            "Goal": job._config.goal.description,
            "Judge": found.judge,
            "So far": f"{spent}; {found.done:,} done" if found.spent_comparisons else None,
            "Comparisons": comparisons,
            "Rounds": None if found.rounds is None else f"about {found.rounds:,}",
            "Money": _unpriced(job)
            if found.cost is None
            else f"about {_roughly(found.cost)}{more}",
            "Time": time,
            "Expected tau": _expected(found.expected_tau, found.expected_tau_doubled, " in the end")
            or (_NO_PILOT if job._config.goal.kind == "rank" else None),
            "Budget": budget,
            "Earlier": earlier_spend(job),
            "Changed": " ".join(change[0].upper() + change[1:] for change in found.changes),
        }
    )
    question = textwrap.indent(found.prompt or _sample(job), "  ")
    return f"{summary_text(job._setup.summary)}\n{text}\n\nA sample question:\n{question}"


def _expected(tau: float | None, doubled: float | None, when: str = "") -> str | None:
    return None if tau is None else f"{tau:.2f}{when}; twice the answers would give {doubled:.2f}"


def _roughly(cost: Decimal) -> str:
    return dollars(round(cost, 2) if cost >= Decimal("0.1") else cost)


def _unpriced(job: Job) -> str:
    from crowdsort.jobs.judges import likely_price, payees, sample_questions

    questions = sample_questions(job._setup.judge, job._setup.queries)
    prices = {each.name: likely_price(each, questions) for each in payees(job._setup.judge)}
    known = [f"{dollars(price)} from {name}" for name, price in prices.items() if price is not None]
    if len(prices) > 1 and known:
        return f"depends on the answers; one costs about {', '.join(known)}"
    return "unknown: the judge states no price"


def _pair(job: Job) -> dict[str, str | None]:
    """A query and two of its candidates, whole; or a list's worth, by their numbers."""
    size = job._setup.judge.list_size
    names = list(map(str, range(1, size + 1))) if size else ["a", "b"]
    query = max(job._setup.queries, key=lambda query: min(len(query), len(names)))
    items = [query.item(index) for index in range(min(len(query), len(names)))]
    shown = ("\n".join(filter(None, (item.text, str(item.image or "")))) for item in items)
    return {"query": query.asked, **dict(zip(names, shown, strict=False))}


def _sample(job: Job) -> str:
    """For a judge that has no prompt of its own."""
    return "\n".join(f"{name}: {text}" for name, text in _pair(job).items() if text)


def _queries(count: int) -> str:
    return "1 query" if count == 1 else f"{count:,} queries"


def plan_data(job: Job, found: Plan) -> dict[str, Any]:
    return dataclasses.asdict(found) | {"earlier": _earlier_data(job), "pair": _pair(job)}


def status(job: Job, result: JobResult) -> str:
    counts = ", ".join(f"{n:,} {state}" for state in _STATES if (n := result.counts[state]))
    proved = [query.error for query in result.values() if query.error is not None]
    bought = (
        f" ({result.bought:,} bought in this run)" if 0 < result.bought < result.comparisons else ""
    )
    gold, compared = None, result._against_first_stage
    if result.ndcg is not None and result.comparisons:
        depth = max(query._depth for query in result.values())
        gold = f"nDCG@{depth} {result.ndcg:.3f}"
        gold += "" if result.tau is None else f", tau-b {result.tau:.3f}"
    text = _table(
        {
            "Job": f"{job._config.name}: {_state(result)}",
            "Judge": job._setup.judge.name,
            "Queries": f"{counts} of {len(result):,}",
            "Spent": f"{dollars(result.cost)} on {counted(result.comparisons, 'answer')}{bought}",
            "Unconfirmed": f"{dollars(result.unconfirmed)} of that, for calls in doubt"
            if result.unconfirmed
            else None,
            "Voided": _voided(job),
            "Set aside": one_line(result._about_set_aside(), 600) if result.set_aside else None,
            "Open": counted(result.open, "question") if result.open else None,
            "Budget": _budget(job),
            "Earlier": earlier_spend(job),
            "Proved error": f"at most {max(proved)} in {_queries(len(proved))}" if proved else None,
            "Expected tau": _expected(result.expected_tau, result.expected_tau_doubled),
            "Target": result._about_target(),
            "Gold grades": gold,
            "First stage": (compared.warning or str(compared)) if compared else None,
        }
    )
    failed, unlisted = islice(result._failed(), 5), result.counts["failed"] - 5
    lines = [f"Query {one_line(q.id, 60)}: {one_line(q.problem or '', 400)}" for q in failed]
    more = [f"and {unlisted:,} more; status --json lists them"] if unlisted > 0 else []
    return "\n".join([text, *lines, *more])


def _voided(job: Job) -> str | None:
    people = job._setup.voided()
    count, cost = (
        sum(p.voided for p in people.values()),
        sum(p.voided_cost for p in people.values()),
    )
    paid = f" ({dollars(ZERO + cost)})" if cost else ""
    names = one_line(", ".join(people), 300)
    return (
        f"{count:,} of those answers{paid}, from {names}; results leave them out" if count else None
    )


def _state(result: JobResult) -> str:
    if result.running or result.complete:
        return "running" if result.running else "finished"
    begun = result.comparisons or result.open or result.counts["failed"]
    return "stopped" if begun else "not started"


def status_data(job: Job, result: JobResult) -> dict[str, Any]:
    return {
        "state": _state(result),
        "queries": len(result),
        **{str(state): result.counts[state] for state in _STATES},
        "comparisons": result.comparisons,
        "cost": result.cost,
        "unconfirmed": result.unconfirmed,
        "voided": {name: work.voided for name, work in job._setup.voided().items()},
        "open": result.open,
        "set_aside": result.set_aside,
        "reasons": Counter(w for q in result._with_set_aside() for *_, w in q._outcome.set_aside),
        "unplaced": {query.id: query._reasons for query in result.values() if query._reasons},
        "earlier": _earlier_data(job),
        "ndcg": result.ndcg,
        "tau": result.tau,
        "first_stage_ndcg": result.first_stage_ndcg,
        "expected_tau": result.expected_tau,
        "expected_tau_doubled": result.expected_tau_doubled,
        "problems": {query.id: query.problem for query in result._failed()},
    }


@contextlib.contextmanager
def few_warnings() -> Iterator[None]:
    """Thousands of queries may each give the same warning with other numbers: show it once."""
    seen: Counter[str] = Counter()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        shape = re.sub(r"[\d,.%]+", "#", str(message))
        seen[shape] += 1
        if seen[shape] == 1:
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield
    if repeats := seen.total() - len(seen):
        say(f"warning: {repeats:,} more like the above, from other queries")


@contextlib.contextmanager
def progress_bar(total: int, *, hidden: bool) -> Iterator[Callable[[JobProgress], None] | None]:
    """A `progress=` callback that draws queries and spend, or None if stderr is no terminal."""
    if hidden or not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(24), progress.TextColumn("{task.description}")
    console = Console(stderr=True, soft_wrap=True)
    with progress.Progress(
        *columns, progress.TimeElapsedColumn(), console=console, transient=True
    ) as bar:
        task = bar.add_task("starting", total=total)

        def update(now: JobProgress) -> None:
            text = f"{now.done:,} of {_queries(total)}, {now.comparisons:,} answers"
            text += f", {dollars(now.cost)}" + (f", {now.open:,} waiting" if now.open else "")
            failed = f", {now.failed:,} failed" if now.failed else ""
            bar.update(task, description=text + failed, completed=now.done)

        yield update
