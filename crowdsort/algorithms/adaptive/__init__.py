"""The default method: the paper's guarantee at close to the price of an ordinary sort.

Any quicksort has error 2, because two items are always parted by a pivot that both have met.
Only its cost depends on the pivots. So pivots are chosen cheaply while that works, and in the
paper's way where it stops working.
"""
