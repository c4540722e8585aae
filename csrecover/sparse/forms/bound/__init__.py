"""Minimise Σ wᵢ|xᵢ| subject to ‖Ax − b‖ ≤ σ, through lasso problems.

`_solve` chooses the way. For σ > 0, `_steering` comes near the right lam in one run and `_secants` settles it. For
σ = 0 there is no such lam, and `_pursuit` moves b instead. `_bound` judges the points of all three, and
`_reach` ends them if no x meets the bound.
"""

from ._solve import solve_bounded

__all__ = ["solve_bounded"]
