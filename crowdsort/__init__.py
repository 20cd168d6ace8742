"""Rank things by asking a judge which of two is better."""

from crowdsort.errors import (
    BudgetExceeded,
    CrowdsortError,
    CrowdsortWarning,
    InputError,
    Interrupted,
    JudgeError,
    LedgerError,
    NoAnswer,
    TransientError,
)
from crowdsort.judging.items import Item
from crowdsort.judging.verdict import TIE, Verdict
