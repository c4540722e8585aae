"""`recover_path`: the lasso for a sequence of weights."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._result import warn_stopped_short
from ..monotone import Method, Monitor
from ._describe import describe
from ._recover import check_run
from ._result import PathResult
from .forms._answer import shortfall


def recover_path(
    A: Any,
    b: ArrayLike,
    lams: ArrayLike | None = None,
    *,
    basis: Any = None,
    shape: tuple[int, ...] | None = None,
    weights: ArrayLike | None = None,
    nonneg: bool = False,
    real: bool = False,
    method: Method = "dppm",
    tol: float = 1e-6,
    max_iter: int | None = None,
    progress: bool | None = None,
    joint: bool = False,
    groups: ArrayLike | None = None,
    ridge: float = 0.0,
) -> PathResult:
    """Minimise ½‖Ax − b‖² + lam Σ weightsᵢ·|xᵢ| for each lam, starting each problem from the one before.

    Parameters
    ----------
    lams : array_like, optional
        The weights, in any order; the results keep that order. By default 30, evenly spaced on a log scale from
        the least that gives x = 0 down to a thousandth of it.
    max_iter : int, optional
        The most iterations for each weight.

    The other arguments are those of `recover`, with b a single vector unless `joint`. `ridge` is the same at each lam.

    Returns
    -------
    PathResult
    """
    method, tol, max_iter = check_run(method, tol, max_iter)
    problem = describe(A, b, basis, shape, weights, nonneg, real, joint, groups, ridge)
    if len(problem.columns) > 1:
        raise ValueError(f"b must be a single vector for a path, unless joint, but has {len(problem.columns)} columns")
    if lams is not None:
        lams = check.finite_array("lams", lams)
        if lams.ndim != 1 or (lams < 0).any():
            raise ValueError("lams must be a sequence of nonnegative weights")

    with np.errstate(all="ignore"), problem.threads(), Monitor(max_iter, None, progress, str(method)) as monitor:
        solver, zero, scale = problem.prepare(problem.columns[0], method, monitor)
        fit, top = solver.unpenalised(zero)
        grid = top * scale * np.logspace(0, -3, 30) if lams is None else lams
        coef = np.empty((*problem.coefficients(fit.x).shape, grid.size), dtype=fit.x.dtype)
        objective, residual, gap = np.empty((3, grid.size))
        complaint = ""
        for k in np.argsort(-grid):
            monitor.max_iter = monitor.nit + max_iter
            fit = solver.finish(fit, grid[k] / scale, tol)
            found = solver.lasso.certify(fit, grid[k] / scale)
            coef[..., k], residual[k] = problem.coefficients(fit.x) * scale, fit.rr**0.5 * scale
            objective[k], gap[k] = found.objective * scale * scale, found.gap
            if found.gap > tol and not complaint:
                complaint = f"at lam = {grid[k]:.3g}: {shortfall(solver, method, found.gap, tol)}"
    if complaint:
        warn_stopped_short(complaint)
    x = np.stack([problem.signal(coef[..., k].copy()) for k in range(grid.size)], axis=-1)
    message = complaint or f"converged: gap ≤ {gap.max():.1e}"
    return PathResult(
        grid, x, coef, objective, residual, gap, not complaint, message, monitor.nit, round(problem.A.count)
    )
