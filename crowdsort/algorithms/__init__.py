"""Coroutines over item indices that await a comparator."""
