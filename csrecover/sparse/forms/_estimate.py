"""The best estimate of x when no weight is given."""

import math
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ..lasso._data_term import Fit
from ..methods._solver import Solver
from ._prune import FLOOR, Pruner

_STEP = 0.6  # between the weights that are tried
_ROUGH = 1e-3  # the gap to which they are solved
_CROWDED = 0.85  # the path ends when this share of the measurements is used up
# Measurements that repeat each other, as f and −f do for a real picture, fill up before that. The support then stops
# growing while each weight takes longer than the last, and the path ends there too.
_BUSY, _STILL, _SLOW = 0.25, 1.2, 25  # a share of the measurements, the support's growth, and iterations
_FULL = (0.35, 0.55)  # Pairs fill up at such a share, and leave a refit no residual to tell signal from noise by.
# The refit's share of the estimate, against the share of its entries that are faint. On compressible signals the
# lasso (biased) and the refit (noisy) err in different ways, and their mean beats both.
_FAINT, _SHARE = (0.15, 0.2, 0.4, 1.0), (1.0, 0.75, 0.5, 0.0)


class Estimate(NamedTuple):
    lasso: Fit
    lam: float
    x: Array
    note: str


def estimate(solver: Solver, zero: Fit, noise: float, tol: float) -> Estimate:
    """The lasso at its best weight, a pruned least-squares fit if x proves sparse, or a mean of the two.

    `noise` is the standard deviation per measurement, or 0 if it is unknown.
    """
    term = solver.term
    variance = noise**2 * term.b.size / (term.b.nbytes // 8)
    fit, lam, risk, full = _best_lasso(solver, zero, variance)
    fit = solver.finish(fit, lam, tol)
    pruned = None
    if fit.x.any() and not full and not solver.monitor.cancelled:
        pruned = Pruner(term, solver.lasso, variance).prune(fit, risk)
    if not (fit.x if pruned is None else pruned.x).any() and term.bb:
        note = "no entry stands out of the noise: x may not be sparse (try a basis), or b may be too short"
        return Estimate(fit, lam, 0 * fit.x, note)
    if pruned is None:
        return Estimate(fit, lam, fit.x, "")
    share = float(np.interp(pruned.faint, _FAINT, _SHARE))
    if share == 1:
        return Estimate(fit, lam, pruned.x, f"refitted and pruned to {np.count_nonzero(pruned.x)} entries")
    note = f"x is compressible rather than sparse, so a pruned refit has a share of {share:.0%} in it"
    return Estimate(fit, lam, share * pruned.x + (1 - share) * fit.x, note)


def _best_lasso(solver: Solver, zero: Fit, variance: float) -> tuple[Fit, float, float, bool]:
    """Follow the path downwards to the least risk.

    Returns the fit there, its weight, that risk, and whether the fit has filled up measurements that repeat.
    """
    fit, lam = solver.unpenalised(zero)
    best = fit, lam, _risk(solver, fit.x, fit.rr, lam, variance)[0]
    lowest, worse = 1e-7 * solver.lasso.typical_ratio(fit), 0
    # Near the phase transition the risk rises a little before it falls. A matrix makes it cheap to wait for that.
    patience = 1.05 if solver.term.A.matrix is None else 1.4
    used = 0.0
    while lam > lowest and worse < 2 and not solver.monitor.halted:
        lam, nit, used_before = lam * _STEP, solver.monitor.nit, used
        fit = solver.solve(fit, lam, _ROUGH)
        x = solver.lasso.step(fit, lam, solver.lasso.gamma)
        risk, used = _risk(solver, x, fit.rr, lam, variance)
        if risk < best[2]:
            best = fit, lam, risk
        worse = worse + 1 if risk > patience * best[2] else 0
        slow = solver.term.A.matrix is None and solver.monitor.nit - nit > _SLOW
        if used > _CROWDED:
            break
        if slow and _BUSY < used < _STILL * used_before:
            return *best, _FULL[0] < used < _FULL[1] and best[0] is fit
    return *best, False


def _risk(solver: Solver, x: Array, rr: float, lam: float, variance: float) -> tuple[float, float]:
    """Generalised cross-validation, ‖r‖² / (M (1 − df/M)²) for M real measurements, and the share df/M.

    For random measurements this is the noise's variance plus a multiple of the squared error of x. To guard
    against a lucky small residual, one standard error is added, and a known variance bounds it from below.
    """
    term, support = solver.term, np.flatnonzero(x)
    size, df = term.b.nbytes // 8, float(support.size)
    if term.dtype is complex:  # Shrinkage leaves the phase of a small entry little freedom.
        modulus = np.abs(x[support]) * term.column_energy
        for _ in range(8):
            threshold = lam * solver.lasso.w[support] / max(1 - df / size, 1e-3)
            df = (df + support.size + float(np.sum(modulus / (modulus + threshold)))) / 2
    spare = 1 - df / size
    if spare <= 0:
        return math.inf, 1.0
    doubt = 1 + math.sqrt(2 / (size - df))
    return max(doubt * rr / size / spare**2, variance / math.sqrt(spare), FLOOR * term.bb / size), 1 - spare
