"""People as the judge, through crowdsort's own labelling page."""

from __future__ import annotations

from decimal import Decimal
from pathlib import Path

from crowdsort.plugin import BatchJudge

__all__ = ["from_spec"]


def from_spec(
    target: str = "",
    *,
    by: str = "",
    instructions: str = "",
    price: Decimal | None = None,
    gold: Path | None = None,
    team: str | None = None,
    data: Path | None = None,
    host: str | None = None,
    port: int | None = None,
    undo_seconds: float | None = None,
) -> BatchJudge:
    """`web` serves the page to you from inside the job; `web:URL` uses a team's server.

    `by` heads the page and `instructions` go under it. `price` is what an answer costs. For a
    team, `gold` is a file of pairs that screen labellers, and `team` names the people in the
    ledger in place of the URL. `data`, `host`, `port` and `undo_seconds` set up your own page.
    """
    from crowdsort import InputError
    from crowdsort_connectors.web.judge import OwnPageJudge, TeamJudge
    from crowdsort_connectors.web.wording import Wording

    wording = Wording(by, instructions, price)
    own = {"data": data, "host": host, "port": port, "undo_seconds": undo_seconds}
    for name, value in (own if target else {"gold": gold, "team": team}).items():
        if value is not None and target:
            raise InputError(f"judge 'web:URL' has no option {name!r}; give it to crowdsort serve")
        if value is not None:
            raise InputError(f"the option {name!r} is for a team's server, the judge 'web:URL'")
    if target:
        return TeamJudge(target, wording, gold=gold, team=team)
    return OwnPageJudge(wording, data=data, host=host, port=port, undo_seconds=undo_seconds)
