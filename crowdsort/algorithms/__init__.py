"""Coroutines over item indices that await a comparator."""

from crowdsort.algorithms.adversary import Adversary
from crowdsort.algorithms.comparator import Comparator

__all__ = ["Adversary", "Comparator"]
