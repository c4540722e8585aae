"""The best estimate of x when no lam is given.

`_conditioning` evens out A. `_lassos` follows the path, whose supports start the search in `_supports`. That scores
each candidate by its posterior probability, on the fits of `_subsets`. `_estimate` makes the answer of the winners.
"""

from ._conditioning import Spread, conditioned
from ._estimate import estimate

__all__ = ["Spread", "conditioned", "estimate"]
