"""People who judge in Label Studio: `label-studio:URL`."""

from __future__ import annotations

from decimal import Decimal

from crowdsort import InputError
from crowdsort_connectors.label_studio.judge import LabelStudioJudge

__all__ = ["LabelStudioJudge", "from_spec"]


def from_spec(
    target: str,
    *,
    project: str | None = None,
    by: str = "",
    instructions: str = "",
    price: Decimal | None = None,
    max_skips: int = 3,
    api_key_env: str = "LABEL_STUDIO_API_KEY",
) -> LabelStudioJudge:
    """The judge for the Label Studio at `target`. See `LabelStudioJudge` for the options."""
    try:
        return LabelStudioJudge(
            target,
            project=project,
            by=by,
            instructions=instructions,
            price=price,
            max_skips=max_skips,
            api_key_env=api_key_env,
        )
    except ValueError as error:
        raise InputError(f"judge 'label-studio': {error}") from None
