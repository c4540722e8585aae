"""The best estimate of x when no weight is given.

`_conditioning` takes the columns' units and a common component out of A. `_search` finds the best lasso, a pruner
refits it, and `_estimate` weighs the two and says what is doubtful.
"""

from ._conditioning import Spread, conditioned
from ._estimate import estimate

__all__ = ["Spread", "conditioned", "estimate"]
