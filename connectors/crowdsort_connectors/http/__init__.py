"""A judge behind an HTTP API: crowdsort's own protocol, or a team's, with its fields mapped."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

from crowdsort_connectors.http.judge import HTTPJudge

__all__ = ["HTTPJudge"]


def from_spec(
    target: str,
    *,
    headers: dict[str, str] | None = None,
    request: dict[str, str] | None = None,
    extra: dict[str, Any] | None = None,
    reply: dict[str, str] | None = None,
    labels: dict[str, str] | None = None,
    price: Decimal | None = None,
    identity: str | None = None,
    idempotent: bool = False,
) -> HTTPJudge:
    """The judge for an `http://` or `https://` URL."""
    return HTTPJudge(
        target,
        headers=headers,
        request=request,
        extra=extra,
        reply=reply,
        labels=labels,
        price=price,
        identity=identity,
        idempotent=idempotent,
    )
