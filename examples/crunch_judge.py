"""A simulated judge for examples/snacks.csv, to copy as the start of a real one.

crowdsort sort examples/snacks.csv --judge python:examples/crunch_judge.py:crunchier
"""

CRUNCHY = ("brittle", "crisps", "pretzel", "raw", "roasted", "apple", "toast")


def crunchier(a: str, b: str) -> float:
    """The chance that `a` is the crunchier snack, going by its words alone."""
    first, second = (sum(word in text.lower() for word in CRUNCHY) for text in (a, b))
    return 0.5 if first == second else float(first > second)
