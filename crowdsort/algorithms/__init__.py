"""The algorithms of "Sorting and Selection with Imprecise Comparisons".

Each is a coroutine over distinct item indices that awaits a `Comparator` and does no I/O.
Orders are best first, and positions count from 0.
"""

from crowdsort.algorithms.adversary import Adversary
from crowdsort.algorithms.comparator import Comparator
from crowdsort.algorithms.maximum import k_max_find, one_cover, one_max_set, two_max_find
from crowdsort.algorithms.pivot import k_pivot
from crowdsort.algorithms.sampled import sampled_max, sampled_tournament
from crowdsort.algorithms.sorting import k_select, k_sort, two_sort
from crowdsort.algorithms.tournament import round_robin

__all__ = [
    "Adversary",
    "Comparator",
    "k_max_find",
    "k_pivot",
    "k_select",
    "k_sort",
    "one_cover",
    "one_max_set",
    "round_robin",
    "sampled_max",
    "sampled_tournament",
    "two_max_find",
    "two_sort",
]
